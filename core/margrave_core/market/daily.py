"""What is derived from each day's quotes alone is kept by content, so that a later run builds only its new days."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from itertools import pairwise
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from margrave_core.arrays import Dates, Flags, run_starts

Columns: TypeAlias = Mapping[str, NDArray[Any]]


class Store(Protocol):
    def load(self, name: str) -> Columns | None:
        """What this very code saved under the name; None if there is nothing whole."""

    def save(self, name: str, columns: Columns) -> None:
        """May do nothing."""


STORE: ContextVar[Store | None] = ContextVar("store", default=None)


def by_day(
    name: str, dates: Dates, inputs: Sequence[NDArray[Any]], build: Callable[[Flags], Columns]
) -> Columns:
    """`build` of all the rows, which is asked only for those of the days that the store lacks.

    `dates` rise. `build` gives a value for each chosen row in each column. A day's values must follow from `name`
    and from that day's rows of `inputs` alone.
    """
    store = STORE.get()
    if store is None or not len(dates):
        return build(np.ones(len(dates), dtype=bool))
    starts, rows = run_starts(dates), np.empty((len(dates), len(inputs) + 1))
    for number, column in enumerate((dates, *inputs)):
        rows[:, number] = column.view(np.int64) if column.dtype.kind == "M" else column
    digests = [hashlib.sha256(rows[a:b].data).hexdigest() for a, b in pairwise(starts.tolist())]
    kept = dict(store.load(name) or {})
    places = (
        dict(zip(kept.pop("$digests").tolist(), kept.pop("$starts").tolist(), strict=True)) if kept else {}
    )
    found, sizes = np.array([places.get(digest, -1) for digest in digests]), np.diff(starts)
    new = np.repeat(found < 0, sizes)
    source = np.where(new, 0, np.arange(len(dates)) + np.repeat(found - starts[:-1], sizes))
    columns = {key: values[source] for key, values in kept.items()}
    if new.any():
        for key, values in build(new).items():
            columns.setdefault(key, np.empty(len(dates), values.dtype))[new] = values
        store.save(name, {**columns, "$digests": np.array(digests), "$starts": starts[:-1]})
    return columns
