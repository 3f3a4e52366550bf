"""The market as it was known on one date. Nothing later can be reached through it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from margrave_core.arrays import Dates, Floats, floats, years_between
from margrave_core.errors import InputError
from margrave_core.horizon import Horizon
from margrave_core.market.carry import Carry
from margrave_core.market.chain import Chain
from margrave_core.market.factors import Factor, Series, align
from margrave_core.market.grid import TRADING_DAYS_PER_YEAR
from margrave_core.market.quotes import Quotes
from margrave_core.market.smiles import Smiles
from margrave_core.notes import Notes

if TYPE_CHECKING:
    from margrave_core.market.history import MarketHistory


class Market:
    def __init__(self, history: MarketHistory, as_of: dt.date) -> None:
        self._history = history
        self._date = np.datetime64(as_of, "D")
        self._carries: dict[tuple[str, bool], Carry] = {}
        self.as_of = as_of
        self.settings = history.settings
        self.grid = history.settings.grid

    @property
    def underlyings(self) -> tuple[str, ...]:
        return tuple(self._history.underlyings)

    def earlier(self, date: dt.date) -> Market:
        if date > self.as_of:
            raise InputError(f"{date} lies after the valuation date {self.as_of}.")
        return self._history.on(date)

    def horizon(self, length: int | str) -> Horizon:
        """The margin period from this date: business days, or minutes written as `15m`."""
        if isinstance(length, str):
            return Horizon.of_minutes(self.as_of, int(length.removesuffix("m")))
        end = dt.date.fromisoformat(str(np.busday_offset(self._date, length, roll="backward")))
        return Horizon(length, end, years_between(self.as_of, end), length / TRADING_DAYS_PER_YEAR)

    def series(self, factor: Factor) -> Series:
        """A factor's history, which must reach the valuation date."""
        history = self._history.of(factor.underlying)
        whole = history.spots if factor.kind == "spot" else history.surfaces
        series = whole.until(self._date) if whole else None
        what = "price" if factor.kind == "spot" else "implied volatilities"
        if series is None or not len(series.dates):
            hint = "its prices" if factor.kind == "spot" else "its option chains or a volatility surface"
            raise InputError(
                f"{factor.underlying} has no {what} up to {self.as_of}. Add {hint} to the market."
            )
        if series.dates[-1] != self._date:
            raise InputError(
                f"{factor.underlying} has no {what} on {self.as_of}. Latest: {series.dates[-1]}."
            )
        return series

    def aligned(self, factors: Sequence[Factor], notes: Notes) -> tuple[Dates, dict[Factor, Floats]]:
        """Several factors' histories on common dates."""
        return align({factor: self.series(factor) for factor in factors}, notes)

    def level(self, factor: Factor) -> Floats:
        return floats(self.series(factor).values[-1])

    def spot(self, underlying: str) -> float:
        return float(self.level(Factor(underlying)))

    def carry(self, underlying: str, of_futures: bool = False) -> Carry:
        if (key := (underlying, of_futures)) not in self._carries:
            self._carries[key] = self._history.of(underlying).carry(
                self._date, self.spot(underlying), of_futures
            )
        return self._carries[key]

    def has_volatilities(self, underlying: str) -> bool:
        smiles = self._history.of(underlying).smiles
        return smiles is not None and self._date in smiles.dates

    def _today(self, underlying: str) -> tuple[Smiles, int]:
        day = len(self.series(Factor(underlying, "vol")).dates) - 1
        smiles = self._history.of(underlying).smiles
        assert smiles is not None
        return smiles, day

    def volatility(self, underlying: str, log_moneyness: Floats, t: Floats | float) -> Floats:
        """Today's implied volatility at ln(strike / forward), from all the quotes rather than the grid."""
        smiles, day = self._today(underlying)
        return floats(smiles.volatility(range(day, day + 1), log_moneyness, t)[0])

    def smiles(self, underlying: str) -> list[tuple[float, Floats, Floats]]:
        """Today's clean points: each expiry's life, log-moneyness and volatilities."""
        smiles, day = self._today(underlying)
        return smiles.of_day(day)

    def _chain(self, underlying: str) -> Chain:
        chain = self._history.of(underlying).chain
        if chain is None or not self.expiries(underlying):
            raise InputError(f"{underlying} has no option quotes on {self.as_of}.")
        return chain

    def expiries(self, underlying: str) -> list[dt.date]:
        """The expiries quoted today; none without a chain."""
        chain = self._history.of(underlying).chain
        return chain.expiries.expiry[chain.expiries.date == self._date].tolist() if chain else []

    def quotes(self, underlying: str) -> pd.DataFrame:
        """Today's contracts: expiry, strike, right, price, volume, t, forward, discount, vol and status."""
        return self._chain(underlying).table(self._date)

    def prices(self, underlying: str, expiry: dt.date, series: Mapping[str, str]) -> Quotes:
        return self._chain(underlying).prices(self._date, np.datetime64(expiry, "D"), series)
