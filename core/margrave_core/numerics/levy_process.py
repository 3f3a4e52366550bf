"""A Lévy process, as its characteristic exponent and the strip in which that is analytic."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from margrave_core.arrays import Complexes, Floats, floats

# Low enough a frequency to see only the mean and the variance, high enough to stand clear of rounding.
_LOW_FREQUENCY = 0.1
_LEAST_SPREAD = 1e-12


@dataclass(frozen=True, eq=False)
class Process:
    """E[exp(iuX_t)] = exp(t exponent(u)), and E[exp(pX_t)] is finite for p inside `strip`.

    Any law with a characteristic function can stand as a process at t = 1.
    """

    exponent: Callable[[Complexes], Complexes]
    strip: tuple[float, float]

    def cumulant(self, p: Floats | float) -> Floats:
        """ln E[exp(pX₁)]."""
        return floats(self.exponent(-1j * np.atleast_1d(p)).real).reshape(np.shape(p))

    def towards(self, sign: float) -> Process:
        """sign × X. The minimum of X is minus the maximum of −X."""
        return self if sign > 0 else Process(lambda u: self.exponent(-u), (-self.strip[1], -self.strip[0]))

    def drifting(self, drift: float) -> Process:
        """X_t + drift × t."""
        return Process(lambda u: self.exponent(u) + 1j * drift * u, self.strip)

    def on_real_axis(self, u: Floats) -> Complexes:
        return self.exponent(np.asarray(u, dtype=np.complex128))

    def tilted(self, p: float) -> Process:
        """X under the measure weighted by exp(pX) (Esscher's transform)."""
        level = float(self.cumulant(p))
        return Process(lambda u: self.exponent(u - 1j * p) - level, (self.strip[0] - p, self.strip[1] - p))

    def spread(self, t: float) -> float:
        """About the standard deviation of X_t plus the size of its mean: the scale for every grid."""
        low = complex(self.exponent(np.array([_LOW_FREQUENCY + 0j]))[0]) * t
        return max((float(np.sqrt(max(-2 * low.real, 0.0))) + abs(low.imag)) / _LOW_FREQUENCY, _LEAST_SPREAD)

    def reach(self, t: float, probability: float) -> float:
        """A level that X stays below up to time t, but for at most `probability` (Doob and Chernoff)."""
        p = min(self.strip[1] * 0.98, 20 / self.spread(t)) * np.geomspace(1e-4, 1, 80)
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.nanmin((np.maximum(t * self.cumulant(p), 0) - np.log(probability)) / p))
