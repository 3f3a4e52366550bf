"""All the market data that was given, from which a view up to any date is taken."""

import datetime as dt
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from margrave_core.arrays import Dates, days
from margrave_core.errors import InputError, nearest
from margrave_core.market.settings import MarketSettings
from margrave_core.market.underlying import UnderlyingHistory
from margrave_core.market.view import Market

MARKET_TABLES = ("prices", "chains", "surfaces")


class MarketHistory:
    """Built from canonical tables by kind. What is derived from them is kept, and shared by every view."""

    def __init__(self, tables: Mapping[str, pd.DataFrame], settings: MarketSettings | None = None) -> None:
        self.settings = settings or MarketSettings()
        self.tables = {kind: tables[kind] for kind in MARKET_TABLES if kind in tables and len(tables[kind])}
        parts: dict[str, dict[str, pd.DataFrame]] = {}
        for kind, table in self.tables.items():
            for name, rows in table.groupby("underlying"):
                parts.setdefault(name, {})[kind] = rows
        self.underlyings = {
            name: UnderlyingHistory(name, parts[name], self.settings) for name in sorted(parts)
        }

    @cached_property
    def dates(self) -> Dates:
        if not self.tables:
            raise InputError("the market holds no prices up to the valuation date.")
        return np.unique(np.concatenate([days(table["date"].unique()) for table in self.tables.values()]))

    def of(self, underlying: str) -> UnderlyingHistory:
        if underlying not in self.underlyings:
            known = nearest(underlying, self.underlyings, "The market has")
            raise InputError(f"there is no market data for {underlying}. {known}")
        return self.underlyings[underlying]

    def on(self, as_of: dt.date | None = None) -> Market:
        """What was known on `as_of`, by default the last date."""
        date = self.dates[-1] if as_of is None else np.datetime64(as_of, "D")
        require_date(self.dates, date)
        return Market(self, date.item())


def require_date(dates: Dates, date: np.datetime64) -> None:
    position = int(np.searchsorted(dates, date))
    if position == len(dates) or dates[position] != date:
        near = " and ".join(str(each) for each in dates[max(position - 1, 0) : position + 1])
        raise InputError(f"the market has no data on {date}. Nearest: {near}.")
