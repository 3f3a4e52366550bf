"""European options from a characteristic function, with the Black–Scholes control (Šiška (15)).

With φ the characteristic function of X = ln(S_t/F), k = ln(K/F) and values undiscounted, in units of F:

    C(k) − C_BS(k) = exp(k/2)/π ∫₀^∞ Re[exp(−iuk) (φ_BS − φ)(u − i/2)] / (u² + 1/4) du.

The paper integrates along Im = −1. The line −1/2 gives the same value and lies inside every model's strip.
The control's variance makes the two functions agree at u = 0.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from margrave_core.arrays import Complexes, Floats, floats
from margrave_core.errors import ConvergenceError
from margrave_core.numerics.black import black_plain
from margrave_core.numerics.legendre_panels import Panels

_PANEL_ACCURACY = 1e-14
_TABLE_ACCURACY = 2e-12
# With more strikes than this, a table in k costs less than an integral for each.
_MOST_INTEGRALS = 600
_MOST_FFT_POINTS = 2**21
_OCTAVES = floats(2.0 ** np.arange(-1, 52))


class FourierPrices:
    """The options of one expiry. `log_characteristic` is u → ln E[exp(iuX)], where E[exp X] = 1."""

    def __init__(self, log_characteristic: Callable[[Complexes], Complexes]) -> None:
        self._log_characteristic = log_characteristic
        self.variance = -8 * float(self._on_line(np.zeros(1))[0].real)
        if not math.isfinite(self.variance):
            raise ConvergenceError("the characteristic function is not finite at these parameters.")

    def time_values(self, k: Floats) -> Floats:
        """The out-of-the-money option at each k, by quadrature, to about 1e-13 (1e-11 from a table)."""
        if self.variance <= 0 or not len(k):
            return np.zeros_like(k)
        if len(k) <= _MOST_INTEGRALS or k.min() == k.max():
            distinct, places = np.unique(k, return_inverse=True)
            return self._with_control(k, self._integrals(distinct)[places])
        # Panels widen away from the money, so that none can step over the narrow peak there.
        marks = math.sqrt(self.variance) * np.concatenate([-_OCTAVES[::-2], _OCTAVES[::2]])
        edges = np.concatenate([[k.min()], marks[(marks > k.min()) & (marks < k.max())], [k.max()]])
        table = Panels.fitted(
            lambda at: self._integrals(at.ravel()).reshape(at.shape), edges, _TABLE_ACCURACY
        )
        return self._with_control(k, table.at(k))

    def time_values_by_fft(self, k: Floats, moment_range: tuple[float, float], accuracy: float) -> Floats:
        """As `time_values`, from one FFT with Simpson's weights (Šiška A.7) on a grid that meets `accuracy`."""
        from scipy.interpolate import make_interp_spline

        if self.variance <= 0 or not len(k):
            return np.zeros_like(k)
        reach = self._reach(moment_range, accuracy / 10)
        # Simpson's rule folds in the values π/η away. The band is oversampled for the interpolation.
        eta = math.pi / (2 * reach)
        points = 2 ** max(10, math.ceil(math.log2(4 * self._cutoff(accuracy) / eta)))
        if points > _MOST_FFT_POINTS:
            raise ConvergenceError(
                f"the characteristic function decays too slowly for an FFT of {_MOST_FFT_POINTS:,} points to "
                f"reach {accuracy:g}. Use the pricer fourier, or a larger accuracy."
            )
        j = np.arange(points)
        simpson = (3 - (-1.0) ** j - (j == 0)) / 3
        integrals = np.fft.fftshift(np.fft.fft(self._integrand(eta * j) * simpson).real) * eta / math.pi
        grid, inside = (j - points // 2) * 2 * math.pi / (points * eta), np.clip(k, -reach, reach)
        first, last = np.searchsorted(grid, [inside.min(), inside.max()])
        near = slice(first - 16, last + 16)
        spline = make_interp_spline(grid[near], integrals[near], k=7)
        return self._with_control(k, np.where(k == inside, spline(inside), 0.0))

    def _on_line(self, u: Floats) -> Complexes:
        with np.errstate(all="ignore"):
            return self._log_characteristic((u.ravel() - 0.5j).astype(np.complex128)).reshape(u.shape)

    def _integrand(self, u: Floats) -> Complexes:
        square = u * u + 0.25
        difference = np.exp(-self.variance * square / 2) - np.exp(self._on_line(u))
        return np.asarray(difference / square, dtype=np.complex128)

    def _with_control(self, k: Floats, integrals: Floats) -> Floats:
        strikes = np.exp(k)
        control = black_plain(1.0, strikes, math.sqrt(self.variance), 1.0, 1.0, np.where(k > 0, 1.0, -1.0))
        # Only rounding can cross the no-arbitrage bounds.
        return floats(np.clip(control + np.sqrt(strikes) * integrals, 0.0, np.minimum(strikes, 1.0)))

    def _cutoff(self, accuracy: float) -> float:
        """A frequency beyond which the integral is below `accuracy`."""
        logs = np.fmax(self._on_line(_OCTAVES).real, -self.variance * _OCTAVES**2 / 2)
        matters = np.flatnonzero(logs - np.log(_OCTAVES) > math.log(accuracy))
        return float(_OCTAVES[min(matters.max(initial=0) + 1, len(_OCTAVES) - 1)])

    def _reach(self, moment_range: tuple[float, float], accuracy: float) -> float:
        """A |k| beyond which the integral is below `accuracy`, by Chernoff's bound."""
        reaches = []
        for pole, edge in zip((0.0, 1.0), moment_range, strict=True):
            p = pole + np.clip(edge - pole, -1e5, 1e5) * np.geomspace(1e-6, 0.99, 80)
            with np.errstate(all="ignore"):
                logs = np.maximum(self._log_characteristic(-1j * p).real, self.variance * p * (p - 1) / 2)
            reaches.append(np.nanmin((logs - math.log(accuracy)) / np.abs(p - 0.5)))
        return float(max(reaches))

    def _carriers(self, nodes: Floats) -> Floats:
        """The rate at which φ turns on each panel. Taking it out leaves a function that is smooth."""
        ends = nodes[:, [0, -1]]
        return floats(np.nan_to_num(np.diff(self._on_line(ends).imag) / np.diff(ends))[:, 0])

    @cached_property
    def _panels(self) -> tuple[Panels, Floats]:
        edges = np.append(0.0, _OCTAVES[self._cutoff(_PANEL_ACCURACY / 10) >= _OCTAVES])
        panels = Panels.fitted(
            lambda u: self._integrand(u) * np.exp(-1j * self._carriers(u)[:, None] * u),
            edges,
            _PANEL_ACCURACY,
            of_area=True,
        )
        return panels, self._carriers(panels.nodes)

    def _integrals(self, k: Floats) -> Floats:
        panels, carriers = self._panels
        return panels.against_waves(k, carriers).real / math.pi
