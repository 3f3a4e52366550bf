"""The installed plugins."""

from dataclasses import asdict
from typing import Any

from margrave_core.cards import KINDS, Card
from margrave_core.errors import InputError, nearest
from margrave_registry.registry import Registry


def _heading(card: Card) -> dict[str, Any]:
    return {name: getattr(card, name) for name in ("kind", "name", "version", "distribution", "summary")}


def _cards(registry: Registry, kind: str | None) -> list[Card]:
    if kind is not None and kind not in KINDS:
        raise InputError(f"unknown kind '{kind}'. {nearest(kind, KINDS)}")
    return registry.cards(kind)


def plugins_list(kind: str | None = None) -> list[dict[str, Any]]:
    """Kind, name, version, distribution and summary; a package that cannot be read has an `error`."""
    registry = Registry()
    failed = [
        {
            "kind": None,
            "name": each.place,
            "version": None,
            "distribution": each.distribution,
            "summary": "",
            "error": each.reason,
        }
        for each in registry.catalogue.failures
    ]
    return [_heading(card) for card in _cards(registry, kind)] + failed


def plugins_show(name: str, kind: str | None = None) -> list[dict[str, Any]]:
    """Each plugin of that name, with its source, limits, parameters and check values."""
    registry = Registry()
    cards, bare = _cards(registry, kind), name.partition("@")[0]
    kinds = sorted({card.kind for card in cards if card.name == bare})
    if not kinds:
        raise InputError(f"unknown plugin '{bare}'. {nearest(bare, (card.name for card in cards))}")
    return [_described(registry.card(each, name), registry) for each in kinds]


def _described(card: Card, registry: Registry) -> dict[str, Any]:
    from margrave_core.plugin import describe

    parameters = [
        {
            "name": name,
            "default": "required"
            if field.is_required()
            else describe(field.get_default(call_default_factory=True)),
            "description": field.description or "",
        }
        for name, field in registry.load(card).model_fields.items()
    ]
    checks = [asdict(check) for check in card.checks]
    return {
        **_heading(card),
        "source": card.source,
        "limits": card.limits,
        "parameters": parameters,
        "checks": checks,
    }
