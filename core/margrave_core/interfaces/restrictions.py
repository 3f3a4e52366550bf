"""Pairings that depend on a plugin's parameters, and that `spec check` can therefore refuse."""

from typing import Protocol, runtime_checkable

from margrave_core.interfaces.products import Product
from margrave_core.plugin import Plugin


@runtime_checkable
class RestrictsProducts(Protocol):
    """A pricer that cannot value all of its products under every model that it accepts."""

    def refusal(self, product: type[Product], model: type[Plugin] | None) -> str | None:
        """What it lacks, to follow its name in a sentence; None if nothing."""
