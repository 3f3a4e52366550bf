"""Refuses, before any data is read, a spec whose plugins cannot work together."""

from collections.abc import Callable
from typing import Any

from margrave_core.errors import KeyedError, PluginError
from margrave_core.interfaces.models import GivesLosses
from margrave_core.spec import Group, Margin, Spec
from margrave_registry.registry import Registry
from margrave_registry.validation import Keys


def check_pairings(spec: Spec, registry: Registry) -> None:
    for number, group in enumerate(spec.groups):
        _check_pricers(group, ("groups", number), registry)
        for keys, node in group.margin.walk("groups", number, "margin"):
            _check_leaf(node, keys, registry)


def able(registry: Registry, kind: str, test: Callable[[Any], bool]) -> str:
    """A sentence naming the installed plugins of a kind whose class passes `test`."""
    names = set()
    for card in registry.cards(kind):
        try:
            if test(registry.load(card)):
                names.add(card.name)
        except PluginError:
            continue
    return f"These would: {', '.join(sorted(names))}." if names else f"No installed {kind} would."


def _check_pricers(group: Group, keys: Keys, registry: Registry) -> None:
    model = group.pricing_model
    wanted = {*group.match.get("type", ()), *group.match.get("product", ())}
    products = {card.name for card in registry.cards("product")}
    for pricer in group.pricer:
        values = pricer.card.products if pricer.card else ()
        if wanted and wanted <= products and values and not wanted & set(values):
            product = min(wanted)
            others = registry.pricers_for(product, model.implementation if model else None)
            hint = f"These would: {', '.join(card.name for card in others) or 'none'}."
            raise KeyedError(f"pricer {pricer.name} does not value {product}. {hint}", *keys, "pricer")
        if not pricer.accepts(model.implementation if model else None):
            fault = f"does not work under {model.name}" if model else "needs a pricing_model in its group"
            hint = able(registry, "risk-model", pricer.accepts)
            raise KeyedError(f"pricer {pricer.name} {fault}. {hint}", *keys, "pricer")


def _check_leaf(node: Margin, keys: Keys, registry: Registry) -> None:
    if node.model and not issubclass(node.model.implementation, GivesLosses):
        hint = able(registry, "risk-model", lambda model: issubclass(model, GivesLosses))
        raise KeyedError(f"model {node.model.name} gives no losses to margin with. {hint}", *keys, "model")
    if (
        node.measure
        and node.measure.needs_paths
        and not getattr(node.model and node.model.implementation, "has_paths", False)
    ):
        source = node.model or node.scenarios
        hint = able(registry, "risk-model", lambda model: model.has_paths)
        message = f"measure {node.measure.name} needs a model of whole paths, which {source and source.name} is not."
        raise KeyedError(f"{message} {hint}", *keys, "measure")
