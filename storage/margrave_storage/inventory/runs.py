"""Stores runs and reads them back."""

import datetime as dt
import getpass
import io
import json
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd
import sqlalchemy as sa

from margrave_core.errors import InputError
from margrave_storage.inventory.database import Location, transaction
from margrave_storage.inventory.schema import run_tables, runs


def acting_person() -> str:
    return os.environ.get("MARGRAVE_USER") or getpass.getuser()


def store_run(
    db: Location, heading: Mapping[str, Any], record: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> int:
    now = dt.datetime.now(dt.UTC).isoformat(timespec="seconds")
    row = {**heading, "recorded_at": now, "actor": acting_person(), "record": json.dumps(record)}
    with transaction(db, create=True) as connection:
        run: int = connection.execute(runs.insert().values(row).returning(runs.c.id)).scalar_one()
        for name, table in tables.items():
            connection.execute(
                run_tables.insert().values(run=run, name=name, parquet=table.to_parquet(index=False))
            )
    return run


def list_runs(db: Location) -> pd.DataFrame:
    query = sa.select(
        runs.c.id.label("run"), runs.c.command, runs.c.model, runs.c.as_of, runs.c.actor, runs.c.recorded_at
    )
    with transaction(db) as connection:
        return pd.read_sql(query.order_by(runs.c.id), connection)


def load_run(db: Location, run: int) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    with transaction(db) as connection:
        row = connection.execute(sa.select(runs).where(runs.c.id == run)).mappings().first()
        if row is None:
            raise InputError(f"there is no run {run}. `margrave runs list` shows them.")
        stored = connection.execute(
            sa.select(run_tables.c.name, run_tables.c.parquet).where(run_tables.c.run == run)
        )
        tables = {name: pd.read_parquet(io.BytesIO(content)) for name, content in stored}
    heading = {name: value for name, value in row.items() if name not in ("id", "record")}
    return {"run": run, **heading, **json.loads(row["record"])}, tables
