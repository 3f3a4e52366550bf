"""Exact expectations of ω (S₁ − S₂ − K)⁺ for two lognormal prices, over all outcomes or a half-plane.

With independent normals x and y, ln S₂ moves by s₂ y and ln S₁ by s₁ (ρ y + √(1 − ρ²) x). Given y, the option
is exercised on an interval of x, so one integral over y remains. Where its integrand is smooth the trapezoid
rule converges fastest. Elsewhere it is cut at its steps and kinks, which keeps ρ = ±1 and zero volatility exact.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from margrave_core.arrays import Floats, floats
from margrave_core.numerics.compiled import in_parallel, kernel

# A normal lies beyond this with probability 6e-16.
REACH = 8.0
# Stands in for a price of zero, which has no logarithm.
TINY = 1e-150
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_PANEL, _MOST_PANELS = 4.0, 2000
_STEP, _MOST_STEPS = 0.8, 120
_ROOT_HALF, _DENSITY = math.sqrt(0.5), 1 / math.sqrt(2 * math.pi)


@dataclass(frozen=True, eq=False)
class SpreadTerms:
    """Arrays that broadcast. Forwards include the quantities; a deviation is σ√t; `sign` is 1 for a call."""

    forward1: Floats
    forward2: Floats
    strike: Floats
    deviation1: Floats
    deviation2: Floats
    correlation: Floats
    sign: Floats

    @classmethod
    def of(cls, *values: ArrayLike) -> Self:
        return cls(*map(floats, values))

    @property
    def gap(self) -> Floats:
        return self.forward1 - self.forward2 - self.strike

    @property
    def intrinsic(self) -> Floats:
        """The value without volatility, and a lower bound with it."""
        return np.maximum(self.sign * self.gap, 0.0)

    @property
    def covariance(self) -> Floats:
        return self.correlation * self.deviation1 * self.deviation2

    def deviation_of(self, weight1: ArrayLike, weight2: ArrayLike) -> Floats:
        """Of weight1 ln S₁ + weight2 ln S₂, as a sum of squares so that rounding cannot make it negative."""
        first, second = floats(weight1) * self.deviation1, floats(weight2) * self.deviation2
        return floats(np.hypot(first * self.correlation + second, first * np.sqrt(1 - self.correlation**2)))

    def covariances_with(self, weight1: ArrayLike, weight2: ArrayLike) -> tuple[Floats, Floats]:
        """Of ln S₁ and ln S₂ with weight1 ln S₁ + weight2 ln S₂."""
        first, second = floats(weight1), floats(weight2)
        return (
            first * self.deviation1**2 + second * self.covariance,
            first * self.covariance + second * self.deviation2**2,
        )

    def swapped(self, where: ArrayLike) -> Self:
        """The same payoff with its legs exchanged: a call on S₁ − S₂ at K is a put on S₂ − S₁ at −K."""
        flip = np.where(where, -1.0, 1.0)
        return replace(
            self,
            forward1=np.where(where, self.forward2, self.forward1),
            forward2=np.where(where, self.forward1, self.forward2),
            deviation1=np.where(where, self.deviation2, self.deviation1),
            deviation2=np.where(where, self.deviation1, self.deviation2),
            strike=flip * self.strike,
            sign=flip * self.sign,
        )

    def rows(self, *further: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        """A row per option for a kernel, with `further` columns, and the shape that they broadcast to."""
        columns = np.broadcast_arrays(
            *(getattr(self, each.name) for each in fields(self)), *map(floats, further)
        )
        return np.stack(columns, axis=-1).reshape(-1, len(columns)), columns[0].shape

    def value_from(self, chances: Floats) -> Floats:
        """Undiscounted, from the chances of exercise with S₁, S₂ and cash as the unit of account."""
        legs = self.forward1 * chances[0] - self.forward2 * chances[1] - self.strike * chances[2]
        return floats(self.sign * legs)


@dataclass(frozen=True)
class HalfPlane:
    """The outcomes with power1 ln S₁ + power2 ln S₂ > level. By default, all."""

    power1: float = 0.0
    power2: float = 0.0
    level: float = -math.inf

    @property
    def complement(self) -> "HalfPlane":
        return HalfPlane(-self.power1, -self.power2, -self.level)

    def moments(self, terms: SpreadTerms) -> tuple[Floats, Floats]:
        """The mean and the deviation of its left-hand side."""
        first = np.log(np.maximum(terms.forward1, TINY)) - terms.deviation1**2 / 2
        second = np.log(np.maximum(terms.forward2, TINY)) - terms.deviation2**2 / 2
        return self.power1 * first + self.power2 * second, terms.deviation_of(self.power1, self.power2)


EVERYWHERE = HalfPlane()


def exercise_chances(terms: SpreadTerms, within: HalfPlane = EVERYWHERE) -> Floats:
    """The chance of exercise inside `within`, under the measures of S₁, S₂ and cash, along a new first axis."""
    rows, shape = terms.rows()
    out, plane = np.empty((len(rows), 3)), floats([within.power1, within.power2, within.level])
    in_parallel(lambda start, stop: _fill(out[start:stop], rows[start:stop], plane), len(rows), 500)
    return out.T.reshape(3, *shape)


def spread_value(terms: SpreadTerms, within: HalfPlane = EVERYWHERE) -> Floats:
    """Undiscounted; NaN where a forward is negative."""
    return np.maximum(terms.value_from(exercise_chances(terms, within)), 0.0)


def forward_deltas(terms: SpreadTerms, within: HalfPlane = EVERYWHERE) -> Floats:
    """The derivatives of `spread_value` by the two forwards, along a new first axis."""
    chances = exercise_chances(terms, within)
    first, second = terms.sign * chances[0], -terms.sign * chances[1]
    if math.isfinite(within.level):
        jump = _value_on_edge(terms, within)
        first = first + within.power1 * jump / np.maximum(terms.forward1, TINY)
        second = second + within.power2 * jump / np.maximum(terms.forward2, TINY)
    return np.stack([first, second])


def _value_on_edge(terms: SpreadTerms, within: HalfPlane) -> Floats:
    """The density of the half-plane's edge times the mean payoff on it, where one normal drives both prices."""
    mean, deviation = within.moments(terms)
    z = np.clip((within.level - mean) / deviation, -40, 40)
    first, second = (each / deviation for each in terms.covariances_with(within.power1, within.power2))
    area = terms.deviation1 * terms.deviation2 * np.sqrt(1 - terms.correlation**2) / deviation
    on_edge = replace(
        terms,
        forward1=terms.forward1 * np.exp(first * z - first**2 / 2),
        forward2=terms.forward2 * np.exp(second * z - second**2 / 2),
        deviation1=abs(within.power2) * area,
        deviation2=abs(within.power1) * area,
        correlation=floats(-1.0 if within.power1 * within.power2 > 0 else 1.0),
    )
    return floats(spread_value(on_edge) * _DENSITY * np.exp(-(z**2) / 2) / deviation)


