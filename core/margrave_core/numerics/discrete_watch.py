"""A level that a Lévy process is watched for on given dates, by Fourier series (Fang and Oosterlee, 2009).

Going back one date multiplies the value's coefficients by the characteristic function. Ending the paths beyond
the level multiplies the value by an indicator, which convolves the coefficients.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from margrave_core.arrays import Complexes, Floats, floats
from margrave_core.errors import ConvergenceError
from margrave_core.numerics.levy_process import Process

_BEYOND_GRID = 1e-12
_FEWEST_WAVES, _MOST_WAVES, _MOST_WORK = 2**9, 2**17, 2**23


@dataclass(frozen=True, eq=False)
class Watch:
    """z is the distance beyond the level: a path ends on the first of `dates` with z ≥ 0.

    It is then paid `at_hit`. One that survives the last date is paid 1 if z lies `within` an interval.
    """

    process: Process
    dates: Floats
    within: tuple[float, float]
    at_hit: float = 0.0
    rate: float = 0.0

    def value(self, z: Floats, accuracy: float) -> Floats:
        """From each starting point. The waves are doubled until two results agree to a hundredth of `accuracy`.

        If the work allowed runs out first, a gap above `accuracy` is refused.
        """
        up, down = (self.process.towards(sign).reach(self.dates[-1], _BEYOND_GRID) for sign in (1, -1))
        low, high = min(z.min(), 0.0) - down, max(z.max(), 0.0) + up
        count, error = _FEWEST_WAVES, np.inf
        values = self._with_waves(z, low, high, count // 2)
        while not error <= accuracy / 100 and count <= min(_MOST_WAVES, _MOST_WORK // len(self.dates)):
            rougher, values = values, self._with_waves(z, low, high, count)
            count, error = 2 * count, np.abs(values - rougher).max()
        if not error <= accuracy:
            raise ConvergenceError(
                f"a barrier on {len(self.dates)} dates is priced to about {error:.0e}, not {accuracy:g}: the "
                "law of one step is too spiked. Set a larger accuracy on the pricer, or use pricer monte-carlo."
            )
        return values

    def _with_waves(self, z: Floats, low: float, high: float, count: int) -> Floats:
        width, size = high - low, 4 * count
        u = 2 * np.pi / width * np.arange(2 * count)

        def indicator(start: float, stop: float) -> Complexes:
            start, stop = np.clip([start, max(start, stop)], low, high) - low
            waves = (np.exp(-1j * u[1:] * start) - np.exp(-1j * u[1:] * stop)) / (1j * u[1:])
            return np.asarray(np.append(stop - start, waves) / width, dtype=np.complex128)

        alive, ended = (
            fft.irfft(indicator(low, 0.0), size, norm="forward"),
            self.at_hit * indicator(0.0, high)[:count],
        )
        exponent = self.process.exponent(np.asarray(u[:count], dtype=np.complex128)) - self.rate
        # The filter changes nothing where φ has died out, and confines the ringing where it has not.
        smooth = np.exp(-36 * (np.arange(count) / count) ** 12)
        coefficients = indicator(self.within[0], min(self.within[1], 0.0))[:count] + ended
        for step in np.diff(self.dates)[::-1]:
            values = fft.irfft(coefficients * np.exp(step * exponent) * smooth, size, norm="forward")
            coefficients = fft.rfft(values * alive, norm="forward")[:count] + ended
        values = fft.irfft(coefficients * np.exp(self.dates[0] * exponent) * smooth, 2 * size, norm="forward")
        return floats(CubicSpline(np.linspace(low, high, 2 * size, endpoint=False), values)(z))
