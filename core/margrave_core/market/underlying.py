"""Everything known of one underlying, derived when first asked for."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from margrave_core.arrays import DAYS_PER_YEAR, Dates, Floats, days, floats
from margrave_core.errors import InputError
from margrave_core.market import quality
from margrave_core.market.actions import Actions
from margrave_core.market.calendars import Calendar, inferred_calendar
from margrave_core.market.carry import Carry, Curve
from margrave_core.market.chain import Chain
from margrave_core.market.factors import Series
from margrave_core.market.futures import FuturesCurve
from margrave_core.market.repair import without_arbitrage
from margrave_core.market.settings import MarketSettings, among
from margrave_core.market.smiles import Smiles

# With fewer days than this, futures that have an underlying price beside them move with that price.
LEAST_CURVE_DAYS = 260


def _series(prices: pd.Series) -> Series:
    return Series(days(prices.index), floats(prices))


def _latest(table: pd.DataFrame, keys: tuple[str, ...]) -> pd.DataFrame:
    """Of the rows that have a time of day, each day's last."""
    if "time" not in table:
        return table
    timed = table[table["time"].notna()].sort_values("time", kind="stable")
    last = timed.drop_duplicates(["date", *(key for key in keys if key in table)], keep="last")
    return pd.concat([table[table["time"].isna()], last])


