"""Black–Scholes with lognormal jumps (Šiška 5.2).

ln S moves by σ W plus jumps N(a, b²) that arrive at rate γ, so the exponent is
−σ²u²/2 + γ (exp(iau − b²u²/2) − 1). As in the paper, the jumps have the same law under P and Q.
"""

import math

import numpy as np
from pydantic import Field

from margrave_core.arrays import Complexes, Floats, floats
from margrave_core.models.levy import LevyModel


class Merton(LevyModel):
    sigma: float = Field(gt=0)
    """Annual volatility between jumps."""
    intensity: float = Field(ge=0)
    """γ, jumps a year."""
    jump_mean: float
    """a, the mean of the log jump."""
    jump_std: float = Field(ge=0)
    """b, its standard deviation."""

    def exponent(self, u: Complexes) -> Complexes:
        jump = np.expm1(1j * self.jump_mean * u - 0.5 * self.jump_std**2 * u * u)
        return -0.5 * self.sigma**2 * u * u + self.intensity * jump

    def strip(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def simulate(self, times: Floats, paths: int, rng: np.random.Generator) -> Floats:
        steps = np.diff(times, prepend=0.0)
        jumps = rng.poisson(self.intensity * steps, (paths, len(times)))
        drift = -(self.sigma**2) / 2 - self.intensity * math.expm1(self.jump_mean + self.jump_std**2 / 2)
        deviations = np.sqrt(self.sigma**2 * steps + self.jump_std**2 * jumps)
        moves = drift * steps + self.jump_mean * jumps + deviations * rng.standard_normal(jumps.shape)
        return floats(np.cumsum(moves, axis=1)[:, :, None])
