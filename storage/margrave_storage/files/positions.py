"""Positions and instruments files as canonical tables, with the `file` and `row` of each record."""

import pandas as pd

from margrave_storage.files.tables import Source, Table, lower_headers, read_table

RIGHTS = {"call": "call", "c": "call", "put": "put", "p": "put"}
_NUMBERS = ("quantity", "strike", "multiplier", "trade_price")
_DATES = ("date", "expiry")
_FLAGS = {"unpaid": False, "listed": True}


def read_positions(source: Source) -> pd.DataFrame:
    table = lower_headers(read_table(source, "positions"))
    table.require("account", "quantity", *([] if "symbol" in table else ["underlying"]))
    return _typed(table, required=("account", "quantity"))


def read_instruments(source: Source) -> pd.DataFrame:
    table = lower_headers(read_table(source, "instruments"))
    table.require("symbol")
    return _typed(table, required=("symbol",))


def _typed(table: Table, required: tuple[str, ...]) -> pd.DataFrame:
    columns = {}
    for name in table.cells:
        if name in _NUMBERS:
            columns[name] = table.numbers(name, name in required)
        elif name in _DATES:
            columns[name] = table.dates(name)
        elif name in _FLAGS:
            columns[name] = table.flags(name, _FLAGS[name])
        elif name == "right":
            columns[name] = table.choices(name, RIGHTS)
        elif name in ("type", "product"):
            columns[name] = table.text(name).str.lower().replace(RIGHTS)
        else:
            columns[name] = table.text(name, name in required)
    return pd.DataFrame(columns).assign(file=table.name, row=table.cells.index).reset_index(drop=True)
