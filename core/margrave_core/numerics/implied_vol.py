"""Black implied volatility, with a status per quote."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from margrave_core.arrays import Floats, Integers, floats
from margrave_core.numerics.black import time_value
from margrave_core.numerics.compiled import in_parallel, kernel


class QuoteStatus(IntEnum):
    OK = 0
    MISSING = 1
    CROSSED = 2
    NO_BID = 3
    NO_VOLUME = 4
    EXPIRING = 5
    BELOW_INTRINSIC = 6
    NO_TIME_VALUE = 7
    ABOVE_BOUND = 8
    NOT_CONVERGED = 9

    @property
    def text(self) -> str:
        return self.name.lower().replace("_", "-")


_ROOT_TWO_PI = float(np.sqrt(2 * np.pi))
# Time value below this share of the intrinsic value is rounding noise.
_NOISE = 1e-13


@kernel
def _deviation(distance: float, share: float) -> float:
    """σ√t at which time value is `share` of min(forward, strike); `distance` is |ln(forward/strike)|.

    The log of the value is concave in σ√t, so Newton's method rises to the root from a lower bound.
    """
    target = np.log(share)
    deviation = max(share * np.exp(-distance / 2) * _ROOT_TWO_PI, distance / np.sqrt(distance - 2 * target))
    for _ in range(200):
        value = time_value(distance, deviation, 1.0, 1.0)
        near = distance / deviation - deviation / 2
        step = (target - np.log(value)) * value * _ROOT_TWO_PI * np.exp(near * near / 2)
        deviation += step
        if step < 1e-9 * deviation:
            return float(deviation)
    return np.nan


@kernel
def _deviations(out: Floats, distance: Floats, share: Floats, start: int, stop: int) -> None:
    for quote in range(start, stop):
        out[quote] = _deviation(distance[quote], share[quote])


def implied_vol(
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    t: ArrayLike,
    discount: ArrayLike,
    sign: ArrayLike,
) -> tuple[Floats, Integers]:
    """Volatilities, NaN where there is none, and each one's `QuoteStatus`."""
    p, f, k, years, df, w = np.broadcast_arrays(*map(floats, (price, forward, strike, t, discount, sign)))
    with np.errstate(divide="ignore", invalid="ignore"):
        intrinsic = np.maximum(w * (f - k), 0.0)
        extra = p / df - intrinsic
        share = extra / np.minimum(f, k)
        noise = _NOISE * np.where(intrinsic > 0, np.maximum(f, k), 0.0)
    faults = {
        QuoteStatus.MISSING: ~np.isfinite(share + years) | (f <= 0) | (k <= 0),
        QuoteStatus.EXPIRING: years <= 0,
        QuoteStatus.BELOW_INTRINSIC: extra < -noise,
        QuoteStatus.NO_TIME_VALUE: extra <= noise,
        QuoteStatus.ABOVE_BOUND: share >= 1,
    }
    status = np.select(list(faults.values()), [int(fault) for fault in faults], int(QuoteStatus.OK))
    good = status == QuoteStatus.OK
    distance, shares = np.abs(np.log(f[good] / k[good])), share[good]
    deviations = np.empty(shares.size)
    in_parallel(lambda start, stop: _deviations(deviations, distance, shares, start, stop), shares.size, 20)
    vols = np.full(p.shape, np.nan)
    vols[good] = deviations / np.sqrt(years[good])
    status[good & ~np.isfinite(vols)] = QuoteStatus.NOT_CONVERGED
    return vols, status
