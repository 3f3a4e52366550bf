"""Smile models: implied volatility across the strikes of one expiry."""

from abc import abstractmethod
from typing import ClassVar

from margrave_core.arrays import Floats
from margrave_core.plugin import Plugin


class Smile(Plugin):
    kind: ClassVar[str] = "smile"

    @abstractmethod
    def fit(self, log_moneyness: Floats, vols: Floats, t: float) -> Floats:
        """The parameters that best give `vols`."""

    @abstractmethod
    def volatility(self, parameters: Floats, log_moneyness: Floats, t: float) -> Floats:
        """Implied volatility at ln(strike / forward)."""
