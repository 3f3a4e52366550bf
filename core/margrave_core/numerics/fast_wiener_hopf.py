"""The fast Wiener–Hopf method of Kudryavtsev's lecture, section 4: factors and operators by FFT.

Two powers Λ^± take out the growth of q + ψ. The logarithm of what remains is expanded in a Fourier series,
whose positive and negative halves give the rest of φ⁺ and φ⁻. The error is of the order of the step.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from margrave_core.arrays import Complexes, Floats, floats
from margrave_core.errors import InputError
from margrave_core.numerics.extremes import RunningMaximum
from margrave_core.numerics.laplace import gaver_stehfest, richardson
from margrave_core.numerics.levy_process import Process

RealLaplaceMethod = Literal["gaver-stehfest", "post-widder"]

_MOST_POINTS = 2**22
_BEYOND_GRID = 1e-8
_CARR_STEPS, _CARR_TERMS = 8, 3


class GridFactors:
    """Symbols on a periodic grid of `count` points (even) `step` apart, at the frequencies `u`."""

    def __init__(self, process: Process, step: float, count: int) -> None:
        self.count = count
        self.u = 2 * np.pi * fft.rfftfreq(count, step)
        self._psi = -process.on_real_axis(self.u)
        # Any rates would do; with these the powers' tails die out well inside the grid.
        rate = 60 / (count * step)
        self._log_rising = np.log(1 - 1j * self.u / rate)

    def whole(self, q: float) -> Complexes:
        """q/(q + ψ), the symbol of the operator ℰ."""
        return q / (q + self._psi)

    def factors(self, q: float) -> tuple[Complexes, Complexes]:
        """φ⁺ and φ⁻, the symbols of ℰ⁺ and ℰ⁻."""
        whole, rising = self.whole(q), self._log_rising
        logs = np.log(np.abs(whole)) + 1j * np.angle(whole)
        # The orders match the slope and phase at the highest frequency, so that the rest is smoothly periodic.
        order = -(logs[-1] - logs[-2]).real / (rising[-1] - rising[-2]).real
        skew = -logs[-1].imag / rising[-1].imag
        up, down = (order + skew) / 2, (order - skew) / 2
        series = fft.irfft(np.conj(logs + up * rising + down * rising.conj()))
        half = self.count // 2
        series[0], series[half], series[half + 1 :] = 0.0, series[half] / 2, 0.0
        plus = np.exp(np.conj(fft.rfft(series)) - series.sum() - up * rising)
        return plus, whole / plus


def expected_present_value(symbol: Complexes, values: Floats) -> Floats:
    """x ↦ E[g(x + Y)], where g has `values` on the grid and Y the characteristic function `symbol`."""
    return floats(fft.irfft(symbol * fft.rfft(values)))


class GridMaximum(RunningMaximum):
    """`probabilities` holds P(M_t > x) at the `levels` 0, step, 2 × step, …"""

    def __init__(
        self,
        process: Process,
        t: float,
        discount: float = 0.0,
        laplace: RealLaplaceMethod = "gaver-stehfest",
        step: float = 0.0002,
    ) -> None:
        super().__init__(process, t)
        reach = max(process.towards(sign).reach(t, _BEYOND_GRID) for sign in (1, -1))
        kept = int(reach / step)
        half = fft.next_fast_len(max(kept, 1) * (1 if laplace == "gaver-stehfest" else 2), real=True)
        if 2 * half > _MOST_POINTS or step > process.spread(t) / 20:
            raise InputError(
                f"a step of {step:g} does not suit this model over {t:g} years. "
                f"Take one between {4 * reach / _MOST_POINTS:.1e} and {process.spread(t) / 20:.1e}."
            )
        grid = GridFactors(process, step, 2 * half)
        # The level lies at the middle point; where the indicator jumps it takes the mean of its two sides.
        passed = np.concatenate([[0.5], np.zeros(half - 1), [0.5], np.ones(half - 1)])
        invert = _by_gaver_stehfest if laplace == "gaver-stehfest" else _by_carr
        self.levels = step * np.arange(kept)
        self.probabilities = invert(grid, passed, t, discount)[half::-1][:kept].copy()
        self.probabilities[0] = 2 * self.probabilities[1] - self.probabilities[2]

    def survival(self, x: ArrayLike) -> Floats:
        inside = np.maximum(np.interp(floats(x), self.levels, self.probabilities, right=0.0), 0.0)
        return np.where(floats(x) > 0, inside, 1.0)

    def excess(self, x: ArrayLike, p: float) -> Floats:
        heights = np.exp(p * self.levels) * self.probabilities
        areas = np.cumsum((heights[1:] + heights[:-1])[::-1])[::-1] * self.levels[1] / 2
        beyond = np.interp(floats(x), self.levels, np.append(areas, 0.0))
        return floats(np.maximum(beyond, 0) - np.expm1(p * np.minimum(floats(x), 0)) / p)


def _by_gaver_stehfest(grid: GridFactors, passed: Floats, t: float, discount: float) -> Floats:
    rule = gaver_stehfest(t).for_growth(max(-discount, 0.0), t)
    symbol = np.zeros(len(grid.u), dtype=np.complex128)
    for q, weight in zip(rule.nodes.real, rule.weights.real, strict=True):
        symbol += weight / q * grid.factors(q + discount)[0]
    return expected_present_value(symbol, passed)


def _by_carr(grid: GridFactors, passed: Floats, t: float, discount: float) -> Floats:
    """Post–Widder as Carr's randomisation: N stages of exponential length, extrapolated in 1/N."""
    total = np.zeros(grid.count)
    for term, weight in enumerate(richardson(_CARR_TERMS), start=1):
        q = term * _CARR_STEPS / t
        plus, minus = grid.factors(q + discount)
        values = passed
        for _ in range(term * _CARR_STEPS):
            waiting = q / (q + discount) * expected_present_value(minus, values)
            values = expected_present_value(plus, passed + (1 - passed) * waiting)
        total += weight * values
    return total
