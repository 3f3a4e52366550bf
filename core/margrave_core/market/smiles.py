"""Implied volatilities by day and expiry, and interpolation between them."""

from dataclasses import dataclass

import numpy as np

from margrave_core.arrays import Dates, Floats, Integers, floats, run_starts, sorting_order
from margrave_core.numerics.compiled import in_parallel, kernel


@kernel
def _on_smile(k: Floats, vols: Floats, first: int, stop: int, target: float) -> float:
    if not k[first] < target <= k[stop - 1]:
        return float(vols[first if target <= k[first] else stop - 1])
    below, above = first, stop - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if k[middle] < target else (below, middle)
    weight = (target - k[below]) / (k[above] - k[below])
    return float(vols[below] + weight * (vols[above] - vols[below]))


@kernel
def _interpolate(
    out: Floats, days: Integers, times: Floats, starts: Integers, k: Floats, vols: Floats, targets: Floats
) -> None:
    for day in range(len(out)):
        first, stop = days[day], days[day + 1]
        later = first
        for column in range(targets.shape[1]):
            target, t = targets[0, column], targets[1, column]
            if not column or t != targets[1, column - 1]:
                later = first + np.searchsorted(times[first:stop], t)
            a, b = max(later - 1, first), min(later, stop - 1)
            early = _on_smile(k, vols, starts[a], starts[a + 1], target)
            if a == b:
                out[day, column] = early
                continue
            late = _on_smile(k, vols, starts[b], starts[b + 1], target)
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
        order = sorting_order(dates, t, log_moneyness, vols)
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
        points = self.times, self.smile_starts, self.log_moneyness, self.vols
        in_parallel(lambda a, b: _interpolate(out[a:b], bounds[a : b + 1], *points, flat), *out.shape)
        return out.reshape(len(days), *targets.shape[1:])
