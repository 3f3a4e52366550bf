"""Finds the installed plugins' cards. No implementation is imported, and one bad package harms no other."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy
from packaging.version import Version

from margrave_core import hooks
from margrave_core.cards import KINDS, Card, CheckValue
from margrave_core.errors import nearest

ENTRY_POINT_GROUP = "margrave"


@dataclass(frozen=True)
class Failure:
    """An entry point or a card that could not be read."""

    distribution: str
    place: str
    reason: str


@dataclass
class Catalogue:
    cards: list[Card] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)


def discover() -> Catalogue:
    catalogue = Catalogue()
    for entry in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda entry: entry.name):
        distribution = entry.dist.name if entry.dist else entry.name
        try:
            _read_entry(entry, distribution, catalogue)
        except (Exception, SystemExit) as error:
            catalogue.failures.append(Failure(distribution, entry.value, f"{type(error).__name__}: {error}"))
    products = sorted({card.name for card in catalogue.cards if card.kind == "product"})
    catalogue.cards = [_with_every_product(card, products) for card in catalogue.cards]
    return catalogue


def _with_every_product(card: Card, products: list[str]) -> Card:
    """In a pricer's products, `*` stands for all that are installed, less those written `!name`."""
    if "*" not in card.products:
        return card
    return replace(card, products=tuple(name for name in products if f"!{name}" not in card.products))


def _read_entry(entry: EntryPoint, distribution: str, catalogue: Catalogue) -> None:
    module = entry.load()
    manager = pluggy.PluginManager("margrave")
    manager.add_hookspecs(hooks)
    manager.register(module)
    manager.check_pending()
    cards = [_valid(card) for given in manager.hook.margrave_cards() for card in given]
    for folder in (Path(each) for given in manager.hook.margrave_card_folders() for each in given):
        for path in sorted(folder.rglob("*.toml")):
            try:
                cards += list(read_cards(path, _module_beside(path, module)))
            except (ValueError, TypeError, KeyError) as error:
                catalogue.failures.append(
                    Failure(distribution, path.name, f"{type(error).__name__}: {error}")
                )
    catalogue.cards += [replace(card, distribution=distribution) for card in cards]


def _module_beside(path: Path, entry_module: ModuleType) -> str:
    """The module that has a card file's name and lies beside it."""
    inside = path.relative_to(Path(str(entry_module.__file__)).parent).with_suffix("")
    return ".".join(part for part in (entry_module.__package__, *inside.parts) if part)


def read_cards(path: Path, module: str) -> Iterator[Card]:
    for table in tomllib.loads(path.read_text(encoding="utf-8-sig")).get("plugin", []):
        yield _valid(_card(table, module))


def _card(table: Mapping[str, Any], module: str) -> Card:
    fields = {key: value for key, value in table.items() if key not in ("class", "check")}
    fields["products"] = tuple(fields.get("products", ()))
    checks = tuple(CheckValue(**check) for check in table.get("check", []))
    return Card(target=f"{module}:{table['class']}", checks=checks, **fields)


def _valid(card: Card) -> Card:
    if card.kind not in KINDS:
        raise ValueError(f"{card.name} has the unknown kind '{card.kind}'. {nearest(card.kind, KINDS)}")
    Version(card.version)
    return card
