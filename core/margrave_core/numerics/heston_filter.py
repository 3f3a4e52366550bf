"""An approximate likelihood of returns under Heston's model, and the variance that they imply.

The unseen variance is carried as a gamma law with its mean and spread. Each return updates it by Bayes' rule
on a few nodes, and the step to the next return is matched by moments.
"""

import math

import numpy as np

from margrave_core.arrays import Floats
from margrave_core.numerics.compiled import kernel

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
# A large return against the correlation must not drive the estimate below zero.
_LEAST_SHARE_KEPT = 0.1
_LEAST_CUBE_ROOT = 0.1
_LEAST_SHARE_OF_THETA = 1e-4


@kernel
def _node(number: int, mean: float, spread: float) -> float:
    """By Wilson and Hilferty, the cube root of a gamma variable is nearly normal."""
    ninth = min(spread / (9 * mean * mean), 0.5)
    return float(mean * max(1 - ninth + _NODES[number] * math.sqrt(ninth), _LEAST_CUBE_ROOT) ** 3)


@kernel
def filter_variance(
    returns: Floats, years: Floats, kappa: float, theta: float, xi: float, rho: float
) -> tuple[float, float]:
    """The log likelihood of `returns` (net of growth) over `years`, and the expected variance after the last."""
    mean, spread, total = theta, xi * xi * theta / (2 * kappa), 0.0
    for day in range(len(returns)):
        dt = years[day]
        shock = returns[day] + mean * dt / 2
        surprise = shock * shock / (2 * dt)
        # Taken out of every term, so that a crash does not underflow them all.
        least = surprise / _node(len(_NODES) - 1, mean, spread)
        mass = first = second = 0.0
        for number in range(len(_NODES)):
            v = _node(number, mean, spread)
            weight = _WEIGHTS[number] * math.exp(least - surprise / v) / math.sqrt(2 * math.pi * v * dt)
            mass, first, second = mass + weight, first + weight * v, second + weight * v * v
        total += math.log(mass) - least
        seen, kept = first / mass, math.exp(-kappa * dt)
        spread = kept * kept * max(second / mass - seen * seen, 0.0) + xi * xi * (1 - rho * rho) * seen * dt
        expected = theta + (seen - theta) * kept + rho * xi * shock
        mean = max(expected, _LEAST_SHARE_KEPT * seen, _LEAST_SHARE_OF_THETA * theta)
    return total, mean
