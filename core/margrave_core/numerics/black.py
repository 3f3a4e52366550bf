"""Black's formula: a compiled kernel, and the plain NumPy twin that a test holds it to.

`sign` is 1 for a call and −1 for a put. With no variance left, or a strike that is not positive, an option
is worth its discounted intrinsic value.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from margrave_core.arrays import Floats, floats, writable
from margrave_core.numerics.compiled import in_parallel, inline, kernel, wide_vectors
from margrave_core.numerics.elementary import exp, scaled_tails

_LEAST_DEVIATION = 1e-150


def black_plain(
    forward: ArrayLike, strike: ArrayLike, vol: ArrayLike, t: ArrayLike, discount: ArrayLike, sign: ArrayLike
) -> Floats:
    """For arguments of any shapes that broadcast."""
    forward, strike, sign = floats(forward), floats(strike), floats(sign)
    deviation = floats(vol) * np.sqrt(floats(t))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        d1 = np.log(forward / strike) / deviation + deviation / 2
        value = sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))
    intrinsic = np.maximum(sign * (forward - strike), 0.0)
    settled = (deviation == 0) | (strike <= 0) | (forward == 0)
    return floats(floats(discount) * np.where(settled, intrinsic, np.maximum(value, intrinsic)))


@inline
def time_value(log_ratio: float, deviation: float, forward: float, strike: float) -> float:
    """Undiscounted value above intrinsic, the same for a call and a put. `log_ratio` is ln(forward/strike).

    It is the out-of-the-money option's value; as F φ(d₁) = K φ(d₂), one exponential serves both terms.
    """
    distance = np.abs(log_ratio) / max(deviation, _LEAST_DEVIATION)
    near, far = distance - 0.5 * deviation, distance + 0.5 * deviation
    tail_near, tail_far = scaled_tails(near, far)
    density = exp(-0.5 * near * near)
    share = density * (tail_near - tail_far) if near > 0.0 else 1.0 - density * (tail_near + tail_far)
    return min(forward, strike) * max(share, 0.0) if deviation > 0.0 else 0.0


@kernel
def _row(
    out: Floats,
    forward: Floats,
    log_forward: Floats,
    vol: Floats,
    strike: float,
    t: float,
    df: float,
    sign: float,
) -> None:
    """The inner loop, in a function of its own so that it vectorises."""
    wide_vectors()
    root_t = np.sqrt(t) if strike > 0.0 else 0.0
    log_strike = np.log(strike) if strike > 0.0 else 0.0
    for state in range(out.size):
        extra = time_value(log_forward[state] - log_strike, vol[state] * root_t, forward[state], strike)
        # The last term carries a NaN input through the comparisons, which would drop it.
        poison = 0.0 * (vol[state] + log_forward[state])
        out[state] = df * (max(sign * (forward[state] - strike), 0.0) + extra) + poison


@kernel
def _rows(
    out: Floats, forward: Floats, log_forward: Floats, vol: Floats, terms: Floats, start: int, stop: int
) -> None:
    wide_vectors()
    for row in range(start, stop):
        f = row if len(forward) > 1 else 0
        v = row if len(vol) > 1 else 0
        _row(
            out[row],
            forward[f],
            log_forward[f],
            vol[v],
            terms[row, 0],
            terms[row, 1],
            terms[row, 2],
            terms[row, 3],
        )


def black(
    forward: ArrayLike,
    strike: ArrayLike,
    vol: ArrayLike,
    t: ArrayLike,
    discount: ArrayLike,
    sign: ArrayLike,
    out: Floats | None = None,
) -> Floats:
    """Values, contracts by states.

    The kernel serves when only `forward` and `vol` vary along the states; other shapes go to the twin.
    """
    forward, vol = floats(forward), floats(vol)
    columns = [floats(term) for term in (strike, t, discount, sign)]
    shape = np.broadcast(forward, vol, *columns).shape
    if len(shape) != 2 or shape[1] < 2 or any(column.ndim and column.shape[-1] > 1 for column in columns):
        plain = black_plain(forward, strike, vol, t, discount, sign)
        if out is None:
            return plain
        out[...] = plain
        return out
    terms = np.empty((shape[0], 4))
    for position, column in enumerate(columns):
        terms[:, position : position + 1] = column
    forwards, vols = _along_states(forward, shape[1]), _along_states(vol, shape[1])
    with np.errstate(invalid="ignore"):
        log_forwards = np.log(np.where(forwards == 0, np.finfo(float).tiny, forwards))
    values = np.empty(shape) if out is None else out
    in_parallel(lambda start, stop: _rows(values, forwards, log_forwards, vols, terms, start, stop), *shape)
    return values


def _along_states(array: Floats, states: int) -> Floats:
    array = np.atleast_2d(array)
    if array.shape[1] != states:
        array = np.repeat(array, states, axis=1)
    return writable(array)
