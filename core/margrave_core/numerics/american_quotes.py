"""Implied volatilities of American quotes, and the European prices that they stand for."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from margrave_core.arrays import Flags, Floats, Integers, floats
from margrave_core.numerics.american import FINE, QUICK, Scheme, american
from margrave_core.numerics.black import black_plain
from margrave_core.numerics.implied_vol import QuoteStatus, implied_vol

_VOL_RANGE = (1e-3, 20.0)
_ITERATIONS = 60
_CARRY_ROUNDS = 15
_CARRY_TOLERANCE = 5e-5


def american_implied_vol(
    price: ArrayLike,
    spot: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    t: ArrayLike,
    discount: ArrayLike,
    sign: ArrayLike,
    scheme: Scheme = FINE,
    tolerance: float = 1e-10,
) -> tuple[Floats, Integers]:
    """As `implied_vol`, for one-dimensional arguments. `tolerance` is in price, as a share of the spot.

    A quote at its exercise value fits every low volatility, so it has none. The European volatility is an
    upper bound, from which a secant search starts; it bisects when a step would leave the bracket.
    """
    p, s, f, k, t, df, w = np.broadcast_arrays(
        *map(np.atleast_1d, map(floats, (price, spot, forward, strike, t, discount, sign)))
    )
    vols, status = implied_vol(p, f, k, t, df, w)
    above_exercise = p - np.maximum(w * (s - k), 0.0)
    solvable = status == QuoteStatus.OK
    status[solvable & (w * (s - k) > 0) & (above_exercise <= 1e-9 * s)] = QuoteStatus.NO_TIME_VALUE
    status[solvable & (above_exercise < -1e-9 * s)] = QuoteStatus.BELOW_INTRINSIC
    rows = np.flatnonzero(status == QuoteStatus.OK)
    now, vols = vols[rows], np.full(len(p), np.nan)
    low, high = np.full(len(rows), _VOL_RANGE[0]), np.minimum(now, _VOL_RANGE[1])
    before = missed_before = np.full(len(rows), np.nan)
    for _ in range(_ITERATIONS):
        if not len(rows):
            break
        life, rate = t[rows], -np.log(df[rows]) / t[rows]
        dividend = rate - np.log(f[rows] / s[rows]) / life
        missed = american(s[rows], k[rows], life, rate, dividend, now, w[rows], scheme) - p[rows]
        low, high = np.where(missed < 0, now, low), np.where(missed > 0, now, high)
        # The pricer's own tolerance can leave a step in the price that no volatility fits exactly.
        closed = high - low < 1e-9
        done = np.abs(missed) <= s[rows] * np.where(closed, scheme.tolerance, tolerance)
        vols[rows[done]] = now[done]
        with np.errstate(divide="ignore", invalid="ignore"):
            d1 = np.log(f[rows] / k[rows]) / (now * np.sqrt(life)) + now * np.sqrt(life) / 2
            vega = df[rows] * f[rows] * np.sqrt(life / (2 * np.pi)) * np.exp(-(d1**2) / 2)
            step = now - missed / np.where(np.isnan(before), vega, (missed - missed_before) / (now - before))
        following = np.where((step > low) & (step < high), step, (low + high) / 2)
        rows, before, missed_before, now, low, high = (
            each[~done & ~closed] for each in (rows, now, missed, following, low, high)
        )
    status[(status == QuoteStatus.OK) & np.isnan(vols)] = QuoteStatus.NOT_CONVERGED
    return vols, status


def european_equivalents(
    price: Floats,
    spot: Floats,
    strike: Floats,
    t: Floats,
    sign: Floats,
    is_american: Flags,
    day: Integers,
    carry: Callable[[Floats], tuple[Floats, Floats]],
) -> tuple[Floats, Integers, Flags]:
    """Prices less their early-exercise premiums, each quote's status, and whether its day's carry settled.

    Put–call parity holds only between European prices, and the premium depends on the carry that parity
    gives, so the two are found in turn. `carry` takes prices, NaN where unusable, and gives each quote's
    forward and discount factor. A `day` (numbered from 0) stops by itself, whatever the others do.
    """
    european, status = price.copy(), np.full(len(price), int(QuoteStatus.OK))
    forward, discount = carry(european)
    moving = is_american & np.isfinite(price)
    for _ in range(_CARRY_ROUNDS):
        if not moving.any():
            break
        f, k, life, df, w = (each[moving] for each in (forward, strike, t, discount, sign))
        vols, status[moving] = american_implied_vol(
            price[moving], spot[moving], f, k, life, df, w, QUICK, 1e-6
        )
        european[moving] = np.where(np.isnan(vols), np.nan, black_plain(f, k, vols, life, df, w))
        before = forward, discount
        forward, discount = carry(european)
        change = np.abs(forward / before[0] - 1) + np.abs(discount - before[1])
        moving &= np.bincount(day, change > _CARRY_TOLERANCE)[day] > 0
    return european, status, ~moving
