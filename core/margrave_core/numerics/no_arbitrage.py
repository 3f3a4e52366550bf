"""The conditions of no static arbitrage, as linear constraints on normalised call prices (Zeliade 3.3).

A normalised price is call / (discount factor × forward), at the strike K = exp(log-moneyness).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from margrave_core.arrays import Floats, Integers, floats
from margrave_core.numerics.black import black_plain

CONDITIONS = ("bounds", "calendar", "monotone", "convex")
_ROUNDING = 1e-9


def normalised_calls(vols: Floats, log_moneyness: Floats, t: Floats | float) -> Floats:
    return black_plain(1.0, np.exp(log_moneyness), vols, t, 1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Constraints:
    """`matrix @ prices >= least`. Row i states `CONDITIONS[condition[i]]`.

    Rows on bounds and calendar spreads are in prices, the others in slopes against the strike.
    """

    matrix: sparse.csr_array
    least: Floats
    condition: Integers

    def violations(self, prices: Floats) -> Floats:
        """By how much each surface (a row of `prices`) misses each condition, summed over the points."""
        short = self.least - (self.matrix @ prices.T).T
        short[short < _ROUNDING] = 0.0
        return np.stack([short[..., self.condition == n].sum(axis=-1) for n in range(len(CONDITIONS))], -1)


def constraints(log_moneyness: Sequence[Floats] | Floats) -> Constraints:
    """For the expiries in rising order, each with its own rising points; prices run through them in turn."""
    rows: list[tuple[str, dict[int, float], float]] = []
    first, earlier = 0, floats([])
    for k in log_moneyness:
        strikes = np.exp(k)
        # A call struck at zero is worth 1, which gives the first point a slope on its left.
        steepness = (1 / np.diff(strikes, prepend=0.0)).tolist()
        for j, strike in enumerate(strikes.tolist()):
            at, left = first + j, steepness[j]
            rows += [("bounds", {at: 1.0}, max(1 - strike, 0.0)), ("bounds", {at: -1.0}, -1.0)]
            if j:
                rows.append(("monotone", {at - 1: left, at: -left}, 0.0))
            if j + 1 < len(strikes):
                right = steepness[j + 1]
                fly = {at: -left - right, at + 1: right}
                rows.append(("convex", {at - 1: left, **fly}, 0.0) if j else ("convex", fly, -left))
        # A chord lies above the later expiry's prices, so an earlier price above it is an arbitrage.
        for j, strike in enumerate(earlier.tolist()):
            above = int(np.searchsorted(strikes, strike))
            if above < len(strikes):
                share = (strikes[above] - strike) * steepness[above]
                spread = {first - len(earlier) + j: -1.0, first + above: 1 - share}
                if above:
                    spread[first + above - 1] = share
                rows.append(("calendar", spread, 0.0 if above else -share))
        first, earlier = first + len(strikes), strikes
    entries = [(n, at, weight) for n, (_, terms, _) in enumerate(rows) for at, weight in terms.items()]
    row, column, weights = zip(*entries, strict=True)
    return Constraints(
        sparse.csr_array((weights, (row, column)), shape=(len(rows), first)),
        floats([least for _, _, least in rows]),
        np.array([CONDITIONS.index(name) for name, _, _ in rows], dtype=np.int64),
    )
