"""Bachelier's normal model, in which the forward and the strike may have either sign.

The value is DF (max(ω (F − K), 0) + s (φ(d) − d Φ(−d))), with s = σ√t, d = |F − K| / s, and ω = 1 for a call
and −1 for a put. σ is in units of price per root of a year.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx

from margrave_core.arrays import Floats, Integers, floats
from margrave_core.numerics.implied_vol import QuoteStatus

_ROOT_TWO_PI = float(np.sqrt(2 * np.pi))
# Beyond this the density is below the smallest float.
_FARTHEST = 40.0
_NOISE = 1e-13


def _over_density(d: Floats) -> Floats:
    """(φ(d) − d Φ(−d)) / φ(d), which does not underflow."""
    return floats(1 - d * np.sqrt(np.pi / 2) * erfcx(d / np.sqrt(2)))


def bachelier(
    forward: ArrayLike, strike: ArrayLike, vol: ArrayLike, t: ArrayLike, discount: ArrayLike, sign: ArrayLike
) -> Floats:
    gap, deviation = floats(forward) - floats(strike), floats(vol) * np.sqrt(floats(t))
    with np.errstate(divide="ignore", invalid="ignore"):
        d = np.fmin(np.abs(gap) / deviation, _FARTHEST)
    time_value = deviation * np.exp(-(d**2) / 2) / _ROOT_TWO_PI * _over_density(d)
    return floats(floats(discount) * (np.maximum(floats(sign) * gap, 0.0) + time_value))


def implied_normal_vol(
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    t: ArrayLike,
    discount: ArrayLike,
    sign: ArrayLike,
) -> tuple[Floats, Integers]:
    """Volatilities and each one's `QuoteStatus`: 0 for a price without time value, NaN for other faults."""
    p, f, k, years, df, w = np.broadcast_arrays(*map(floats, (price, forward, strike, t, discount, sign)))
    intrinsic = np.maximum(w * (f - k), 0.0)
    extra, noise = p / df - intrinsic, _NOISE * np.where(intrinsic > 0, np.abs(f) + np.abs(k), 0.0)
    faults = {
        QuoteStatus.MISSING: ~np.isfinite(extra + years),
        QuoteStatus.EXPIRING: years <= 0,
        QuoteStatus.BELOW_INTRINSIC: extra < -noise,
        QuoteStatus.NO_TIME_VALUE: extra <= noise,
    }
    status = np.select(list(faults.values()), [int(fault) for fault in faults], int(QuoteStatus.OK))
    good = status == QuoteStatus.OK
    vols = np.where(status == QuoteStatus.NO_TIME_VALUE, 0.0, np.nan)
    vols[good] = _deviations(np.abs(f - k)[good], extra[good]) / np.sqrt(years[good])
    status[good & np.isnan(vols)] = QuoteStatus.NOT_CONVERGED
    return vols, status


def _deviations(gap: Floats, time_value: Floats) -> Floats:
    """σ√t by Newton's method on ln(value), which rises and is concave in ln(σ√t)."""
    deviation = np.maximum(time_value * _ROOT_TWO_PI, gap / np.sqrt(2 * np.log1p(gap / time_value) + 1e-300))
    done = np.zeros(len(gap), dtype=bool)
    for _ in range(100):
        d = gap / deviation
        ratio = _over_density(d)
        step = (np.log(time_value * _ROOT_TWO_PI / (deviation * ratio)) + d**2 / 2) * ratio
        deviation = np.where(done, deviation, deviation * np.exp(step))
        if (done := done | (np.abs(step) < 1e-10)).all():
            break
    return np.where(done, deviation, np.nan)
