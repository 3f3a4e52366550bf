"""Exponentially weighted moving averages along the first axis."""

import numpy as np

from margrave_core.arrays import Floats
from margrave_core.numerics.compiled import kernel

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
    flat = np.require(values.reshape(len(values), -1), np.float64, ["C", "W"])
    out = np.empty((len(flat) + 1, flat.shape[1]))
    out[0] = flat[:SEED_OBSERVATIONS].mean(axis=0)
    _recurse(out, flat, float(decay))
    return out.reshape(len(out), *values.shape[1:])


def ewma_volatility(returns: Floats, decay: float) -> Floats:
    """Per period, about a mean of zero, with the rows of `ewma`."""
    return np.sqrt(ewma(returns * returns, decay))