@kernel
def normal_between(low: float, high: float) -> float:
    """Φ(high) − Φ(low), accurate in both tails; 0 if the interval is empty."""
    if not low < high:
        return 0.0
    if low + high < 0:
        low, high = -high, -low
    beyond = 0.0 if high > 38.0 else math.erfc(high * _ROOT_HALF)
    return 0.5 * (math.erfc(low * _ROOT_HALF) - beyond)


@kernel
def edge_of_exercise(
    level: float, slope: float, second: float, rise: float, strike: float, start: float, stop: float
) -> float:
    """The first y on the way from `start` to `stop` with exp(level + slope y) ≥ strike + second exp(rise y).

    It is `stop` if there is none. For a strike of zero or more the difference of the logarithms is concave, so
    Newton's method approaches the root from outside and cannot overshoot.
    """
    y, way = start, 1.0 if stop > start else -1.0
    for _ in range(200):
        leg = second * math.exp(rise * y)
        short = math.log(strike + leg) - level - slope * y
        if short <= 0:
            break
        gain = way * (slope - rise * leg / (strike + leg))
        if gain <= 0 or short >= gain * way * (stop - y):
            return stop
        y += way * short / gain
        if short < 1e-14 * gain:
            break
    return y


@kernel
def _interval(shape: Floats, y: float) -> tuple[float, float, float, float]:
    """Given y: the ends of the interval of x that counts, and the x at the edges of exercise and the half-plane."""
    level, slope, own, second, rise, strike, sign, across, along, bound = shape
    short = math.log(strike + second * math.exp(rise * y)) - level - slope * y
    exercise = short / own if own > 0 else math.copysign(math.inf, short)
    low, high = (exercise, math.inf) if sign > 0 else (-math.inf, exercise)
    needed = bound - along * y
    edge = needed / across if across != 0 else math.copysign(math.inf, needed)
    return (max(low, edge), high, exercise, edge) if across >= 0 else (low, min(high, edge), exercise, edge)


