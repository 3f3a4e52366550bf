"""Standard errors of a weighted mean from its blocks (Stobbe, 5.5 and 5.6).

Block b has the sum of weighted samples `sums[b]` and the sum of weights `weights[b]`.
"""

from typing import Literal

import numpy as np

from margrave_core.arrays import Floats, floats

ErrorMethod = Literal["blocking", "jackknife", "bootstrap"]
_REPLICATES, _FEWEST_BLOCKS = 400, 8


def mean_and_error(
    sums: Floats, weights: Floats, method: ErrorMethod, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """One block has no error: NaN."""
    count, shape, flat = len(sums), sums.shape[1:], sums.reshape(len(sums), -1)
    mean = flat.sum(axis=0) / weights.sum()
    excess = flat - weights[:, None] * mean
    if count < 2:
        error = np.full(mean.shape, np.nan)
    elif method == "blocking":
        error = excess.std(axis=0, ddof=1) * np.sqrt(count) / weights.sum()
    elif method == "jackknife":
        error = (excess / (weights.sum() - weights)[:, None]).std(axis=0) * np.sqrt(count - 1)
    else:
        # Drawing one block fewer removes the bootstrap's bias in the variance of a mean.
        drawn = floats(rng.multinomial(count - 1, np.full(count, 1 / count), _REPLICATES))
        error = ((drawn / (drawn @ weights)[:, None]) @ excess).std(axis=0, ddof=1)
    return mean.reshape(shape), error.reshape(shape)


def blocking_analysis(means: Floats) -> list[dict[str, float]]:
    """The error, skewness and excess kurtosis of equal blocks' means, as neighbours are merged in pairs.

    With enough independent samples the error stays level and the other two are near 0.
    """
    levels = []
    while len(means) >= _FEWEST_BLOCKS and (spread := means.std()) > 0:
        scores = (means - means.mean()) / spread
        levels.append(
            {
                "blocks": len(means),
                "error": float(spread / np.sqrt(len(means) - 1)),
                "skewness": float(np.mean(scores**3)),
                "kurtosis": float(np.mean(scores**4) - 3),
            }
        )
        means = means[: len(means) // 2 * 2].reshape(-1, 2).mean(axis=1)
    return levels
