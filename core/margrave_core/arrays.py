"""Array types and the day count."""

import datetime as dt
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Dates: TypeAlias = NDArray[np.datetime64]

DAYS_PER_YEAR = 365


def floats(values: Any) -> Floats:
    return np.asarray(values, dtype=np.float64)


def days(values: Any) -> Dates:
    return np.asarray(values).astype("datetime64[D]")


def years_between(start: dt.date, end: dt.date) -> float:
    """ACT/365."""
    return (end - start).days / DAYS_PER_YEAR


def run_starts(*sorted_keys: NDArray[Any]) -> Integers:
    """Where each run of equal keys starts, with the length as a last entry."""
    size = len(sorted_keys[0])
    changed = np.zeros(size, dtype=bool)
    changed[:1] = True
    for key in sorted_keys:
        changed[1:] |= key[1:] != key[:-1]
    return np.append(np.flatnonzero(changed), size)
