"""Exponentially weighted moving averages along the first axis."""

import numpy as np

from margrave_core.arrays import Floats, writable
from margrave_core.numerics.compiled import kernel, wide_vectors

SEED_OBSERVATIONS = 30


@kernel
def _recurse(out: Floats, values: Floats, decay: float) -> None:
    for day in range(len(values)):
        for column in range(values.shape[1]):
            out[day + 1, column] = decay * out[day, column] + (1.0 - decay) * values[day, column]


def ewma(values: Floats, decay: float) -> Floats:
    """One row more than `values`: row s is the average before observation s, the last row today's.

    It starts from the mean of the first 30 observations.
    """
    flat = writable(values.reshape(len(values), -1))
    out = np.empty((len(flat) + 1, flat.shape[1]))
    out[0] = flat[:SEED_OBSERVATIONS].mean(axis=0)
    _recurse(out, flat, float(decay))
    return out.reshape(len(out), *values.shape[1:])


def ewma_volatility(returns: Floats, decay: float) -> Floats:
    """Per period, about a mean of zero, with the rows of `ewma`."""
    return np.sqrt(ewma(returns * returns, decay))


def rescaled_plain(
    returns: Floats, decay: float, count: int, floor: float, with_own: bool
) -> tuple[Floats, bool]:
    """The twin of `rescaled`."""
    sigma = np.maximum(ewma_volatility(returns, decay)[-count - 1 :], floor)
    then, past = sigma[1:] if with_own else sigma[:-1], returns[-count:]
    scales = np.divide(sigma[-1], then, out=np.ones_like(then), where=then > 0)
    return past * scales, bool(((then == 0) & (past != 0)).any())


@kernel
def _rescale(out: Floats, returns: Floats, variance: Floats, decay: float, floor: float, lag: int) -> int:
    """`out` first takes each return's variance, `lag` days old."""
    wide_vectors()
    skipped, columns, unscaled = len(returns) - len(out), returns.shape[1], 0
    for day in range(len(returns)):
        if lag and day >= skipped:
            for column in range(columns):
                out[np.uint64(day - skipped), column] = variance[column]
        for column in range(columns):
            move = returns[day, column]
            variance[column] = decay * variance[column] + (1.0 - decay) * (move * move)
        if not lag and day >= skipped:
            for column in range(columns):
                out[np.uint64(day - skipped), column] = variance[column]
    for column in range(columns):
        variance[column] = np.maximum(np.sqrt(variance[column]), floor)
    for day in range(len(out)):
        for column in range(columns):
            then, move = (
                np.maximum(np.sqrt(out[day, column]), floor),
                returns[np.uint64(skipped + day), column],
            )
            unscaled += (then == 0) & (move != 0)
            out[day, column] = move * (variance[column] / then if then > 0 else 1.0)
    return unscaled


def rescaled(returns: Floats, decay: float, count: int, floor: float, with_own: bool) -> tuple[Floats, bool]:
    """The last `count` returns times today's volatility over their own, and whether any had none to divide by.

    A return's volatility is that of the days before it or, `with_own`, takes in the return itself.
    """
    flat = writable(returns.reshape(len(returns), -1))
    if not 0 < count <= len(flat):
        raise ValueError(f"{len(flat)} returns have no last {count}")
    out, seed = np.empty((count, flat.shape[1])), flat[:SEED_OBSERVATIONS]
    unscaled = _rescale(out, flat, (seed * seed).mean(axis=0), float(decay), float(floor), int(not with_own))
    return out.reshape(count, *returns.shape[1:]), unscaled > 0
