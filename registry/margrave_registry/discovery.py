"""Finds the installed plugins' cards. No implementation is imported, and one bad package harms no other."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy
from packaging.utils import canonicalize_name
from packaging.version import VERSION_PATTERN, Version

from margrave_core import hooks
from margrave_core.cards import BUILT_IN, INTERFACE_VERSION, KINDS, Card, CheckValue
from margrave_core.errors import InputError, nearest

ENTRY_POINT_GROUP = "margrave"
ALLOWED = "MARGRAVE_ALLOWED_DISTRIBUTIONS"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")
_REQUIRED = ("kind", "name", "version", "class", "summary")
_KEYS = {"class", "check", *(each.name for each in fields(Card))} - {"target", "checks", "distribution"}


@dataclass(frozen=True)
class Failure:
    """An entry point or a card that could not be read, or may not be."""

    distribution: str
    place: str
    reason: str


@dataclass
class Catalogue:
    """`classes` holds, by kind and label, the plugins that no package provides."""

    cards: list[Card] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    classes: dict[tuple[str, str], type[Any]] = field(default_factory=dict)

    def add(self, cards: Iterable[Card]) -> None:
        every = [*self.cards, *cards]
        products = sorted({card.name for card in every if card.kind == "product"})
        self.cards = [_with_every_product(card, products) for card in every]


def _with_every_product(card: Card, products: list[str]) -> Card:
    """In a pricer's products, `*` stands for all that are installed, less those written `!name`."""
    if "*" not in card.products:
        return card
    patterns = [name for name in card.products if name[0] in "*!"]
    return replace(card, products=(*(name for name in products if f"!{name}" not in patterns), *patterns))


def is_allowed(distribution: str) -> bool:
    """By the site's list, if it has one. The built-in plugins always are."""
    if (listed := os.environ.get(ALLOWED)) is None:
        return True
    names = [BUILT_IN, *listed.replace(",", " ").split()]
    return canonicalize_name(distribution) in map(canonicalize_name, names)


def discover() -> Catalogue:
    catalogue = Catalogue()
    for entry in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda entry: entry.name):
        distribution = entry.dist.name if entry.dist else entry.name
        if not is_allowed(distribution):
            catalogue.failures.append(Failure(distribution, entry.name, f"{ALLOWED} does not list it"))
            continue
        with _noting_failure(catalogue, distribution, entry.name):
            cards = _read_entry(entry, distribution, catalogue)
            catalogue.add(replace(card, distribution=distribution) for card in cards)
    return catalogue


@contextmanager
def _noting_failure(catalogue: Catalogue, distribution: str, place: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        catalogue.failures.append(Failure(distribution, place, reason))


def _read_entry(entry: EntryPoint, distribution: str, catalogue: Catalogue) -> list[Card]:
    module = entry.load()
    manager = pluggy.PluginManager("margrave")
    manager.add_hookspecs(hooks)
    manager.register(module)
    manager.check_pending()
    cards, failures = [], len(catalogue.failures)
    for card in (card for given in manager.hook.margrave_cards() for card in given):
        with _noting_failure(catalogue, distribution, card.name):
            cards.append(valid(card))
    for folder in (Path(each) for given in manager.hook.margrave_card_folders() for each in given):
        for path in sorted(folder.rglob("*.toml")):
            with _noting_failure(catalogue, distribution, path.name):
                for table in tomllib.loads(path.read_text(encoding="utf-8-sig")).get("plugin", []):
                    with _noting_failure(catalogue, distribution, str(table.get("name", path.name))):
                        cards.append(valid(_card(table, _module_beside(path, module), path.name)))
    if not cards and len(catalogue.failures) == failures:
        raise InputError(f"{entry.value} gives no card. Are its TOML files in the package?")
    return cards


def _module_beside(path: Path, entry_module: ModuleType) -> str:
    """The module that has a card file's name and lies beside it."""
    inside = path.relative_to(Path(str(entry_module.__file__)).parent).with_suffix("")
    return ".".join(part for part in (entry_module.__package__, *inside.parts) if part)


def _card(table: Mapping[str, Any], module: str, file: str) -> Card:
    if missing := [key for key in _REQUIRED if key not in table]:
        raise InputError(f"{file}: '{missing[0]}' is missing.")
    if table.get("interface", INTERFACE_VERSION) != INTERFACE_VERSION:
        # The rest of such a card may mean something else.
        table = {key: table[key] for key in (*_REQUIRED, "interface")}
    if unknown := sorted(set(table) - _KEYS):
        raise InputError(f"{file}: unknown key '{unknown[0]}'. {nearest(unknown[0], _KEYS, 'Valid keys')}")
    given = {key: value for key, value in table.items() if key not in ("class", "check")}
    given |= {key: tuple(value) for key, value in given.items() if isinstance(value, list)}
    checks = tuple(CheckValue(**check) for check in table.get("check", []))
    return Card(target=f"{module}:{table['class']}", checks=checks, **given)


def valid(card: Card) -> Card:
    """Refuses a card that would upset the listing or the choice of other plugins."""
    if not (isinstance(card.name, str) and _NAME.fullmatch(card.name)):
        raise InputError(f"{card.name!r} is no plugin name. Use letters, digits and hyphens.")
    if card.kind not in KINDS:
        raise InputError(f"{card.name} has the unknown kind '{card.kind}'. {nearest(str(card.kind), KINDS)}")
    readable = isinstance(card.version, str) and re.fullmatch(VERSION_PATTERN, card.version, re.X | re.I)
    if not readable or len(Version(card.version).release) != 3:
        raise InputError(f'{card.name} has the version {card.version!r}. Write it like "1.0.0".')
    names = isinstance(card.products, tuple | list) and all(
        each and isinstance(each, str) for each in card.products
    )
    if not (names and isinstance(card.preference, int)):
        raise InputError(f"{card.name} needs a list of names as products, and a whole number as preference.")
    return card
