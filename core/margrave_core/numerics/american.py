"""American options under Black–Scholes, after Andersen, Lake and Offengenden (2016).

The put's exercise boundary B solves a fixed-point equation (their system B) at Chebyshev nodes in √τ. The
value is the European one plus ∫ r K e^(−rs) Φ(−d₋) − q S e^(−qs) Φ(−d₊) ds along it. A call is the put with
spot and strike, and rate and yield, exchanged. Under a negative rate above the yield a put has two
boundaries, and a binomial tree takes over; so it does where the iteration fails.
"""

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import ArrayLike

from margrave_core.arrays import Floats, floats
from margrave_core.numerics.across_vols import volatility_nodes
from margrave_core.numerics.black import black_plain
from margrave_core.numerics.compiled import in_parallel, inline, kernel
from margrave_core.numerics.elementary import exp, scaled_tails

_ITERATIONS = 60
_LEAST_VOL = 1e-4
# With fewer states than this, solving each costs less than interpolating between volatilities.
_MANY_STATES = 50


def _rule(points: int) -> Floats:
    """Rows √s and weights for ∫₀¹ ds, with s = sin²θ, which takes the square root out of both ends."""
    nodes, weights = legendre.leggauss(points)
    angle = np.pi / 4 * (nodes + 1)
    return floats([np.sin(angle), np.pi / 4 * weights * np.sin(2 * angle)])


class Scheme:
    """The boundary's nodes, the points of its integrals and of the value's, and where the iteration stops."""

    def __init__(
        self, nodes: int, boundary_points: int, value_points: int, tolerance: float, tree_steps: int
    ) -> None:
        self.roots = (1 - np.cos(np.pi * np.arange(nodes + 1) / nodes)) / 2
        self.tolerance, self.tree_steps, self.value_rule = tolerance, tree_steps, _rule(value_points)
        roots, rule = self.roots[1:], _rule(boundary_points)
        self.to_boundary_points = self._interpolation(np.outer(roots**2, 1 - rule[0] ** 2).ravel())
        self.to_value_points = self._interpolation(1 - self.value_rule[0] ** 2)
        # Each node's row ends with s = τ, for the terms outside the integrals.
        self.lags, self.weights = np.outer(roots, np.append(rule[0], 1.0)), np.outer(roots**2, rule[1])

    def _interpolation(self, shares: Floats) -> Floats:
        """From the nodes but the first, where the depth is 0, to shares of the life: nodes by shares."""
        degree = len(self.roots) - 1
        known, wanted = (chebyshev.chebvander(2 * x - 1, degree) for x in (self.roots, np.sqrt(shares)))
        return np.ascontiguousarray(floats(np.linalg.solve(known.T, wanted.T))[1:])


FINE = Scheme(12, 16, 48, 2e-6, 600)
QUICK = Scheme(6, 7, 16, 5e-5, 60)
"""For the many quotes of a history, whose spreads are far wider than its error."""


@inline
def _normal_pair(a: float, b: float) -> tuple[float, float]:
    tail_a, tail_b = scaled_tails(a, b)
    tail_a, tail_b = tail_a * exp(-0.5 * a * a), tail_b * exp(-0.5 * b * b)
    return (1.0 - tail_a if a > 0.0 else tail_a), (1.0 - tail_b if b > 0.0 else tail_b)


@kernel
def _terms(
    cash: Floats, asset: Floats, log_ratio: Floats, root: Floats, r: float, q: float, vol: float, side: float
) -> None:
    """e^(−rs) Φ(±d₋) and e^(−qs) Φ(±d₊) at s = root², in a loop of its own so that it vectorises."""
    for n in range(len(root)):
        s, deviation = root[n] * root[n], vol * root[n]
        low = (log_ratio[n] + (r - q) * s) / deviation - 0.5 * deviation
        minus, plus = _normal_pair(side * low, side * (low + deviation))
        cash[n], asset[n] = exp(-r * s) * minus, exp(-q * s) * plus


