"""The running maximum of Brownian motion with drift, by the reflection principle, and Longstaff's bound."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from margrave_core.arrays import Floats, floats

# Closer to 0 than this, a formula that divides by its power is read between its two neighbours.
_LEAST_POWER = 1e-5


@dataclass(frozen=True, eq=False)
class BrownianMaximum:
    """The maximum M of drift × t + vol × W. Its methods are those of `extremes.RunningMaximum`."""

    drift: Floats
    vol: Floats
    t: float
    discount: float = 0.0

    def survival(self, x: ArrayLike) -> Floats:
        level, variance = np.maximum(floats(x), 0.0), self.vol**2
        # A negative rate can make the root imaginary; the two terms are then conjugates.
        root = np.sqrt(self.drift**2 + 2 * self.discount * variance + 0j)
        terms = (
            np.exp(
                (self.drift - r) * level / variance
                + log_ndtr((r * self.t - level) / np.sqrt(variance * self.t))
            )
            for r in (root, -root)
        )
        return np.where(level > 0, np.real(sum(terms)), 1.0)

    def excess(self, x: ArrayLike, p: float) -> Floats:
        deviation = self.vol * np.sqrt(self.t)
        level, mean = np.maximum(floats(x), 0.0) / deviation, self.drift * self.t / deviation
        beyond = _integral(level, mean, p * deviation) + _integral(level, -mean, p * deviation + 2 * mean)
        return floats(deviation * beyond - np.expm1(p * np.minimum(floats(x), 0)) / p)


def _integral(level: Floats, mean: Floats, power: Floats) -> Floats:
    """∫ exp(power × z) Φ(mean − z) dz from `level` upwards."""

    def closed(k: Floats) -> Floats:
        whole = np.exp(k * (mean + k / 2) + log_ndtr(mean - level + k))
        return floats((whole - np.exp(k * level + log_ndtr(mean - level))) / k)

    small = np.abs(power) < _LEAST_POWER
    if not small.any():
        return closed(power)
    above, below = (closed(np.where(small, side * _LEAST_POWER, power)) for side in (1, -1))
    return floats((above + below) / 2 + (above - below) / 2 * small * power / _LEAST_POWER)


def illiquidity_cost(volatility: ArrayLike, years: ArrayLike, short: bool = False) -> Floats:
    """Longstaff's upper bound on the cost of not being able to trade for `years`, as a share of the price.

    With v = σ²t it is (2 + v/2) Φ(√v/2) + √(v/2π) exp(−v/8) − 1, and v/2 less for a short position.
    """
    v = floats(volatility) ** 2 * floats(years)
    return floats(
        (2 + v / 2) * ndtr(np.sqrt(v) / 2) + np.sqrt(v / (2 * np.pi)) * np.exp(-v / 8) - 1 - short * v / 2
    )
