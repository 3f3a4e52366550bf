"""Black implied volatility, with a status per quote."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from margrave_core.arrays import Floats, Integers, floats, writable
from margrave_core.numerics.black import time_value
from margrave_core.numerics.compiled import in_parallel, kernel, wide_vectors
from margrave_core.numerics.elementary import exp, log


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
_MOST_STEPS = 200
_LANES = 64
# A smaller share has lost digits to underflow.
_LEAST_SHARE = 1e-300


@kernel
def _solve(deviation: Floats, distance: Floats, share: Floats, target: Floats, moving: Floats) -> None:
    """σ√t at which time value is `share` of min(forward, strike); `distance` is |ln(forward/strike)|.

    The log of the value is concave in σ√t, so Newton's method rises to the root from a lower bound. The lanes
    step together, and one that has converged stands still, so no quote's result depends on its neighbours.
    """
    wide_vectors()
    for lane in range(deviation.size):
        target[lane], moving[lane] = log(share[lane]), 1.0
    for lane in range(deviation.size):
        x = distance[lane]
        deviation[lane] = max(share[lane] * exp(-x / 2) * _ROOT_TWO_PI, x / np.sqrt(x - 2 * target[lane]))
    for _ in range(_MOST_STEPS):
        unsettled = 0
        for lane in range(deviation.size):
            now, x, live = deviation[lane], distance[lane], moving[lane] > 0.0
            value = time_value(x, now, 1.0, 1.0)
            near = x / now - now / 2
            step = (target[lane] - log(value)) * value * _ROOT_TWO_PI * exp(min(near * near / 2, 709.0))
            after = now + step if value > 1e-307 else np.nan
            deviation[lane] = after if live else now
            live &= step >= 1e-9 * after
            moving[lane] = 1.0 if live else 0.0
            unsettled += live
        if not unsettled:
            return
    for lane in range(deviation.size):
        if moving[lane]:
            deviation[lane] = np.nan


@kernel
def _status(extra: float, share: float, noise: float, forward: float, strike: float, t: float) -> int:
    if not np.isfinite(share + t) or forward <= 0 or strike <= 0:
        return QuoteStatus.MISSING.value
    if t <= 0:
        return QuoteStatus.EXPIRING.value
    if extra <= noise:
        return QuoteStatus.BELOW_INTRINSIC.value if extra < -noise else QuoteStatus.NO_TIME_VALUE.value
    if share >= 1:
        return QuoteStatus.ABOVE_BOUND.value
    return QuoteStatus.OK.value if share >= _LEAST_SHARE else QuoteStatus.NOT_CONVERGED.value


@kernel
def _invert(
    vols: Floats,
    status: Integers,
    quotes: tuple[Floats, Floats, Floats, Floats, Floats, Floats],
    start: int,
    stop: int,
) -> None:
    wide_vectors()
    price, forward, strike, t, discount, sign = quotes
    deviation, distance, share = np.empty(_LANES), np.zeros(_LANES), np.full(_LANES, 0.1)
    target, moving = np.empty(_LANES), np.empty(_LANES)
    for first in range(start, stop, _LANES):
        width = min(_LANES, stop - first)
        for lane in range(width):
            n = np.uint64(first + lane)
            f, k = forward[n], strike[n]
            intrinsic = np.maximum(sign[n] * (f - k), 0.0)
            extra, noise = price[n] / discount[n] - intrinsic, _NOISE * max(f, k) if intrinsic > 0 else 0.0
            part = extra / np.minimum(f, k)
            status[n] = _status(extra, part, noise, f, k, t[n])
            share[lane], distance[lane] = (0.1, 1.0) if status[n] else (part, f / k)
        for lane in range(width):
            distance[lane] = np.abs(log(distance[lane]))
        _solve(deviation, distance, share, target, moving)
        for lane in range(width):
            n = np.uint64(first + lane)
            vol = deviation[lane] / np.sqrt(t[n])
            if not (status[n] or np.isfinite(vol)):
                status[n] = QuoteStatus.NOT_CONVERGED.value
            vols[n] = np.nan if status[n] else vol


def implied_vol(
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    t: ArrayLike,
    discount: ArrayLike,
    sign: ArrayLike,
) -> tuple[Floats, Integers]:
    """Volatilities, NaN where there is none, and each one's `QuoteStatus`."""
    given = [floats(each) for each in (price, forward, strike, t, discount, sign)]
    shape = np.broadcast(*given).shape
    p, f, k, years, df, w = (writable(a if a.shape == shape else np.full(shape, a)).ravel() for a in given)
    vols, status = np.empty(p.size), np.empty(p.size, dtype=np.int64)
    in_parallel(lambda start, stop: _invert(vols, status, (p, f, k, years, df, w), start, stop), p.size, 10)
    return vols.reshape(shape), status.reshape(shape)
