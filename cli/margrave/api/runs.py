"""Stored runs."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from margrave_core.errors import InputError
from margrave_storage.inventory.database import Location
from margrave_storage.inventory.runs import list_runs, load_run


@dataclass(frozen=True)
class StoredRun:
    record: dict[str, Any]
    tables: dict[str, pd.DataFrame]


def runs_list(*, db: Location = None) -> pd.DataFrame:
    """Every run, oldest first."""
    return list_runs(db)


def runs_show(run: int | str, *, db: Location = None) -> StoredRun:
    """One run's record and result tables."""
    if not str(run).isdecimal() or len(str(run)) > 9:
        raise InputError(f"'{run}' is not the number of a run. `margrave runs list` shows them.")
    record, tables = load_run(db, int(run))
    return StoredRun(record, {name: tables[name] for name in record["tables"]})