@kernel
def _depths_between(out: Floats, depths: Floats, interpolation: Floats) -> None:
    """The square of the depth ln(X/B) is what is smooth in √τ."""
    out[:] = 0.0
    for node in range(len(depths)):
        square, row = depths[node] * depths[node], interpolation[node]
        for n in range(len(out)):
            out[n] += square * row[n]
    for n in range(len(out)):
        out[n] = np.sqrt(max(out[n], 0.0))


@kernel
def _solve(
    out: Floats, cases: Floats, lags: Floats, weights: Floats, interpolation: Floats, tolerance: float
) -> None:
    """Depths at the nodes for each row (r t, q t, σ√t, ln X/K); NaN where the iteration does not settle."""
    nodes, width = lags.shape
    between, roots = np.empty(weights.size), lags.ravel()
    log_ratio, cash, asset = np.empty(lags.size), np.empty(lags.size), np.empty(lags.size)
    for case in range(len(cases)):
        r, q, vol, limit = cases[case, 0], cases[case, 1], cases[case, 2], cases[case, 3]
        depths, change = out[case], 1.0
        for node in range(nodes):
            depths[node] = 0.5 * vol * lags[node, width - 1]
        for _ in range(_ITERATIONS):
            _depths_between(between, depths, interpolation)
            for node in range(nodes):
                for n in range(width - 1):
                    log_ratio[node * width + n] = between[node * (width - 1) + n] - depths[node]
                log_ratio[node * width + width - 1] = limit - depths[node]
            _terms(cash, asset, log_ratio, roots, r, q, vol, 1.0)
            change = 0.0
            for node in range(nodes):
                above, below = cash[node * width + width - 1], asset[node * width + width - 1]
                for n in range(width - 1):
                    above += r * weights[node, n] * cash[node * width + n]
                    below += q * weights[node, n] * asset[node * width + n]
                depth = limit - np.log(above / below)
                depth = 0.0 if depth < 0.0 else depth
                change += abs(depth - depths[node]) / nodes
                depths[node] = depth
            if not change > tolerance:
                break
        if not change <= tolerance:
            depths[:] = np.nan


@kernel
def _premiums(
    out: Floats, moneyness: Floats, cases: Floats, depths: Floats, rule: Floats, interpolation: Floats
) -> None:
    """Per unit of strike, at S/K = `moneyness`; −∞ where the put is exercised at once."""
    points = rule.shape[1]
    log_ratio, cash, asset = np.empty(points), np.empty(points), np.empty(points)
    for case in range(len(cases)):
        r, q, vol, limit = cases[case, 0], cases[case, 1], cases[case, 2], cases[case, 3]
        height = np.log(moneyness[case]) - limit
        if height + depths[case, depths.shape[1] - 1] <= 0.0:
            out[case] = -np.inf
            continue
        _depths_between(log_ratio, depths[case], interpolation)
        for n in range(points):
            log_ratio[n] += height
        _terms(cash, asset, log_ratio, rule[0], r, q, vol, -1.0)
        total = 0.0 * depths[case, 0]
        for n in range(points):
            total += rule[1, n] * (r * cash[n] - q * moneyness[case] * asset[n])
        out[case] = total


def _depths(cases: Floats, scheme: Scheme) -> Floats:
    out = np.empty((len(cases), len(scheme.lags)))
    in_parallel(
        lambda a, b: _solve(
            out[a:b], cases[a:b], scheme.lags, scheme.weights, scheme.to_boundary_points, scheme.tolerance
        ),
        len(cases),
        1000,
    )
    return out


