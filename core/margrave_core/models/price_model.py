"""Models of the underlying's price: S_t = S_0 exp(g t + X_t), with E[exp X_t] = 1."""

from abc import abstractmethod

import numpy as np

from margrave_core.arrays import Floats
from margrave_core.interfaces.models import RiskModel


class PriceModel(RiskModel):
    mu: float = 0.0
    """Real-world growth: E[S_t] = S_0 exp(mu t)."""

    @abstractmethod
    def simulate(self, times: Floats, paths: int, rng: np.random.Generator) -> Floats:
        """X at each of the rising `times`: paths by times by assets."""
