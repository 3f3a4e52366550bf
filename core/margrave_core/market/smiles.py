"""Implied volatilities by day and expiry, and interpolation between them."""

from dataclasses import dataclass

import numpy as np

from margrave_core.arrays import Dates, Floats, Integers, floats, run_starts
from margrave_core.numerics.compiled import kernel


@kernel
def _on_smile(k: Floats, vols: Floats, target: float) -> float:
    above = int(np.searchsorted(k, target))
    if above == 0 or above == len(k):
        return float(vols[max(above - 1, 0)])
    weight = (target - k[above - 1]) / (k[above] - k[above - 1])
    return float(vols[above - 1] + weight * (vols[above] - vols[above - 1]))


@kernel
def _interpolate(
    out: Floats, days: Integers, times: Floats, starts: Integers, k: Floats, vols: Floats, targets: Floats
) -> None:
    for day in range(len(out)):
        first, stop = days[day], days[day + 1]
        for column in range(targets.shape[1]):
            target, t = targets[0, column], targets[1, column]
            later = first + np.searchsorted(times[first:stop], t)
            a, b = max(later - 1, first), min(later, stop - 1)
            early = _on_smile(k[starts[a] : starts[a + 1]], vols[starts[a] : starts[a + 1]], target)
            if a == b:
                out[day, column] = early
                continue
            late = _on_smile(k[starts[b] : starts[b + 1]], vols[starts[b] : starts[b + 1]], target)
            weight = (t - times[a]) / (times[b] - times[a])
            out[day, column] = np.sqrt(((1 - weight) * early**2 * times[a] + weight * late**2 * times[b]) / t)


@dataclass(frozen=True, eq=False)
class Smiles:
    """Points sorted by date, expiry and log-moneyness.

    Day d has the smiles `day_starts[d]` up to `day_starts[d + 1]`; smile s has life `times[s]` and the
    points `smile_starts[s]` up to `smile_starts[s + 1]`.
    """

    dates: Dates
    day_starts: Integers
    times: Floats
    smile_starts: Integers
    log_moneyness: Floats
    vols: Floats

    @classmethod
    def of(cls, dates: Dates, t: Floats, log_moneyness: Floats, vols: Floats) -> "Smiles":
        """From points in any order. Several at one place are averaged."""
        order = np.lexsort((vols, log_moneyness, t, dates))
        places = run_starts(dates[order], t[order], log_moneyness[order])
        means = np.add.reduceat(vols[order], places[:-1]) / np.diff(places)
        kept = order[places[:-1]]
        smile_starts = run_starts(dates[kept], t[kept])
        firsts = kept[smile_starts[:-1]]
        day_starts = run_starts(dates[firsts])
        return cls(
            dates[firsts][day_starts[:-1]], day_starts, t[firsts], smile_starts, log_moneyness[kept], means
        )

    def points(self) -> tuple[Dates, Floats, Floats, Floats]:
        """The arguments of `of`."""
        sizes = np.diff(self.smile_starts)
        dates = np.repeat(np.repeat(self.dates, np.diff(self.day_starts)), sizes)
        return dates, np.repeat(self.times, sizes), self.log_moneyness, self.vols

    def of_day(self, day: int) -> list[tuple[float, Floats, Floats]]:
        """Each expiry's life, log-moneyness and volatilities."""
        smiles = range(self.day_starts[day], self.day_starts[day + 1])
        points = [slice(self.smile_starts[smile], self.smile_starts[smile + 1]) for smile in smiles]
        return [
            (float(self.times[smile]), self.log_moneyness[span], self.vols[span])
            for smile, span in zip(smiles, points, strict=True)
        ]

    def volatility(self, days: range, log_moneyness: Floats, t: Floats | float) -> Floats:
        """Days by targets: linear in log-moneyness and in total variance through time, flat outside."""
        targets = floats(np.broadcast_arrays(log_moneyness, t))
        out = np.empty((len(days), targets[0].size))
        bounds = self.day_starts[days.start : days.stop + 1]
        flat = np.ascontiguousarray(targets.reshape(2, -1))
        _interpolate(out, bounds, self.times, self.smile_starts, self.log_moneyness, self.vols, flat)
        return out.reshape(len(days), *targets.shape[1:])
