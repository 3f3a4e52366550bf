"""From a plugin's name to its class, imported when first needed, and to an instance."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from packaging.version import InvalidVersion, Version

from margrave_core.cards import INTERFACE_VERSION, KINDS, Card
from margrave_core.errors import InputError, KeyedError, PluginError, nearest
from margrave_registry.discovery import Catalogue, discover

if TYPE_CHECKING:
    from margrave_core.interfaces.models import RiskModel
    from margrave_core.interfaces.pricers import Pricer
    from margrave_core.interfaces.products import Product
    from margrave_core.plugin import Plugin


@cache
def installed() -> Catalogue:
    return discover()


def interface_of(kind: str) -> type[Plugin]:
    module, name = KINDS[kind].split(":")
    interface: type[Plugin] = getattr(import_module(f"margrave_core.interfaces.{module}"), name)
    return interface


class Registry:
    """`used` gathers the card of every plugin built through it, for the record of a run."""

    def __init__(self, catalogue: Catalogue | None = None) -> None:
        self.catalogue = catalogue or installed()
        self.used: dict[tuple[str, str], Card] = {}
        self._found: dict[tuple[str, str], Card] = {}
        self._default_pricers: dict[tuple[str, type | None], Pricer] = {}

    def cards(self, kind: str | None = None) -> list[Card]:
        """By kind and name, the newest version last."""
        cards = (card for card in self.catalogue.cards if kind in (None, card.kind))
        return sorted(cards, key=lambda card: (card.kind, card.name, Version(card.version)))

    def card(self, kind: str, reference: str) -> Card:
        """The newest version that fits `name`, `name@1` or `name@1.2.0`."""
        if (kind, reference) not in self._found:
            self._found[kind, reference] = self._find(kind, reference)
        return self._found[kind, reference]

    def _find(self, kind: str, reference: str) -> Card:
        name, _, wanted = (part.strip() for part in reference.partition("@"))
        cards = [card for card in self.cards(kind) if card.name == name]
        if not cards:
            raise InputError(self._unknown(kind, name))
        fitting = [card for card in cards if _fits(card.version, wanted)]
        if not fitting:
            versions = ", ".join(card.version for card in cards)
            raise InputError(f"{kind} {name} has no version {wanted}. Installed: {versions}.")
        rivals = [card.distribution for card in fitting if card.version == fitting[-1].version]
        if len(rivals) > 1:
            raise PluginError(
                f"{kind} {fitting[-1].label} is claimed by {' and '.join(rivals)}. Uninstall one."
            )
        return fitting[-1]

    def _unknown(self, kind: str, name: str) -> str:
        if other := next((card.kind for card in self.cards() if card.name == name), None):
            return f"'{name}' is a {other}, not a {kind}. {nearest('', (card.name for card in self.cards(kind)))}"
        message = f"unknown {kind} '{name}'. {nearest(name, (card.name for card in self.cards(kind)))}"
        failed = "; ".join(f"{each.distribution} ({each.reason})" for each in self.catalogue.failures)
        return f"{message} These could not be loaded: {failed}." if failed else message

    def load(self, card: Card) -> Any:
        """The plugin's class."""
        subject = f"{card.kind} {card.label} of {card.distribution}"
        if card.interface != INTERFACE_VERSION:
            raise PluginError(
                f"{subject} needs interface version {card.interface}; this is {INTERFACE_VERSION}."
            )
        module, _, name = card.target.partition(":")
        try:
            implementation = getattr(import_module(module), name)
        except (Exception, SystemExit) as error:
            raise PluginError(f"{subject} could not be loaded: {type(error).__name__}: {error}") from error
        interface = interface_of(card.kind)
        if not (isinstance(implementation, type) and issubclass(implementation, interface)):
            raise PluginError(f"{subject} does not extend {interface.__name__}.")
        return implementation

    def build(self, kind: str, reference: Any) -> Any:
        """A plugin from `name`, `name@version` or `{use: name, ...parameters}`.

        Bad parameters raise pydantic's ValidationError, so that a spec can give their line; outside a
        spec, wrap the call in `validation.explained`.
        """
        parameters = dict(reference) if isinstance(reference, Mapping) else {"use": reference}
        card = self.card(kind, str(parameters.pop("use", "")))
        implementation = self.load(card)
        self.used[kind, card.label] = card
        if kind == "risk-model" and parameters.get("calibrate", False) is not False:
            return self._to_fit(card, implementation, parameters).with_card(card)
        return implementation.model_validate(parameters, context={"build": self.build}).with_card(card)

    def _to_fit(self, card: Card, model: Any, parameters: dict[str, Any]) -> RiskModel:
        from pydantic import ValidationError

        from margrave_core.interfaces.models import Calibrates, Calibration, ModelToFit
        from margrave_registry.validation import first_fault, validated_field

        if not issubclass(model, Calibrates):
            raise KeyedError(f"{card.name} cannot be calibrated. Give its parameters.", "calibrate")
        given = parameters.pop("calibrate")
        try:
            how = Calibration.model_validate({} if given in (True, None) else given)
        except ValidationError as error:
            keys, message = first_fault(error)
            raise KeyedError(message, "calibrate", *keys) from error
        fixed = {name: validated_field(model, name, value, self.build) for name, value in parameters.items()}
        return ModelToFit(model=model, how=how, fixed=fixed)

    def pricers_for(self, product: str, model: type[Plugin] | None) -> list[Card]:
        """The pricers that value a product under a class of model, the preferred first."""
        cards = [card for card in reversed(self.cards("pricer")) if product in card.products]
        return [
            card for card in sorted(cards, key=lambda card: -card.preference) if self._accepts(card, model)
        ]

    def _accepts(self, card: Card, model: type[Plugin] | None) -> bool:
        try:
            return bool(self.load(card).accepts(model))
        except PluginError:
            return False

    def default_pricer(self, product: Product, model: RiskModel | None) -> Pricer:
        """The most preferred pricer from the product's own distribution or the model's.

        Installing an unrelated package therefore never changes how an instrument is valued.
        """
        key = (product.name, model.implementation if model else None)
        if key not in self._default_pricers:
            self._default_pricers[key] = self.build("pricer", self._preferred(product, model).label)
        return self._default_pricers[key]

    def _preferred(self, product: Product, model: RiskModel | None) -> Card:
        trusted = {"margrave", *(each.card.distribution for each in (product, model) if each and each.card)}
        cards = [
            card
            for card in reversed(self.cards("pricer"))
            if product.name in card.products and card.preference > 0 and card.distribution in trusted
        ]
        for card in sorted(cards, key=lambda card: -card.preference):
            if self.load(card).accepts(model.implementation if model else None):
                return card
        under = f"model {model.name}" if model else "market volatilities"
        able = [card.name for card in self.pricers_for(product.name, model.implementation if model else None)]
        hint = f"Name one of: {', '.join(able)}." if able else "No installed pricer does."
        raise InputError(f"no default pricer values product {product.name} under {under}. {hint}")


def _fits(version: str, wanted: str) -> bool:
    if not wanted:
        return True
    try:
        release = Version(wanted).release
    except InvalidVersion:
        raise InputError(f"'{wanted}' is not a version. Write it like name@1 or name@1.2.0.") from None
    return Version(version).release[: len(release)] == release
