"""Why a stored margin is what it is."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from margrave.api.runs import runs_show
from margrave_core.errors import InputError, nearest
from margrave_storage.inventory.database import Location


@dataclass(frozen=True)
class Explanation:
    """`tables` holds `accounts`, `branches`, `scenarios` and `holdings`, the largest account first."""

    run: int
    as_of: str
    tables: dict[str, pd.DataFrame]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        tables = {name: table.to_dict("records") for name, table in self.tables.items()}
        return {"run": self.run, "as_of": self.as_of, **tables, "warnings": list(self.warnings)}


def explain(run: int | str, account: str | None = None, *, db: Location = None) -> Explanation:
    """The branches of the spec, the worst scenarios and the positions behind one account, or all."""
    stored = runs_show(run, db=db)
    record, tables = stored.record, stored.tables
    if record["command"] != "margin":
        raise InputError(f"run {run} is a {record['command']} run; only margin runs can be explained.")
    accounts = tables["accounts"].sort_values("total", ascending=False, kind="stable")
    if account is not None and account not in set(accounts["account"]):
        raise InputError(f"run {run} has no account '{account}'. {nearest(account, accounts['account'])}")
    prices = tables["instruments"][["symbol", "group", "vol", "value"]].rename(columns={"value": "price"})
    holdings = tables["holdings"].merge(prices, on="symbol")
    parts = {
        "accounts": accounts,
        "branches": tables["branches"],
        "scenarios": tables["scenarios"],
        "holdings": holdings,
    }
    if account is not None:
        parts = {name: table[table["account"] == account] for name, table in parts.items()}
    return Explanation(record["run"], record["as_of"], parts, tuple(record["warnings"]))
