"""JSON for values of any type that a table or a record may hold."""

import datetime as dt
import json
import os
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from margrave_core.errors import InputError

_TAG = "$type"
_READERS: dict[str, Any] = {
    "missing": lambda _: pd.NA,
    "timestamp": pd.Timestamp,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "duration": pd.Timedelta,
    "decimal": Decimal,
}


def plain(value: Any) -> Any:
    """For `json.dumps(default=...)`, where the type need not come back."""
    if isinstance(value, dt.date | dt.time | np.datetime64 | Decimal | os.PathLike):
        return str(value)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise InputError(f"a value of type {type(value).__name__} cannot be stored: {value!r:.60}.")


def _tagged(value: Any) -> Any:
    for tag, kinds in (
        ("missing", type(pd.NA)),
        ("timestamp", dt.datetime | np.datetime64),
        ("date", dt.date),
        ("time", dt.time),
        ("duration", pd.Timedelta),
        ("decimal", Decimal),
    ):
        if isinstance(value, kinds):
            return {_TAG: tag, "text": str(value)}
    return plain(value)


def _untagged(data: dict[str, Any]) -> Any:
    return _READERS[data[_TAG]](data["text"]) if _TAG in data else data


encode = json.JSONEncoder(default=_tagged).encode
decode = json.JSONDecoder(object_hook=_untagged).decode
