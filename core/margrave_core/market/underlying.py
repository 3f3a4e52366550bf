"""Everything known of one underlying, derived when first asked for."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from margrave_core.arrays import DAYS_PER_YEAR, days, floats
from margrave_core.errors import InputError
from margrave_core.market.carry import Carry, Curve
from margrave_core.market.chain import Chain
from margrave_core.market.factors import Series
from margrave_core.market.settings import MarketSettings
from margrave_core.market.smiles import Smiles


class UnderlyingHistory:
    def __init__(self, name: str, tables: Mapping[str, pd.DataFrame], settings: MarketSettings) -> None:
        self.name = name
        self.tables = tables
        self.settings = settings

    @cached_property
    def spots(self) -> Series:
        """Price files decide within their span; a chain's own underlying price serves outside it."""
        closes = self._one_price_a_day()
        quoted = [
            table[["date", "underlying_price"]].dropna()
            for kind, table in self.tables.items()
            if kind != "prices" and "underlying_price" in table
        ]
        if quoted:
            daily = pd.concat(quoted).groupby("date")["underlying_price"].median()
            if len(closes):
                daily = daily[(daily.index < closes.index[0]) | (daily.index > closes.index[-1])]
            closes = pd.concat([closes, daily]).sort_index() if len(closes) else daily
        return Series(days(closes.index), floats(closes))

    def _one_price_a_day(self) -> pd.Series:
        if "prices" not in self.tables:
            return pd.Series([], index=pd.DatetimeIndex([]), dtype=float)
        prices = self.tables["prices"].dropna(subset="price")
        if "expiry" in prices:
            prices = prices[prices["expiry"].isna()]
        closes = prices.drop_duplicates(["date", "price"]).set_index("date")["price"].sort_index()
        if closes.index.has_duplicates:
            date = closes.index[closes.index.duplicated()][0]
            values = " and ".join(f"{price:g}" for price in sorted(closes[date]))
            raise InputError(f"{self.name} has the prices {values} on {date:%Y-%m-%d}. Keep one of them.")
        return closes

    @cached_property
    def chain(self) -> Chain | None:
        table = self.tables.get("chains")
        if table is None or not np.isin(days(table["date"]), self.spots.dates).any():
            return None
        return Chain(table, self.spots, self.settings)

    @cached_property
    def smiles(self) -> Smiles | None:
        """From the chains, and from given surfaces on the days that the chains lack."""
        smiles = self.chain.smiles if self.chain else None
        if "surfaces" not in self.tables:
            return smiles
        table = self.tables["surfaces"]
        date, t, vol = days(table["date"]), floats(table["t"]), floats(table["vol"])
        k = np.full(len(table), np.nan)
        if "moneyness" in table:
            k = np.log(floats(table["moneyness"])) - (self.settings.rate - self.settings.dividend) * t
        if "delta" in table:
            delta = floats(table["delta"])
            deviation = vol * np.sqrt(t)
            k = np.where(np.isnan(k), deviation * (deviation / 2 - ndtri(delta + (delta < 0))), k)
        kept = np.isfinite(k + vol) & (vol > 0) & (t > 0)
        if smiles is None:
            return Smiles.of(date[kept], t[kept], k[kept], vol[kept])
        kept &= ~np.isin(date, smiles.dates)
        points = np.diff(smiles.smile_starts)
        quoted = (
            np.repeat(np.repeat(smiles.dates, np.diff(smiles.day_starts)), points),
            np.repeat(smiles.times, points),
            smiles.log_moneyness,
            smiles.vols,
        )
        given = (date, t, k, vol)
        columns: list[Any] = [np.concatenate([a, b[kept]]) for a, b in zip(quoted, given, strict=True)]
        return Smiles.of(*columns)

    @cached_property
    def surfaces(self) -> Series | None:
        if self.smiles is None:
            return None
        grid, every_day = self.settings.grid, range(len(self.smiles.dates))
        return Series(
            self.smiles.dates, self.smiles.volatility(every_day, grid.log_moneyness, grid.times[:, None])
        )

    @cached_property
    def futures(self) -> pd.DataFrame | None:
        prices = self.tables.get("prices")
        if prices is None or "expiry" not in prices:
            return None
        return (
            prices.dropna(subset=["expiry", "price"])
            .groupby(["date", "expiry"], as_index=False)["price"]
            .median()
        )

    def carry(self, date: np.datetime64, spot: float, of_futures: bool) -> Carry:
        """Forwards from put-call parity or from listed futures; `of_futures` says which wins if both exist."""
        rate, growth = Curve.flat(self.settings.rate), None
        if self.chain:
            expiries = self.chain.expiries
            live = (expiries.date == date) & (expiries.t > 0)
            if live.any():
                t = expiries.t[live]
                rate, growth = (
                    Curve(t, expiries.rate[live]),
                    Curve(t, np.log(expiries.forward[live] / spot) / t),
                )
        if self.futures is not None and (of_futures or growth is None):
            listed = self.futures[(self.futures["date"] == date) & (self.futures["expiry"] > date)]
            if len(listed):
                t = floats((days(listed["expiry"]) - date).astype(np.int64)) / DAYS_PER_YEAR
                growth = Curve(t, np.log(floats(listed["price"]) / spot) / t)
        return Carry(spot, rate, growth or Curve.flat(self.settings.rate - self.settings.dividend))