@kernel
def _add_node(out: Floats, shape: Floats, y: float, weight: float) -> None:
    slope, own, rise = shape[1], shape[2], shape[4]
    low, high, _, _ = _interval(shape, y)
    chance, weight = normal_between(low, high), weight * _DENSITY
    out[0] += weight * math.exp(-0.5 * (y - slope) ** 2) * normal_between(low - own, high - own)
    out[1] += weight * math.exp(-0.5 * (y - rise) ** 2) * chance
    out[2] += weight * math.exp(-0.5 * y * y) * chance


@kernel
def _add_piece(out: Floats, shape: Floats, start: float, stop: float) -> None:
    """A stretch of y without a kink, in panels as narrow as the edges in sight are steep."""
    _, slope, own, second, rise, strike, _, across, along, _ = shape
    low, high, exercise, edge = _interval(shape, (start + stop) / 2)
    steep = -1.0
    if -REACH < exercise < REACH + own:
        for y in (start, stop):
            leg = second * math.exp(rise * y)
            steep = max(steep, rise, abs(slope - rise * leg / (strike + leg)) / own)
    if -REACH < edge < REACH + own:
        steep = max(steep, abs(along / across))
    if steep < 0:
        if low < 0 < high:
            out[0] += normal_between(start - slope, stop - slope)
            out[1] += normal_between(start - rise, stop - rise)
            out[2] += normal_between(start, stop)
        return
    panels = int(min((stop - start) * math.hypot(1.0, steep) / _PANEL, _MOST_PANELS)) + 1
    half = (stop - start) / (2 * panels)
    for panel in range(panels):
        for node in range(len(_NODES)):
            _add_node(out, shape, start + half * (2 * panel + 1 + _NODES[node]), half * _WEIGHTS[node])


@kernel
def _integrate(out: Floats, shape: Floats, cuts: Floats) -> None:
    level, slope, own, second, rise, strike, _, across, along, bound = shape
    start, stop = min(0.0, slope) - REACH, max(slope, rise) + REACH
    if bound == -math.inf and own > 0:
        step = _STEP / math.hypot(math.hypot(1.0, 2 * rise), max(abs(slope), abs(slope - rise)) / own)
        if stop - start < _MOST_STEPS * step:
            for node in range(int((stop - start) / step) + 2):
                _add_node(out, shape, start + node * step, step)
            return
    cuts[:] = stop
    for n, x in enumerate((-REACH, REACH + own)):
        cuts[3 * n] = edge_of_exercise(level + own * x, slope, second, rise, strike, start, stop)
        cuts[3 * n + 1] = edge_of_exercise(level + own * x, slope, second, rise, strike, stop, start)
        if along != 0:
            cuts[3 * n + 2] = (bound - across * x) / along
    if across != 0 and math.isfinite(bound):
        level, slope = level + own * bound / across, slope - own * along / across
        cuts[6] = edge_of_exercise(level, slope, second, rise, strike, start, stop)
        cuts[7] = edge_of_exercise(level, slope, second, rise, strike, stop, start)
    while start < stop:
        end = stop
        for cut in cuts:
            if cut > start:
                end = min(end, cut)
        _add_piece(out, shape, start, end)
        start = end


@kernel
def _fill(out: Floats, rows: Floats, plane: Floats) -> None:
    shape, cuts = np.empty(10), np.empty(8)
    for row in range(len(rows)):
        f1, f2, strike, s1, s2, rho, sign = rows[row]
        w1, w2, bound = plane
        if not (f1 >= 0 and f2 >= 0 and math.isfinite(f1 + f2 + strike + s1 + s2 + rho)):
            out[row] = math.nan
            continue
        swap = strike < 0
        if swap:
            f1, f2, strike, s1, s2, sign, w1, w2 = f2, f1, -strike, s2, s1, -sign, w2, w1
        level, second = math.log(max(f1, TINY)) - s1 * s1 / 2, max(f2, TINY) * math.exp(-s2 * s2 / 2)
        own = s1 * math.sqrt(1 - rho * rho)
        shape[0], shape[1], shape[2], shape[3], shape[4] = level, rho * s1, own, second, s2
        shape[5], shape[6], shape[7], shape[8] = strike, sign, w1 * own, w1 * rho * s1 + w2 * s2
        shape[9] = bound - w1 * level - w2 * math.log(second)
        out[row] = 0.0
        _integrate(out[row], shape, cuts)
        if swap:
            out[row, 0], out[row, 1] = out[row, 1], out[row, 0]