class UnderlyingHistory:
    def __init__(self, name: str, tables: Mapping[str, pd.DataFrame], settings: MarketSettings) -> None:
        self.name = name
        self.settings = settings
        self.is_normal = among(name, settings.normal)
        self.tables = dict(tables)
        if "chains" in tables:
            self.tables["chains"] = _latest(tables["chains"], ("expiry", "strike", "right", "root", "series"))
        named = (each for pattern, each in settings.calendars.items() if among(name, [pattern]))
        self._calendar_name = next(named, settings.calendar)

    def calendar_on(self, date: np.datetime64) -> Calendar:
        name = self._calendar_name or inferred_calendar(self.spots.until(date).dates)
        return Calendar(name, self.settings.holidays)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self._calendar_name or inferred_calendar(self.spots.dates), self.settings.holidays)

    @cached_property
    def ticks(self) -> pd.DataFrame | None:
        """`date`, `time` and `price` of the prices that have a time of day, in the order of time."""
        prices = self.tables.get("prices")
        if prices is None or "time" not in prices:
            return None
        timed = prices["time"].notna() & (prices["expiry"].isna() if "expiry" in prices else True)
        return prices[timed].dropna(subset="price").sort_values("time", kind="stable")

    @cached_property
    def quoted_spots(self) -> Series:
        """The underlying's price as its options and futures give it: each day's median."""
        quoted = [
            table[["date", "underlying_price"]].dropna()
            for table in self.tables.values()
            if "underlying_price" in table
        ]
        if not quoted:
            return Series(days([]), floats([]))
        rows = pd.concat(quoted)
        return _series(rows[rows["underlying_price"] != 0].groupby("date")["underlying_price"].median())

    @cached_property
    def cash(self) -> Series:
        """Price files decide the days that they have, and their holidays. The quoted price serves on the rest."""
        closes, quoted = self._one_price_a_day(), self.quoted_spots
        if len(closes.dates):
            # Within a price file's span, a day that it lacks is real only if the quoted price moved on it.
            moved = np.diff(quoted.values, prepend=np.nan) != 0
            kept = ~np.isin(quoted.dates, closes.dates) & (moved | (quoted.dates < closes.dates[0]))
            dates = np.concatenate([closes.dates, quoted.dates[kept]])
            order = np.argsort(dates)
            quoted = Series(dates[order], np.concatenate([closes.values, quoted.values[kept]])[order])
        if self._calendar_name is None and not self.settings.holidays:
            return quoted
        calendar = Calendar(self._calendar_name or "every-day", self.settings.holidays)
        idle = np.flatnonzero(np.diff(quoted.values) == 0) + 1
        idle = idle[~calendar.is_open(quoted.dates[idle])]
        return Series(np.delete(quoted.dates, idle), np.delete(quoted.values, idle))

    @cached_property
    def has_cash_price(self) -> bool:
        """Otherwise the front future stands for the underlying. Decided by which history starts first."""
        if self.futures is None or not len(self.cash.dates):
            return self.futures is None
        return bool(self.cash.dates[0] <= days(self.futures["date"].iloc[:1])[0])

    @cached_property
    def spots(self) -> Series:
        """As quoted, before splits, dividends and rolls are taken out."""
        if self.has_cash_price:
            return self.cash
        assert self.futures is not None
        return _series(self.futures.groupby("date")["price"].first())

    def _one_price_a_day(self) -> Series:
        if "prices" not in self.tables:
            return Series(days([]), floats([]))
        prices = self.tables["prices"].dropna(subset="price")
        if "expiry" in prices:
            prices = prices[prices["expiry"].isna()]
        prices = _latest(prices, ())
        if "time" in prices:
            # A day's official close beats its last trade.
            prices = prices[prices["time"].isna() | ~prices["date"].duplicated(keep=False)]
        closes = prices.drop_duplicates(["date", "price"]).set_index("date")["price"].sort_index()
        if closes.index.has_duplicates:
            date = closes.index[closes.index.duplicated()][0]
            values = " and ".join(f"{price:.12g}" for price in sorted(closes[date]))
            raise InputError(
                f"{self.name} has the prices {values} on {date:%Y-%m-%d}. Keep one of these conflicting duplicates."
            )
        return _series(closes)

    @cached_property
    def actions(self) -> Actions | None:
        return Actions.of(self.tables["actions"], self.spots) if "actions" in self.tables else None

    @cached_property
    def futures(self) -> pd.DataFrame | None:
        """`date`, `expiry` and `price` of the listed futures, sorted."""
        prices = self.tables.get("prices")
        if prices is None or "expiry" not in prices:
            return None
        listed = _latest(prices.dropna(subset=["expiry", "price"]), ("expiry",))
        listed = listed[listed["expiry"] >= listed["date"]]
        return listed.groupby(["date", "expiry"], as_index=False)["price"].median() if len(listed) else None

    @cached_property
    def curve(self) -> FuturesCurve | None:
        if self.futures is None:
            return None
        splits = Series(self.spots.dates, self.actions.splits) if self.actions else None
        return FuturesCurve(self.futures, self.settings.futures_by, splits)

    def has_curve(self, date: np.datetime64) -> bool:
        """Whether the futures are a risk factor of their own on a date."""
        if self.curve is None or not self.has_cash_price:
            return self.curve is not None
        day, priced = self.curve.day_of(date), self.spots.until(date).dates
        return day >= 0 and day + 1 >= min(LEAST_CURVE_DAYS, len(priced))

    @cached_property
    def unit(self) -> float | None:
        """Under normal volatilities, moneyness is (strike − forward) over this price: the size of the first quotes."""
        if not self.is_normal:
            return None
        table, column = (self.tables["chains"], "strike") if "chains" in self.tables else (None, "")
        first = (
            self.spots.values[:1] if table is None else table[column][table["date"] == table["date"].min()]
        )
        return float(np.abs(first).mean()) or 1.0

    @cached_property
    def chain(self) -> Chain | None:
        table = self.tables.get("chains")
        if table is None or not np.isin(days(table["date"].unique()), self.spots.dates).any():
            return None
        return Chain(table, self.spots, self.settings, None if self.has_cash_price else self.curve, self.unit)

    @cached_property
    def quoted_smiles(self) -> Smiles | None:
        """From the chains, and from given surfaces on the days that the chains lack."""
        smiles = self.chain.smiles if self.chain else None
        if "surfaces" not in self.tables:
            return smiles
        date, t, k, vol = given = self._surface_points(
            _latest(self.tables["surfaces"], ("t", "moneyness", "delta"))
        )
        kept = np.isfinite(k + vol) & (vol > 0) & (t > 0)
        if smiles is None:
            return Smiles.of(date[kept], t[kept], k[kept], vol[kept])
        kept &= ~np.isin(date, smiles.dates)
        pairs: Any = zip(smiles.points(), given, strict=True)
        return Smiles.of(*(np.concatenate([a, b[kept]]) for a, b in pairs))

    def _surface_points(self, table: pd.DataFrame) -> tuple[Dates, Floats, Floats, Floats]:
        column = "normal_vol" if self.is_normal else "vol"
        if column not in table or table[column].isna().all():
            change = "Take it out of" if self.is_normal else "Name it under"
            raise InputError(
                f"the surface of {self.name} has no column {column}. {change} market.normal in the spec."
            )
        date, t, vol = days(table["date"]), floats(table["t"]), floats(table[column])
        moneyness, delta = (
            floats(table.get(name, np.full(len(table), np.nan))) for name in ("moneyness", "delta")
        )
        growth = (self.settings.rate - self.settings.dividend) * t if self.has_cash_price else 0.0
        with np.errstate(divide="ignore", invalid="ignore"):
            deviation, score = vol * np.sqrt(t), -ndtri(delta + (delta < 0))
            if self.unit is None:
                by_strike, by_delta = np.log(moneyness) - growth, deviation * (deviation / 2 + score)
            else:
                spot = floats(pd.Series(self.spots.values, index=self.spots.dates).reindex(date))
                by_strike, by_delta = (
                    spot * (moneyness - np.exp(growth)) / self.unit,
                    deviation * score / self.unit,
                )
        return date, t, np.where(np.isnan(moneyness), by_delta, by_strike), vol

    @cached_property
    def smiles(self) -> Smiles | None:
        smiles = self.quoted_smiles
        return (
            without_arbitrage(smiles, self.name)
            if smiles and self.settings.repair and not self.is_normal
            else smiles
        )

    @cached_property
    def surfaces(self) -> Series | None:
        if self.smiles is None:
            return None
        grid, every_day = self.settings.grid, range(len(self.smiles.dates))
        return Series(
            self.smiles.dates, self.smiles.volatility(every_day, grid.log_moneyness, grid.times[:, None])
        )

    @cached_property
    def price_findings(self) -> list[quality.Finding]:
        return quality.price_findings(self)

    @cached_property
    def option_findings(self) -> list[quality.Finding]:
        return quality.option_findings(self)

    def carry(self, date: np.datetime64, spot: float, of_futures: bool) -> Carry:
        """Forwards from put-call parity or from listed futures; `of_futures` says which wins if both exist."""
        rate, quoted = Curve.flat(self.settings.rate), None
        if self.chain:
            expiries = self.chain.expiries
            live = (expiries.date == date) & (expiries.t > 0)
            if live.any():
                rate = Curve(expiries.t[live], expiries.rate[live])
                quoted = expiries.t[live], expiries.forward[live]
        use_futures = of_futures or quoted is None or not self.has_cash_price
        if (
            self.curve
            and use_futures
            and (day := self.curve.day_of(date)) >= 0
            and self.curve.dates[day] == date
        ):
            delivery, prices = self.curve.contracts(day)
            if (ahead := delivery > date).any():
                quoted = floats((delivery[ahead] - date).astype(np.int64)) / DAYS_PER_YEAR, prices[ahead]
        if quoted is None:
            return Carry(spot, rate, Curve.flat(self.settings.rate - self.settings.dividend))
        t, forwards = quoted
        if self.is_normal or not self.has_cash_price or min(spot, forwards.min()) <= 0:
            return Carry(spot, rate, Curve.flat(0.0), quoted)
        return Carry(spot, rate, Curve(t, np.log(forwards / spot) / t))
