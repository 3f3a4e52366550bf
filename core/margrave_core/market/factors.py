"""Risk factors, their histories and their returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np

from margrave_core.arrays import Dates, Floats
from margrave_core.errors import InputError
from margrave_core.notes import Notes

ReturnRule = Literal["log", "relative", "absolute"]

# A shocked volatility keeps at least this share of today's.
VOL_FLOOR_SHARE = 0.1


class Factor(NamedTuple):
    """An underlying's `spot` (one number a day) or its `vol` surface (tenors by points of the grid)."""

    underlying: str
    kind: str = "spot"

    def __str__(self) -> str:
        return f"{self.underlying} {self.kind}"


@dataclass(frozen=True, eq=False)
class Series:
    """Rising dates, and values with dates on the first axis."""

    dates: Dates
    values: Floats

    def until(self, date: np.datetime64) -> "Series":
        stop = np.searchsorted(self.dates, date, side="right")
        return Series(self.dates[:stop], self.values[:stop])


def align(series: Mapping[Factor, Series], notes: Notes) -> tuple[Dates, dict[Factor, Floats]]:
    """The factors on the dates that they all have, so that each return covers the same period."""
    calendars: Sequence[Dates] = [each.dates for each in series.values()]
    if all(np.array_equal(calendars[0], other) for other in calendars[1:]):
        return calendars[0], {factor: each.values for factor, each in series.items()}
    dates = reduce(lambda a, b: np.intersect1d(a, b, assume_unique=True), calendars)
    shortest = min(series, key=lambda factor: len(series[factor].dates))
    notes.warn(
        f"histories differ in their dates, so only those that all have are used; {shortest} has the fewest."
    )
    return dates, {f: each.values[np.searchsorted(each.dates, dates)] for f, each in series.items()}


def returns(factor: Factor, dates: Dates, values: Floats, rule: ReturnRule) -> Floats:
    """The return into each date but the first."""
    if rule == "absolute":
        return values[1:] - values[:-1]
    if values.min() <= 0:
        day = np.flatnonzero(values.reshape(len(values), -1).min(axis=1) <= 0)[-1]
        raise InputError(
            f"{factor} is {values[day].min():g} on {dates[day]}, and a {rule} return cannot cross zero. "
            f"Set returns: {{{factor.underlying}: absolute}} on the scenario generator."
        )
    ratios = values[1:] / values[:-1]
    return np.log(ratios) if rule == "log" else ratios - 1


def moved(today: Floats, moves: Floats, rule: ReturnRule) -> Floats:
    """Today's level after each move."""
    if rule == "absolute":
        return today + moves
    return today * (np.exp(moves) if rule == "log" else 1 + moves)


def positive_vols(factor: Factor, shocked: Floats, today: Floats, notes: Notes) -> Floats:
    """Shocked volatilities held above a share of today's, with a note of how often."""
    floor = VOL_FLOOR_SHARE * today
    if raised := np.count_nonzero(shocked < floor):
        notes.warn(
            f"{factor}: {raised:,} of {shocked.size:,} shocked grid volatilities were raised to "
            f"{VOL_FLOOR_SHARE:.0%} of today's, to stay positive."
        )
    return np.maximum(shocked, floor)
