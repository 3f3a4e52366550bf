"""A two-asset lattice with five jumps a step, after Boyle (1988).

The jumps are made by two independent factors rather than by the prices, so each has probability 1/5 whatever
the correlation. The factors lie at an irrational slope to the ratio of the prices, which keeps the error from
swinging as the strike crosses a row of nodes. Each step's growth is set so that forwards are matched exactly.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from margrave_core.arrays import Floats
from margrave_core.numerics.compiled import in_parallel, kernel
from margrave_core.numerics.spread import SpreadTerms

_VARIANCE_OF_A_JUMP = 0.4
_SLANT = math.atan((math.sqrt(5) - 1) / 2)
# Nodes beyond this many standard deviations are not rolled back.
_REACH = 5.5


def lattice_value(
    terms: SpreadTerms,
    growth1: ArrayLike,
    growth2: ArrayLike,
    interest: ArrayLike,
    american: ArrayLike,
    steps: int,
) -> Floats:
    """Present values. A `growth` is ln(forward / spot), and `interest` is the rate times the life."""
    rows, shape = terms.rows(growth1, growth2, interest, american)
    out = np.empty(len(rows))
    in_parallel(lambda start, stop: _fill(out[start:stop], rows[start:stop], steps), len(rows), 50 * steps**2)
    return out.reshape(shape)


@kernel
def _prices(grid: Floats, deviation: float, angle: float, steps: int) -> float:
    """Fills in a price's factor at each node, and returns the logarithm of its mean over one step."""
    jump, middle = deviation / math.sqrt(_VARIANCE_OF_A_JUMP * steps), len(grid) // 2
    down, across = jump * math.cos(angle), jump * math.sin(angle)
    for j in range(len(grid)):
        grid[middle, j] = math.exp(across * (j - middle))
    for i in range(len(grid)):
        factor = math.exp(down * (i - middle))
        for j in range(len(grid)):
            grid[i, j] = factor * grid[middle, j]
    return math.log((1 + 2 * math.cosh(down) + 2 * math.cosh(across)) / 5)


@kernel
def _roll_back(
    now: Floats,
    later: Floats,
    first: Floats,
    second: Floats,
    step: int,
    weight: float,
    a: float,
    b: float,
    cost: float,
) -> None:
    """One step, on the nodes that can be reached. Unsigned indices let the compiler vectorise the inner loop."""
    middle, one = len(now) // 2, np.uint64(1)
    reach = min(step, middle - 1)
    for row in range(middle - reach, middle + reach + 1):
        away = abs(row - middle)
        width, i = min(step - away, int(math.sqrt((middle - 1) ** 2 - away**2))), np.uint64(row)
        start = np.uint64(middle - width)
        for column in range(2 * width + 1):
            j = start + np.uint64(column)
            held = later[i - one, j] + later[i + one, j] + later[i, j - one] + later[i, j] + later[i, j + one]
            kept, taken = weight * held, a * first[i, j] - b * second[i, j] - cost
            now[i, j] = taken if taken > kept else kept


@kernel
def _fill(out: Floats, rows: Floats, steps: int) -> None:
    for n in range(len(rows)):
        f1, f2, strike, s1, s2, rho, sign, growth1, growth2, interest, american = rows[n]
        if not (f1 >= 0 and f2 >= 0 and math.isfinite(rows[n].sum())):
            out[n] = math.nan
            continue
        turn = _SLANT - math.atan2(s1 * math.sqrt(1 - rho * rho), s1 * rho - s2)
        middle = int(min(steps, (_REACH + max(s1, s2)) * math.sqrt(_VARIANCE_OF_A_JUMP * steps) + 2))
        size = 2 * middle + 1
        first, second = np.empty((size, size)), np.empty((size, size))
        later, now = np.empty((size, size)), np.empty((size, size))
        drift1, drift2 = _prices(first, s1, turn + math.acos(rho), steps), _prices(second, s2, turn, steps)
        weight = math.exp(-interest / steps) / 5
        for step in range(steps, -1, -1):
            a = sign * f1 * math.exp(growth1 * (step / steps - 1) - step * drift1)
            b = sign * f2 * math.exp(growth2 * (step / steps - 1) - step * drift2)
            if step == steps:
                for i in range(size):
                    for j in range(size):
                        later[i, j] = now[i, j] = max(a * first[i, j] - b * second[i, j] - sign * strike, 0.0)
                continue
            cost = sign * strike if american else math.inf
            _roll_back(now, later, first, second, step, weight, a, b, cost)
            later, now = now, later
        out[n] = later[middle, middle]
