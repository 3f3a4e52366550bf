"""Exponential Lévy models."""

from abc import abstractmethod

import numpy as np

from margrave_core.arrays import Complexes
from margrave_core.models.price_model import PriceModel


class LevyModel(PriceModel):
    @abstractmethod
    def exponent(self, u: Complexes) -> Complexes:
        """ln E[exp(iuL₁)] of the driving process L, with any drift. The lecture's ψ is minus this."""

    @abstractmethod
    def strip(self) -> tuple[float, float]:
        """The open interval of p on which E[exp(pL₁)] is finite. It must hold [0, 1]."""

    def log_characteristic(self, u: Complexes, t: float) -> Complexes:
        compensator = self.exponent(np.array([-1j]))[0].real
        return np.asarray(t * (self.exponent(u) - 1j * u * compensator), dtype=np.complex128)

    def moment_range(self, t: float) -> tuple[float, float]:
        return self.strip()
