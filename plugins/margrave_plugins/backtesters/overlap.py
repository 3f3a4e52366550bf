"""What the tests on breaches share: their level, and the corrections for overlapping margin periods.

Over h days, neighbouring losses share returns, so even a right model's breaches come in clusters.
"""

from functools import cache

import numpy as np
from pydantic import Field
from scipy.special import ndtri, owens_t

from margrave_core.arrays import Flags
from margrave_core.interfaces.backtesters import Backtester, Record


class SignificanceTest(Backtester):
    significance: float = Field(default=0.05, gt=0, lt=0.5)
    """How often a right model may be rejected."""


@cache
def _normal_inflation(probability: float, horizon: int) -> float:
    """With independent normal returns, losses k days apart have correlation ρ = 1 − k/h."""
    rho = 1 - np.arange(1, horizon) / horizon
    both = probability - 2 * owens_t(ndtri(probability), np.sqrt((1 - rho) / (1 + rho)))
    return float(1 + 2 * np.sum(both - probability**2) / (probability * (1 - probability)))


def variance_inflation(record: Record) -> float:
    """φ: the variance of the number of breaches over the binomial one, 1 + 2 Σ autocorrelations below lag h.

    It is estimated from the breaches, since fat tails cluster more. It is held between its value for normal
    returns, as a few breaches say little, and h, the most that overlap can explain.
    """
    hits, horizon = record.breaches, record.horizon
    least, rate = _normal_inflation(record.promised, horizon), hits.mean()
    if horizon == 1 or rate in (0, 1):
        return least
    pairs = sum(np.count_nonzero(hits[lag:] & hits[:-lag]) for lag in range(1, horizon))
    estimate = 1 + 2 * (pairs / hits.sum() - (horizon - 1) * rate) / (1 - rate)
    return float(np.clip(estimate, least, horizon))


def without_echoes(record: Record) -> Flags:
    """The breaches, less the h − 1 days after each: what is left shares no return with an earlier breach."""
    kept = np.ones(len(record.breaches), dtype=bool)
    for day in np.flatnonzero(record.breaches).tolist():
        if kept[day]:
            kept[day + 1 : day + record.horizon] = False
    return record.breaches[kept]
