"""Spread options exercised by a rule that is linear in the log prices, which gives closed forms.

A rule exercises a call when a standard normal U exceeds −d. If cᵢ is the covariance of U with ln Sᵢ, Maksimov's
Lemma 1 makes the call worth F₁ Φ(d + c₁) − F₂ Φ(d + c₂) − K Φ(d).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, owens_t

from margrave_core.arrays import Flags, Floats, floats
from margrave_core.numerics.compiled import in_parallel, kernel
from margrave_core.numerics.spread import (
    EVERYWHERE,
    REACH,
    TINY,
    HalfPlane,
    SpreadTerms,
    edge_of_exercise,
    normal_between,
)

_FAR = 40.0
_ANGLES, _REFINEMENTS = 24, 30
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Rule:
    d: Floats
    shift1: Floats
    shift2: Floats

    def chances(self, terms: SpreadTerms, within: HalfPlane = EVERYWHERE) -> Floats:
        """As `exercise_chances`. Inside a half-plane these are the Φ² of Maksimov's (3.3) and (3.4)."""
        x = terms.sign * (
            self.d + np.stack(np.broadcast_arrays(self.shift1, self.shift2, 0 * self.d * terms.sign))
        )
        if math.isinf(within.level):
            return floats(ndtr(x) * (within.level < 0))
        mean, deviation = within.moments(terms)
        first, second = terms.covariances_with(within.power1, within.power2)
        y = np.stack([mean + first, mean + second, mean]) - within.level
        together = terms.sign * (within.power1 * self.shift1 + within.power2 * self.shift2) / deviation
        return bivariate_normal(x, y / deviation, together)

    def value(self, terms: SpreadTerms) -> Floats:
        """Undiscounted. Always or never exercising are rules too, so it is at least the intrinsic value."""
        return np.maximum(terms.value_from(self.chances(terms)), terms.intrinsic)


def _over(numerator: Floats, deviation: Floats) -> Floats:
    """A number of deviations, which is very large when nothing is random."""
    return floats(np.clip(numerator / np.maximum(deviation, TINY), -1e6, 1e6))


def far_below_zero(terms: SpreadTerms) -> Flags:
    """Where F₂ + K is too small to stand for a lognormal price, and the legs must be swapped first."""
    return terms.strike < -terms.forward2 / 4


def power_rule(terms: SpreadTerms) -> Rule:
    """Bjerksund and Stensland's S₁ > a S₂ᵇ / E S₂ᵇ, with a = F₂ + K and b = F₂ / a."""
    swap = far_below_zero(terms)
    own = terms.swapped(swap)
    a = np.maximum(own.forward2 + own.strike, TINY)
    b = own.forward2 / a
    deviation = own.deviation_of(1.0, -b)
    mean = np.log(np.maximum(own.forward1, TINY) / a) + ((b * own.deviation2) ** 2 - own.deviation1**2) / 2
    d = _over(mean, deviation)
    first, second = (_over(each, deviation) * (deviation > 0) for each in own.covariances_with(1.0, -b))
    return Rule(np.where(swap, -d, d), np.where(swap, -second, first), np.where(swap, -first, second))


def spread_deviation(terms: SpreadTerms) -> Floats:
    """The exact standard deviation of S₁ − S₂."""
    variance = (
        terms.forward1**2 * np.expm1(terms.deviation1**2)
        + terms.forward2**2 * np.expm1(terms.deviation2**2)
        - 2 * terms.forward1 * terms.forward2 * np.expm1(terms.covariance)
    )
    return np.sqrt(np.maximum(variance, 0.0))


def normal_rule(terms: SpreadTerms) -> Rule:
    """Maksimov's (2.12): S₁ − S₂ is taken as normal, with its exact mean and variance."""
    deviation = spread_deviation(terms)
    shifts = terms.covariances_with(terms.forward1, -terms.forward2)
    first, second = (_over(each, deviation) * (deviation > 0) for each in shifts)
    return Rule(_over(terms.gap, deviation), first, second)


def best_rule_value(terms: SpreadTerms) -> Floats:
    """The undiscounted value under the best of all such rules."""
    own = terms.swapped(terms.strike < 0)
    rule = power_rule(own)
    # The angle of Bjerksund and Stensland's U from the normal that drives S₂.
    cosine = np.clip(_over(rule.shift2, own.deviation2), -1, 1)
    rows, shape = own.rows(np.arccos(cosine))
    calls = np.empty(len(rows))
    in_parallel(lambda start, stop: _fill_best(calls[start:stop], rows[start:stop]), len(rows), 2000)
    found = calls.reshape(shape) - (own.sign < 0) * own.gap
    return np.maximum(found, power_rule(terms).value(terms))


@kernel
def _call_along(row: Floats, angle: float) -> float:
    """For a direction of U, the best d is where the mean payoff given U turns positive."""
    f1, f2, strike, s1, s2, rho = max(row[0], TINY), max(row[1], TINY), row[2], row[3], row[4], row[5]
    c1, c2 = s1 * (rho * math.cos(angle) + math.sqrt(1 - rho * rho) * math.sin(angle)), s2 * math.cos(angle)
    reach = REACH + max(s1, s2)
    u = edge_of_exercise(
        math.log(f1) - c1 * c1 / 2, c1, f2 * math.exp(-c2 * c2 / 2), c2, strike, -reach, reach
    )
    value: float = (
        f1 * normal_between(u - c1, math.inf)
        - f2 * normal_between(u - c2, math.inf)
        - strike * normal_between(u, math.inf)
    )
    return value


@kernel
def _fill_best(out: Floats, rows: Floats) -> None:
    """A scan round the circle, then golden sections."""
    width = 2 * math.pi / _ANGLES
    for n in range(len(rows)):
        row, best, centre = rows[n], -math.inf, 0.0
        for turn in range(_ANGLES):
            value = _call_along(row, row[7] + turn * width)
            if value > best:
                best, centre = value, row[7] + turn * width
        near, far = centre - width, centre + width
        for _ in range(_REFINEMENTS):
            if abs(far - centre) < abs(near - centre):
                near, far = far, near
            trial = far + _GOLDEN * (centre - far)
            value = _call_along(row, trial)
            if value > best:
                near, centre, best = centre, trial, value
            else:
                far = trial
        out[n] = best


def bivariate_normal(x: Floats, y: Floats, correlation: Floats) -> Floats:
    """P(X < x, Y < y) for standard normals, by Owen's T function."""
    x, y = (np.where(each == 0, TINY, np.clip(each, -_FAR, _FAR)) for each in (x, y))
    rho = np.clip(correlation, -1 + 1e-15, 1 - 1e-15)
    root = np.sqrt(1 - rho**2)
    owen = owens_t(x, (y - rho * x) / (x * root)) + owens_t(y, (x - rho * y) / (y * root))
    return floats(np.clip((ndtr(x) + ndtr(y) - ((x < 0) != (y < 0))) / 2 - owen, 0.0, 1.0))
