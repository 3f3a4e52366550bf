"""The law of X_t from its characteristic function φ, by Fourier inversion.

`RayLaw` turns Gil-Pelaez's integral by an angle θ into the half-plane where exp(−iux) decays:

    P(X > x) = 1/2 + θ/π + (1/π) ∫ Im[φ(u) exp(−iux)] d ln|u|,   u = |u| exp(iθ).

It then converges quickly even where φ hardly decays, as over one day of a pure jump process.
`GridLaw` is the FFT method of Kudryavtsev's lecture, section 3.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from margrave_core.arrays import Complexes, Floats, floats
from margrave_core.errors import ConvergenceError
from margrave_core.numerics.levy_process import Process

_NEGLIGIBLE_LOG = -38.0
_MOST_GROWTH = 3.0
_ANGLES = (0.4, 0.1, 0.025, 0.0)
_MOST_HALVINGS = 9
_MOST_DIRECT_POINTS, _KNOTS_PER_E_FOLD = 2000, 64
_LEAST_TAIL_PER_ERROR = 99
_TILE_CELLS = 500_000
_MOST_FFT_POINTS = 2**22
# In spreads: the highest frequency used, and the least distance from a spike of the law that it resolves.
_HIGHEST_FREQUENCY = 1e13
_LEAST_DISTANCE = 1e-9


class Tail(ABC):
    """The upper tail of a variable Y: X_t, or the maximum of X up to time t, with errors of about `accuracy`."""

    def __init__(self, process: Process, t: float, accuracy: float = 1e-11) -> None:
        self.process, self.t, self.accuracy = process, t, accuracy

    @abstractmethod
    def survival(self, x: ArrayLike) -> Floats:
        """P(Y > x)."""

    @abstractmethod
    def excess(self, x: ArrayLike, p: float) -> Floats:
        """∫ exp(pz) P(Y > z) dz from x upwards, which is E[exp(pY) − exp(px); Y > x] / p."""

    def distribution(self, x: ArrayLike) -> Floats:
        return 1 - self.survival(x)

    def level(self, probability: float, at_least: float | None = None) -> float:
        """The least x with P(Y > x) ≤ `probability`. `at_least` is a known lower bound on it."""
        low = -self.process.towards(-1).reach(self.t, (1 - probability) / 2) if at_least is None else at_least
        high = self.process.reach(self.t, probability / 2)

        def gap(x: float) -> float:
            return float(self.survival(x)) - probability

        if probability < _LEAST_TAIL_PER_ERROR * self.accuracy or not gap(high) < 0:
            raise ConvergenceError(
                f"a tail probability of {probability:g} is too small for an inversion good to {self.accuracy:g}. "
                "Lower the confidence."
            )
        if gap(low) <= 0:
            return low
        return float(brentq(gap, low, high, xtol=1e-13 * (high - low), maxiter=200))


class Law(Tail):
    """The law of X_t."""

    @abstractmethod
    def density(self, x: ArrayLike) -> Floats:
        """The density of X_t."""

    def excess(self, x: ArrayLike, p: float) -> Floats:
        tilted = type(self)(self.process.tilted(p), self.t, self.accuracy)
        mean = np.exp(self.t * self.process.cumulant(p))
        return floats((mean * tilted.survival(x) - np.exp(p * floats(x)) * self.survival(x)) / p)


def ray_nodes(spread: float, highest: float, step: float) -> tuple[Floats, Floats]:
    """Frequencies up to `highest` and their weights in d ln|u|, thinning out doubly exponentially towards 0."""
    unit = 1 / (50 * spread)
    s = np.arange(-3.6, np.log(highest / unit) + step, step)
    return unit * np.exp(s - np.exp(-s)), step * (1 + np.exp(-s))


class RayLaw(Law):
    """The step is halved, and the angle narrowed, until two steps agree to `accuracy`."""

    def __init__(self, process: Process, t: float, accuracy: float = 1e-11) -> None:
        super().__init__(process, t, accuracy)
        self.spread = process.spread(t)
        u = np.geomspace(1, _HIGHEST_FREQUENCY, 150) / self.spread
        logs = t * process.on_real_axis(u)
        last = int(np.flatnonzero(logs.real > _NEGLIGIBLE_LOG).max(initial=0))
        self._spiked = last == len(u) - 1
        self._cutoff = float(u[last])
        # The phase of φ where it dies out tells on which side of the real axis each x needs its ray.
        self.centre = float(logs[last].imag / u[last])
        self._rays: dict[tuple[float, int], tuple[Complexes, Complexes, Floats] | None] = {}

    def survival(self, x: ArrayLike) -> Floats:
        return np.clip(self._inverted(floats(x), density=False), 0.0, 1.0)

    def survival_of_many(self, x: Floats) -> Floats:
        """As `survival`, but many points are read off splines in the log distance from the centre, to 1e-8."""
        if x.size < _MOST_DIRECT_POINTS:
            return self.survival(x)
        logs = np.log(np.maximum(np.abs(x - self.centre), _LEAST_DISTANCE * self.spread))
        knots = np.arange(logs.min() - 0.1, logs.max() + 0.1, 1 / _KNOTS_PER_E_FOLD)
        above, below = (
            CubicSpline(knots, self.survival(self.centre + side * np.exp(knots))) for side in (1, -1)
        )
        return floats(np.clip(np.where(x >= self.centre, above(logs), below(logs)), 0.0, 1.0))

    def density(self, x: ArrayLike) -> Floats:
        return np.maximum(self._inverted(floats(x), density=True), 0.0) / self.spread

    def _inverted(self, x: Floats, density: bool) -> Floats:
        distance, out = x.ravel() - self.centre, np.empty(x.size)
        for side, chosen in ((1.0, distance >= 0), (-1.0, ~(distance >= 0))):
            if chosen.any():
                least = _LEAST_DISTANCE * self.spread if self._spiked else 0.0
                out[chosen] = self._on_side(side * np.maximum(side * distance[chosen], least), side, density)
        return out.reshape(x.shape)

    def _on_side(self, distance: Floats, side: float, density: bool) -> Floats:
        for angle in _ANGLES:
            out, todo = np.empty(len(distance)), np.arange(len(distance))
            for halvings in range(_MOST_HALVINGS):
                if (ray := self._ray(-side * angle, halvings)) is None:
                    break
                tiles = np.array_split(todo, min(len(todo), 1 + len(todo) * len(ray[0]) // _TILE_CELLS))
                out[todo], errors = np.hstack([self._sums(ray, distance[tile], density) for tile in tiles])
                if not len(todo := todo[~(errors <= self.accuracy)]):
                    return out if density else out + 0.5 - side * angle / np.pi
        raise ConvergenceError(
            f"Fourier inversion over {self.t:g} years did not reach {self.accuracy:g}. "
            "The law may lie on a lattice: give the model a diffusion, or jumps of varying size."
        )

    def _ray(self, angle: float, halvings: int) -> tuple[Complexes, Complexes, Floats] | None:
        """Nodes, the centred ln φ at them, and weights; None if φ grows along this ray."""
        if (key := (angle, halvings)) not in self._rays:
            highest = self._cutoff * (1 if self._spiked else 1e3)
            size, weights = ray_nodes(self.spread, highest, 0.08 / 2**halvings)
            u = size * np.exp(1j * angle)
            with np.errstate(over="ignore", invalid="ignore"):
                logs = self.t * self.process.exponent(u) - 1j * u * self.centre
            dead = np.flatnonzero((size > self._cutoff) & (logs.real < _NEGLIGIBLE_LOG + 6))
            stop = int(dead[0]) + 1 if len(dead) else len(u)
            # Far out, the error of the centre shows as growth, which the least distance outweighs.
            slack = _LEAST_DISTANCE * self.spread * np.abs(u.imag[:stop]) / 10 * self._spiked
            usable = (logs.real[:stop] < _MOST_GROWTH + slack).all() and (
                len(dead) or (self._spiked and angle)
            )
            self._rays[key] = (u[:stop], logs[:stop], weights[:stop]) if usable else None
        return self._rays[key]

    def _sums(self, ray: tuple[Complexes, Complexes, Floats], distance: Floats, density: bool) -> Floats:
        """The integrals, and how far beyond rounding they lie from those with twice the step."""
        u, logs, weights = ray
        terms = np.exp(logs - 1j * np.outer(distance, u))
        factors = weights / np.pi * (1j * u * self.spread if density else 1 + 0j)
        fine, coarse = (terms @ factors).imag, 2 * (terms[:, ::2] @ factors[::2]).imag
        rounding = 4e-15 * (np.abs(terms) @ (np.abs(factors) * (1 + np.abs(u) * self.spread)))
        return floats([fine, np.abs(fine - coarse) - rounding])


class GridLaw(Law):
    """One FFT gives the whole law. The grid's width comes from the tails, and its step from the decay of φ."""

    @cached_property
    def grid(self) -> tuple[Floats, Floats, Floats]:
        """Points, with the density and P(X > x) at them."""
        process, t = self.process, self.t
        low, high = -process.towards(-1).reach(t, self.accuracy / 10), process.reach(t, self.accuracy / 10)
        width = high - low
        trial = np.geomspace(1, 4 * _MOST_FFT_POINTS, 400) * np.pi / width
        size = np.exp(t * process.on_real_axis(trial).real)
        # What a cubic between points misses of a wave grows as the fourth power of its frequency.
        errors = np.minimum((trial / trial[:, None]) ** 4, 1.0) @ size * np.log(trial[1] / trial[0])
        count = 2 ** int(
            np.ceil(np.log2(trial[errors > self.accuracy].max(initial=trial[0]) * width / np.pi + 64))
        )
        if count > _MOST_FFT_POINTS:
            raise ConvergenceError(
                f"an FFT needs more than {_MOST_FFT_POINTS:,} points to reach {self.accuracy:g} over {t:g} years. "
                "Ask for less accuracy, or use the contour method."
            )
        u = 2 * np.pi / width * np.arange(count // 2 + 1)
        waves = np.conj(np.exp(t * process.on_real_axis(u) - 1j * u * low)) * count / width
        integral = fft.irfft(np.append(0, waves[1:] / (1j * u[1:])))
        share = np.arange(count) / count
        return low + width * share, fft.irfft(waves), 1 - share - (integral - integral[0])

    @cached_property
    def _curve(self) -> CubicSpline:
        return CubicSpline(self.grid[0], self.grid[2])

    def survival(self, x: ArrayLike) -> Floats:
        return floats(np.clip(self._curve(np.clip(floats(x), *self.grid[0][[0, -1]])), 0.0, 1.0))

    def density(self, x: ArrayLike) -> Floats:
        return floats(np.maximum(-self._curve(np.clip(floats(x), *self.grid[0][[0, -1]]), 1), 0.0))
