"""Heston's model: dv = κ (θ − v) dt + ξ √v dW, with correlation ρ between W and the price."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expm1, log1p

from margrave_core.arrays import Complexes, Floats, floats
from margrave_core.errors import ConvergenceError

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_OCTAVES = np.append(0.0, 2.0 ** np.arange(-1, 30))
# Sixteen Gauss–Legendre nodes follow this much change in the exponent to rounding error.
_CHANGE_PER_PANEL = 14.0
_MOST_PANELS = 60_000
_NODES_AT_ONCE = 1024
_STATES_AT_ONCE = 512
# The exact variance step divides by ξ.
_LEAST_XI = 1e-6
_LONGEST_STEP = 0.02
_LEAST_STEPS = 8


@dataclass(frozen=True)
class VarianceProcess:
    kappa: float
    theta: float
    xi: float
    rho: float

    def exponent(self, u: Complexes, t: float) -> tuple[Complexes, Complexes]:
        """A and B of E[exp(iuX_t)] = exp(A + B v₀).

        Only exp(−dt) appears, so the logarithm stays on its principal branch and nothing overflows.
        """
        s = u * (u + 1j)
        beta = self.kappa - 1j * self.rho * self.xi * u
        d = np.sqrt(beta * beta + self.xi**2 * s)
        with np.errstate(divide="ignore", invalid="ignore"):
            # (β − d)/ξ², in whichever form does not cancel.
            root = np.where(np.abs(beta + d) > np.abs(beta - d), -s / (beta + d), (beta - d) / self.xi**2)
            spent = np.where(d == 0, t, -expm1(-d * t) / d)
            z = self.xi**2 * root * spent / 2
            a = self.kappa * self.theta * root * (t - spent * np.where(z == 0, 1.0, log1p(z) / z))
            return np.where(s == 0, 0j, a), np.where(s == 0, 0j, -s * spent / (2 * (1 + z)))

    def explosion_rate(self, p: float) -> float:
        """One over the time at which E[exp(pX)] becomes infinite, for p outside [0, 1]."""
        b = self.rho * self.xi * p - self.kappa
        discriminant = b * b - self.xi**2 * p * (p - 1)
        root = math.sqrt(abs(discriminant))
        if discriminant < 0:
            return root / (2 * math.atan2(root, b))
        if b <= root:
            return 0.0
        return b / 2 if root == 0 else root / (2 * math.atanh(root / b))

    def simulate(
        self, v0: float, times: Floats, paths: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """X and the variance at each of the rising `times`, paths by times."""
        longest = min(
            _LONGEST_STEP, 0.1 / self.kappa, 0.1 / max(self.xi, _LEAST_XI), times[-1] / _LEAST_STEPS
        )
        x, v, found = np.zeros(paths), np.full(paths, v0), np.empty((2, paths, len(times)))
        for number, span in enumerate(np.diff(times, prepend=0.0)):
            steps = math.ceil(span / longest) if span > 0 else 0
            for _ in range(steps):
                change, v = self._step(v, span / steps, rng)
                x += change
            found[:, :, number] = x, v
        return found[0], found[1]

    def _step(self, v: Floats, dt: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The change in X and the new variance.

        The variance is drawn from its exact law and integrated by the trapezoid rule. The drift is set so
        that E[exp ΔX] is exactly 1.
        """
        xi = max(self.xi, _LEAST_XI)
        scale = -(xi**2) * math.expm1(-self.kappa * dt) / (4 * self.kappa)
        freedom, kept = 4 * self.kappa * self.theta / xi**2, v * math.exp(-self.kappa * dt)
        later = scale * rng.noncentral_chisquare(freedom, kept / scale)
        own = (1 - self.rho**2) * dt * (v + later) / 2
        slope = self.rho / xi * (1 + self.kappa * dt / 2) - self.rho**2 * dt / 4
        log_mean = slope * kept / (1 - 2 * slope * scale) - freedom / 2 * math.log1p(-2 * slope * scale)
        return slope * later - log_mean - own / 2 + np.sqrt(own) * rng.standard_normal(len(v)), later

    def values(
        self, forwards: Floats, variances: Floats, strikes: Floats, signs: Floats, t: float, tolerance: float
    ) -> Floats:
        """Undiscounted calls (sign 1) and puts (−1), strikes by states; a state is a forward and a variance.

        Lewis's formula: a call is F − m and a put K − m, where
        m = E[min(S, K)] = √(FK)/π ∫ Re[(F/K)^{iu} φ(u − i/2)] / (u² + 1/4) du over u > 0.
        `tolerance` is relative to √(FK).
        """
        least = np.minimum(forwards, strikes[:, None])
        struck = strikes > 0
        if t > 0 and struck.any():
            alive = np.flatnonzero(forwards > 0)
            # States of like variance need a like range of integration.
            order = alive[np.argsort(variances[alive], kind="stable")]
            for start in range(0, len(order), _STATES_AT_ONCE):
                states = order[start : start + _STATES_AT_ONCE]
                cells = np.flatnonzero(struck)[:, None], states
                found = self._expected_least(
                    forwards[states], variances[states], strikes[struck], t, tolerance
                )
                least[cells] = np.clip(found, 0.0, least[cells])
        return floats(np.where(signs[:, None] > 0, forwards, strikes[:, None]) - least)

    def _expected_least(
        self, forwards: Floats, variances: Floats, strikes: Floats, t: float, tolerance: float
    ) -> Floats:
        x, k = np.log(forwards / forwards[0]), np.log(strikes / forwards[0])
        reach = max(x.max() - k.min(), k.max() - x.min())
        nodes, weights = self._rule(variances, reach, t, tolerance)
        total = np.zeros((len(k), len(x)))
        for start in range(0, len(nodes), _NODES_AT_ONCE):
            u, weight = nodes[start : start + _NODES_AT_ONCE], weights[start : start + _NODES_AT_ONCE]
            a, b = self.exponent(u.astype(np.complex128) - 0.5j, t)
            # The integrand is a factor per strike times a factor per state, so the sum is a matrix product.
            of_state = np.exp(a[:, None] + np.outer(b, variances) + 1j * np.outer(u, x))
            total += ((np.exp(-1j * np.outer(k, u)) * (weight / (u * u + 0.25))) @ of_state).real
        return floats(np.sqrt(np.outer(strikes, forwards)) * total / np.pi)

    def _rule(self, variances: Floats, reach: float, t: float, tolerance: float) -> tuple[Floats, Floats]:
        """Each octave of u is cut into as many panels as its oscillation and decay need."""
        a, b = self.exponent(_OCTAVES - 0.5j, t)
        low, high = variances.min(), variances.max()
        exponents = a + np.outer([low, np.sqrt(low * high), high], b)
        matters = np.exp(exponents.real[:, :-1]) > tolerance * _OCTAVES[:-1]
        change = (np.abs(np.diff(exponents)) * matters).max(axis=0) + reach * np.diff(_OCTAVES)
        panels = (np.ceil(change / _CHANGE_PER_PANEL) * matters.any(axis=0)).astype(np.int64)
        if panels.sum() > _MOST_PANELS or matters[:, -1].any():
            raise ConvergenceError(
                f"Heston's integral decays too slowly at variance {low:.3g}, xi {self.xi:g} and rho {self.rho:g} "
                f"over {t:.3g} years. Use a rho further from ±1, a smaller xi or a larger tolerance."
            )
        widths = np.repeat(np.diff(_OCTAVES) / np.maximum(panels, 1), panels)[:, None]
        starts = np.cumsum(widths, axis=0) - widths
        return (starts + widths * (_NODES + 1) / 2).ravel(), (widths * _WEIGHTS / 2).ravel()
