"""An axis of dates whose labels never run into each other."""

from typing import Any

from matplotlib import dates
from matplotlib.axes import Axes

_LEAST_DAYS = 6


def label_dates(axes: Axes) -> None:
    first, last = axes.get_xlim()
    if last - first < _LEAST_DAYS:
        # Or the ticks would be hours.
        axes.set_xlim(first - _LEAST_DAYS / 2, last + _LEAST_DAYS / 2)
    untyped: Any = dates
    locator = untyped.AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(untyped.ConciseDateFormatter(locator))
