"""Wiener–Hopf factors: q/(q + ψ) = φ⁺ φ⁻, where ψ is minus the exponent.

φ⁺ and φ⁻ are the characteristic functions of the maximum and the minimum of X up to an independent
exponential time of rate q. With l = ln(q/(q + ψ)), and contours that pass below and above u,

    ln φ^±(u) = ± (1/2πi) ∫ l(v) u / (v (v − u)) dv.

After Boyarchenko and Levendorskiĭ, the contours leave the real axis, so that the trapezoid rule converges
exponentially. Here they are rays from 0 with geometric nodes, which makes the integral a convolution.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from margrave_core.arrays import Complexes, Floats, floats
from margrave_core.errors import ConvergenceError
from margrave_core.numerics.levy_process import Process

# ln(|u| × spread): the span of the nodes, and up to where that span makes the factors accurate.
_LOWEST, _HIGHEST_TRUSTED, _HIGHEST = -25.0, 24.0, 42.0
_WIDEST_ANGLE = 0.36
_NARROWEST_ANGLE = 0.004
_MOST_CELLS = 4_000_000
_STEP_PER_ANGLE = 0.26
_IDENTITY_ERROR = 1e-8
_ORIENTATION = np.array([[1.0], [-1.0]])


def gaussian_factors(sigma: float, drift: float, q: complex, u: ArrayLike) -> tuple[Complexes, Complexes]:
    """φ⁺(u) and φ⁻(u) of drift × t + σW: both extremes are exponential."""
    root, iu = np.sqrt(drift**2 + 2 * sigma**2 * complex(q)), 1j * np.asarray(u)
    up, down = (root - drift) / sigma**2, (root + drift) / sigma**2
    return up / (up - iu), down / (down + iu)


def kou_factors(
    sigma: float, drift: float, up: tuple[float, float], down: tuple[float, float], q: complex, u: ArrayLike
) -> tuple[Complexes, Complexes]:
    """φ⁺(u) and φ⁻(u) with exponential jumps. `up` and `down` are each (intensity, rate of the size).

    φ⁺ is built on the rate of the upward jumps; the lecture prints the two rates the other way round.
    """
    p, iu = np.polynomial.Polynomial([0.0, 1.0]), 1j * np.asarray(u)
    rising, falling = up[1] - p, down[1] + p
    jumps = up[0] * p * falling - down[0] * p * rising
    roots = ((sigma**2 / 2 * p**2 + drift * p - q) * rising * falling + jumps).trim().roots()
    plus, minus = (
        np.prod([root / (root - iu) for root in roots[side * roots.real > 0]], axis=0) for side in (1, -1)
    )
    return (1 - iu / up[1]) * plus, (1 + iu / down[1]) * minus


@dataclass(frozen=True, eq=False)
class ContourFactors:
    """The factors for several q, on the rays `angle` below (side −1) and above (side 1) the real axis.

    Arrays on rays are q by (right, left) by nodes.
    """

    process: Process
    q: Complexes
    spread: float
    angle: float

    @classmethod
    def of(cls, process: Process, q: ArrayLike, spread: float) -> "ContourFactors":
        """On the widest rays with no zero of q + ψ near or between them. `spread` is the scale of X."""
        factors = cls(process, np.atleast_1d(np.asarray(q, dtype=np.complex128)), spread, _WIDEST_ANGLE)
        while factors.angle > _NARROWEST_ANGLE and len(factors.q) * len(factors.sizes) < _MOST_CELLS:
            with np.errstate(all="ignore"):
                if factors._clear_of_zeros() and factors._identity_error() < _IDENTITY_ERROR:
                    return factors
            factors = cls(process, factors.q, spread, factors.angle / 1.6)
        raise ConvergenceError(
            "the Wiener–Hopf factors could not be computed: the exponent is not regular off the real axis, "
            "as when jumps have almost one size or the drift swamps the volatility."
        )

    @property
    def step(self) -> float:
        return _STEP_PER_ANGLE * self.angle

    @cached_property
    def sizes(self) -> Floats:
        return floats(np.exp(np.arange(_LOWEST, _HIGHEST, self.step)) / self.spread)

    @cached_property
    def trusted(self) -> int:
        """How many of the nodes carry accurate factors."""
        return int((_HIGHEST_TRUSTED - _LOWEST) / self.step)

    def nodes(self, side: float) -> Complexes:
        return np.outer(_directions(side * self.angle), self.sizes)

    def weights(self) -> Complexes:
        """Of du / (2πiu), from left to right."""
        return np.asarray(self.step * _ORIENTATION / (2j * np.pi))

    def _log_ratio(self, u: Complexes) -> Complexes:
        ratio = 1 - self.process.exponent(u.ravel()) / self.q[:, None]
        # Real logarithms and angles are several times as fast as the complex logarithm.
        return np.reshape(-np.log(np.abs(ratio)) - 1j * np.angle(ratio), (len(self.q), *u.shape))

    @cached_property
    def _logs(self) -> dict[float, Complexes]:
        return {side: self._log_ratio(self.nodes(side)) for side in (1.0, -1.0)}

    def _clear_of_zeros(self) -> bool:
        """Whether q + ψ keeps off the negative axis along rays at twice the angle, for the extreme q."""
        q = self.q[
            [np.argmin(np.abs(self.q)), np.argmax(np.abs(np.angle(self.q))), np.argmax(np.abs(self.q))]
        ]
        rays = np.concatenate([_directions(2 * self.angle), _directions(-2 * self.angle)])
        exponent = self.process.exponent(np.outer(rays, self.sizes[: self.trusted]).ravel())
        phases = np.angle(np.subtract.outer(q, exponent)).reshape(-1, self.trusted)
        return bool((np.abs(np.diff(phases)) < np.pi).all())

    def _identity_error(self) -> float:
        """Each factor comes from its own contour, so a zero between them, or a coarse step, shows here."""
        u = np.outer([1, -1], np.geomspace(0.1, 1e4, 12) / self.spread).ravel().astype(np.complex128)
        return float(np.abs(self.log_factor(1, u) + self.log_factor(-1, u) - self._log_ratio(u)).max())

    def log_factor(self, sign: float, u: Complexes) -> Complexes:
        """ln φ⁺ (sign 1) at points u on or above the real axis, or ln φ⁻ on or below it: q by u."""
        kernel = self.weights()[..., None] * u / (self.nodes(-sign)[..., None] - u)
        return np.asarray(sign * self._logs[-sign].reshape(len(self.q), -1) @ kernel.reshape(-1, len(u)))

    def moment(self, p: float) -> Complexes:
        """E[exp(p × maximum)] for p > 0, at each q."""
        u = np.array([-1j * p])
        return np.asarray(np.exp(self._log_ratio(u) - self.log_factor(-1, u))[:, 0])

    def continued(self, sign: float) -> Complexes:
        """φ⁺ on the trusted nodes of the lower rays (sign 1), or φ⁻ on those of the upper rays."""
        logs = self._logs[-sign] + sign * self.across(self._logs[sign], sign)
        return np.asarray(np.exp(logs[..., : self.trusted]))

    def across(self, values: Complexes, side: float) -> Complexes:
        """(1/2πi) ∫ values(v) u / (v (v − u)) dv over the rays of `side`, at each node u of the other side."""
        count = values.shape[-1]
        size = fft.next_fast_len(2 * count)
        turns = np.outer(1 / _directions(-side * self.angle), _directions(side * self.angle))
        kernels = fft.fft(
            self.weights() / (turns[..., None] * np.exp(-self.step * fft.fftfreq(size, 1 / size)) - 1)
        )
        waves = fft.fft(values, size)
        return np.asarray(fft.ifft(waves[:, :1] * kernels[:, 0] + waves[:, 1:] * kernels[:, 1])[..., :count])


def _directions(angle: float) -> Complexes:
    return np.array([np.exp(1j * angle), -np.exp(-1j * angle)])