def _shared_depths(cases: Floats, scheme: Scheme) -> Floats:
    """Scenarios share a life and a carry, so their boundaries differ by the volatility alone."""
    if len(cases) < _MANY_STATES or (cases[:, :2] != cases[0, :2]).any():
        return _depths(cases, scheme)
    vols, weights = volatility_nodes(cases[:, 2])
    at_nodes = np.tile(cases[0], (len(vols), 1))
    at_nodes[:, 2] = vols
    depths = _depths(at_nodes, scheme)
    return floats(weights @ depths) if np.isfinite(depths).all() else _depths(cases, scheme)


def premium_by_tree(moneyness: Floats, r: Floats, q: Floats, deviation: Floats, steps: int) -> Floats:
    """American less European put per unit of strike on one binomial tree. The life is 1."""
    move = deviation / np.sqrt(steps)
    drift, discount = (r - q) / steps - np.log(np.cosh(move)), np.exp(-r / steps) / 2
    spots = moneyness * np.exp((steps - 1) * drift + move * np.arange(1 - steps, steps, 2)[:, None])
    european = black_plain(spots * np.exp((r - q) / steps), 1.0, move, 1.0, 2 * discount, -1.0)
    american, back = np.maximum(european, 1 - spots), np.exp(move - drift)
    for _ in range(steps - 1):
        spots = spots[:-1] * back
        european = discount * (european[:-1] + european[1:])
        american = np.maximum(discount * (american[:-1] + american[1:]), 1 - spots)
    return floats(american[0] - european[0])


def _put_premiums(moneyness: Floats, r: Floats, q: Floats, deviation: Floats, scheme: Scheme) -> Floats:
    premiums, one_boundary = np.full(len(r), np.nan), r > 0
    if one_boundary.any():
        limit = np.log(r / np.maximum(q, r), where=one_boundary, out=np.zeros(len(r)))
        cases = np.column_stack([r, q, deviation, limit])[one_boundary]
        found, ratios, depths = np.empty(len(cases)), moneyness[one_boundary], _shared_depths(cases, scheme)
        in_parallel(
            lambda a, b: _premiums(
                found[a:b], ratios[a:b], cases[a:b], depths[a:b], scheme.value_rule, scheme.to_value_points
            ),
            len(cases),
            50,
        )
        premiums[one_boundary] = found
    left = np.flatnonzero(np.isnan(premiums))
    for start in range(0, len(left), 100):
        some = left[start : start + 100]
        fine, coarse = (
            premium_by_tree(moneyness[some], r[some], q[some], deviation[some], steps)
            for steps in (scheme.tree_steps, scheme.tree_steps // 2)
        )
        premiums[some] = 2 * fine - coarse
    return premiums


def american(
    spot: ArrayLike,
    strike: ArrayLike,
    t: ArrayLike,
    rate: ArrayLike,
    dividend: ArrayLike,
    vol: ArrayLike,
    sign: ArrayLike,
    scheme: Scheme = FINE,
) -> Floats:
    """Values, for arguments of any shapes that broadcast. `sign` is 1 for a call and −1 for a put."""
    s, k, t, r, q, vol, sign = np.broadcast_arrays(*map(floats, (spot, strike, t, rate, dividend, vol, sign)))
    values = np.array(black_plain(s * np.exp((r - q) * t), k, vol, t, np.exp(-r * t), sign))
    intrinsic = sign * (s - k)
    s, k, r, q = (np.where(sign > 0, b, a) for a, b in ((s, k), (k, s), (r, q), (q, r)))
    early = (t > 0) & (s > 0) & (k > 0) & (r * t > np.minimum(q * t, 0) + 1e-12) & np.isfinite(values)
    for right in (1, -1):
        if (chosen := early & (sign == right)).any():
            life = t[chosen]
            deviation = np.maximum(vol[chosen], _LEAST_VOL) * np.sqrt(life)
            premiums = _put_premiums(
                s[chosen] / k[chosen], r[chosen] * life, q[chosen] * life, deviation, scheme
            )
            values[chosen] += k[chosen] * np.maximum(premiums, np.where(np.isinf(premiums), -np.inf, 0.0))
    return floats(np.maximum(values, intrinsic))
