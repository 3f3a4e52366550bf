"""Geometric Brownian motion (Šiška 5.1): dS = μ S dt + σ S dW."""

import math

import numpy as np
from pydantic import Field

from margrave_core.arrays import Complexes, Floats, floats
from margrave_core.losses import LossDistribution
from margrave_core.models.levy import LevyModel
from margrave_core.models.lognormal_law import LognormalLosses


class BlackScholes(LevyModel):
    sigma: float = Field(ge=0)
    """Annual volatility, such as 0.2."""

    def exponent(self, u: Complexes) -> Complexes:
        return -0.5 * self.sigma**2 * u * u

    def strip(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def volatilities(self) -> Floats:
        return floats([self.sigma])

    def correlation(self) -> Floats:
        return np.ones((1, 1))

    def simulate(self, times: Floats, paths: int, rng: np.random.Generator) -> Floats:
        variances = self.sigma**2 * np.diff(times, prepend=0.0)
        steps = np.sqrt(variances) * rng.standard_normal((paths, len(times))) - variances / 2
        return floats(np.cumsum(steps, axis=1)[:, :, None])

    def unit_losses(self, exposure: Floats, t: float) -> LossDistribution:
        return LognormalLosses(exposure, (self.mu - self.sigma**2 / 2) * t, self.sigma * math.sqrt(t))
