"""Draws from any law with a characteristic function, by inverting its distribution function."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import logit

from margrave_core.arrays import Floats, floats
from margrave_core.numerics.inversion import RayLaw
from margrave_core.numerics.levy_process import Process

_THINNEST_TAIL = 1e-11
_EVEN_KNOTS = 32_768


@dataclass(frozen=True, eq=False)
class Sampler:
    """Quantiles at evenly spaced log-odds, which are almost straight in exponential tails."""

    log_odds: Floats
    quantiles: Floats

    @classmethod
    def of(cls, process: Process, t: float) -> "Sampler":
        law = RayLaw(process, t)
        low, high = -process.towards(-1).reach(t, _THINNEST_TAIL), process.reach(t, _THINNEST_TAIL)
        # Over a short time the law is a spike with long tails, so points crowd round its centre.
        near = np.geomspace(1e-7 * law.spread, high - low, 250)
        x = np.unique(
            np.clip([*(law.centre - near), *np.linspace(low, high, 200), *(law.centre + near)], low, high)
        )
        odds = -logit(np.clip(law.survival(x), _THINNEST_TAIL, 1 - _THINNEST_TAIL))
        # Of equal odds at either end, the innermost point is the true one.
        inner = slice(max(int(np.argmax(odds > odds[0])) - 1, 0), int(np.argmax(odds)) + 1)
        x, odds = x[inner], np.maximum.accumulate(odds[inner])
        rising = np.diff(odds, prepend=-np.inf) > 0
        knots = np.linspace(odds[0], odds[-1], _EVEN_KNOTS)
        return cls(knots, floats(PchipInterpolator(odds[rising], x[rising])(knots)))

    def __call__(self, uniforms: Floats) -> Floats:
        first, last = self.log_odds[[0, -1]]
        place = (np.clip(logit(uniforms), first, last) - first) * ((len(self.log_odds) - 1) / (last - first))
        knot = np.minimum(place.astype(np.int64), len(self.log_odds) - 2)
        below = self.quantiles[knot]
        return floats(below + (place - knot) * (self.quantiles[knot + 1] - below))


class HasProcess(Protocol):
    def process(self, growth: float) -> Process: ...

    def __hash__(self) -> int: ...


@lru_cache(maxsize=64)
def _sampler(model: HasProcess, t: float) -> Sampler:
    return Sampler.of(model.process(0.0), t)


def increments(model: HasProcess, steps: Floats, paths: int, rng: np.random.Generator) -> Floats:
    """Independent moves of the model's martingale log price, paths by steps."""
    # Even steps differ in their last digits, and would each need a table.
    lengths = floats([float(f"{step:.9g}") for step in steps])
    uniforms, moves = rng.random((paths, len(steps))), np.zeros((paths, len(steps)))
    for length in np.unique(lengths[lengths > 0]).tolist():
        moves[:, lengths == length] = _sampler(model, length)(uniforms[:, lengths == length])
    return moves
