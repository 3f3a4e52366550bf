"""One underlying's option chains, cleaned and inverted. Each day is built from that day's rows alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from margrave_core.arrays import DAYS_PER_YEAR, Dates, Flags, Floats, days, floats, run_starts
from margrave_core.market.daily import Columns, by_day
from margrave_core.market.early_exercise import as_european
from margrave_core.market.factors import Series
from margrave_core.market.futures import FuturesCurve
from margrave_core.market.parity import fill_from_same_day, parity_discounts, parity_forwards
from margrave_core.market.quotes import SERIES_COLUMNS, Quotes, drop_untraded, screen, settle_duplicates
from margrave_core.market.settings import MarketSettings, among
from margrave_core.market.smiles import Smiles
from margrave_core.numerics.bachelier import implied_normal_vol
from margrave_core.numerics.implied_vol import QuoteStatus, implied_vol

# An in-the-money quote stands in for its missing twin when this share of its price is time value.
_LEAST_TIME_VALUE = 0.1
_POINTS_OF_A_SMILE = 3
# Fewer European quotes than this are inverted faster than they are read back.
_FEWEST_KEPT = 20_000


@dataclass(frozen=True, eq=False)
class Expiries:
    """A row per day and expiry."""

    date: Dates
    expiry: Dates
    t: Floats
    forward: Floats
    rate: Floats
    from_parity: Flags


class Chain:
    """With `futures`, the options are on those. With a `unit`, volatilities are normal; see `Market.normal_unit`."""

    def __init__(
        self,
        table: pd.DataFrame,
        spots: Series,
        settings: MarketSettings,
        futures: FuturesCurve | None = None,
        unit: float | None = None,
    ) -> None:
        self._table = table
        rows = screen(table)
        self._rows = rows.take(np.isin(rows.date, spots.dates))
        quotes = drop_untraded(settle_duplicates(self._rows), settings.enough_traded)
        american = _is_american(table, settings)[quotes.row] & (unit is None)
        self.first_american_day = np.append(quotes.date[american], np.datetime64("9999-12-31"))[0]
        name = str(table["underlying"].iloc[0])
        found = _inverted_by_day(name, quotes, american, spots, settings, futures, unit is not None)
        self.unsettled_days, starts = np.unique(quotes.date[found["unsettled"]]), quotes.expiry_starts()
        firsts = starts[:-1]
        carry = (found[column][firsts] for column in ("t", "forward", "rate", "from_parity"))
        self.expiries = Expiries(quotes.date[firsts], quotes.expiry[firsts], *carry)
        self._of_expiry = np.repeat(np.arange(len(firsts)), np.diff(starts))
        t, forward, discount = self._carry(slice(None))
        self.vols, self.quotes = found["vol"], replace(quotes, status=found["status"])
        quotes = replace(self.quotes, price=found["european_price"])
        kept = self._on_smiles(quotes, forward, discount)
        strike, forward = quotes.strike[kept], forward[kept]
        moneyness = np.log(strike / forward) if unit is None else (strike - forward) / unit
        self.smiles = Smiles.of(quotes.date[kept], t[kept], moneyness, self.vols[kept])

    def _carry(self, span: slice) -> tuple[Floats, Floats, Floats]:
        expiry = self._of_expiry[span]
        t = self.expiries.t[expiry]
        return t, self.expiries.forward[expiry], np.exp(-self.expiries.rate[expiry] * t)

    def _on_smiles(self, quotes: Quotes, forward: Floats, discount: Floats) -> Flags:
        usable = quotes.status == QuoteStatus.OK
        intrinsic = discount * np.maximum(quotes.sign * (forward - quotes.strike), 0.0)
        outside = usable & (intrinsic == 0)
        strikes = run_starts(quotes.date, quotes.expiry, quotes.strike)
        has_twin = np.repeat(np.logical_or.reduceat(outside, strikes[:-1]), np.diff(strikes))
        kept = outside | (usable & ~has_twin & (intrinsic <= (1 - _LEAST_TIME_VALUE) * quotes.price))
        # One or two stray quotes are no smile, unless the day has nothing better.
        points = np.bincount(self._of_expiry[kept], minlength=len(self.expiries.t))
        day_starts = run_starts(self.expiries.date)
        most = np.repeat(np.maximum.reduceat(points, day_starts[:-1]), np.diff(day_starts))
        enough: Flags = points >= np.minimum(most, _POINTS_OF_A_SMILE)
        on_smile: Flags = kept & enough[self._of_expiry]
        return on_smile

    def table(self, date: np.datetime64) -> pd.DataFrame:
        """One day's contracts, with price, forward, discount factor, volatility and status."""
        span = self.quotes.on(date)
        quotes, (t, forward, discount) = self.quotes.take(span), self._carry(span)
        columns = {
            "expiry": quotes.expiry,
            "strike": quotes.strike,
            "right": np.where(quotes.sign > 0, "call", "put"),
            "price": quotes.price,
            "volume": quotes.volume,
            "t": t,
            "forward": forward,
            "discount": discount,
            "vol": self.vols[span],
            "status": np.array([status.text for status in QuoteStatus])[quotes.status],
        }
        given = {
            name: floats(self._table[name].iloc[quotes.row])
            for name in ("bid", "ask", "open_interest")
            if name in self._table
        }
        return pd.DataFrame({**columns, "bid": np.nan, "ask": np.nan, **given})

    def prices(self, date: np.datetime64, expiry: np.datetime64, series: Mapping[str, str]) -> Quotes:
        """One expiry's settled quotes; of one `root` or `series` alone, when that is given."""
        named = {name: series[name] for name in SERIES_COLUMNS if name in series and name in self._table}
        quotes = self._rows if named else self.quotes
        quotes = quotes.take(quotes.on(date))
        wanted = quotes.expiry == expiry
        for name, value in named.items():
            column = self._table[name].iloc[quotes.row]
            if column.isna().all():
                continue  # Another file brought the column.
            same_number = pd.to_numeric(column, errors="coerce") == pd.to_numeric(value, errors="coerce")
            wanted &= ((column.astype(str) == value) | same_number).to_numpy()
        return settle_duplicates(quotes.take(wanted)) if named else quotes.take(wanted)


def _is_american(table: pd.DataFrame, settings: MarketSettings) -> Flags:
    named = among(str(table["underlying"].iloc[0]), settings.american)
    if "exercise" not in table:
        return np.full(len(table), named)
    style = table["exercise"].astype("string").str.strip().str.lower().str[:1]
    american: Flags = (style == "a").fillna(named).to_numpy(dtype=bool)
    return american


def _inverted_by_day(
    name: str,
    quotes: Quotes,
    american: Flags,
    spots: Series,
    settings: MarketSettings,
    futures: FuturesCurve | None,
    signed: bool,
) -> Columns:
    """Each quote's carry, European price, volatility and status: the costly part of a chain."""

    def carry(european: Quotes) -> tuple[Floats, Floats]:
        expiries = _expiries(european, spots, settings, futures, signed)
        return expiries.forward, expiries.rate

    def build(rows: Flags) -> Columns:
        part, unsettled = as_european(quotes.take(rows), american[rows], spots, carry)
        expiries, sizes = _expiries(part, spots, settings, futures, signed), np.diff(part.expiry_starts())
        found = {
            key: np.repeat(getattr(expiries, key), sizes) for key in ("t", "forward", "rate", "from_parity")
        }
        invert, discount = implied_normal_vol if signed else implied_vol, np.exp(-found["rate"] * found["t"])
        vols, status = invert(part.price, found["forward"], part.strike, found["t"], discount, part.sign)
        return found | {
            "european_price": part.price,
            "vol": vols,
            "status": np.where(part.status == QuoteStatus.OK, status, part.status),
            "unsettled": np.isin(part.date, unsettled),
        }

    if len(american) < _FEWEST_KEPT and not american.any():
        return build(np.ones(len(american), dtype=bool))
    inputs = [quotes.expiry, quotes.strike, quotes.sign, quotes.price, quotes.status, american]
    inputs.append(spots.values[np.searchsorted(spots.dates, quotes.date)])
    if futures is not None:
        starts = quotes.expiry_starts()
        listed = futures.prices_for(quotes.date[starts[:-1]], quotes.expiry[starts[:-1]])
        inputs.append(np.repeat(listed, np.diff(starts)))
    return by_day(f"chain {name} {signed} {settings.model_dump_json()}", quotes.date, inputs, build)


def _expiries(
    quotes: Quotes, spots: Series, settings: MarketSettings, futures: FuturesCurve | None, signed: bool
) -> Expiries:
    """A `signed` forward may be zero or less."""
    starts = quotes.expiry_starts()
    date, expiry = quotes.date[starts[:-1]], quotes.expiry[starts[:-1]]
    t = np.maximum(floats((expiry - date).astype(np.int64)), 0.0) / DAYS_PER_YEAR
    spot = spots.values[np.searchsorted(spots.dates, days(date))]
    usable = quotes.status == QuoteStatus.OK
    # After sorting, a put is followed by its call.
    puts = run_starts(quotes.date, quotes.expiry, quotes.strike)
    puts = puts[:-1][np.diff(puts) == 2]
    puts = puts[usable[puts] & usable[puts + 1]]
    pairs = np.searchsorted(puts, starts), quotes.strike[puts], quotes.price[puts + 1] - quotes.price[puts]
    day_starts = run_starts(date)
    low, high = settings.plausible_rates
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = -np.log(parity_discounts(*pairs)) / t
        rate = fill_from_same_day(
            day_starts, np.where((rate >= low) & (rate <= high), rate, np.nan), t, settings.rate
        )
        forward = parity_forwards(*pairs, np.exp(-rate * t))
        from_parity = np.isfinite(forward) if signed else forward > 0
        growth = fill_from_same_day(
            day_starts, np.log(forward / spot) / t, t, settings.rate - settings.dividend
        )
    otherwise = spot * np.exp(growth * t)
    if futures is not None:
        listed = futures.prices_for(date, expiry)
        otherwise = np.where(np.isnan(listed), otherwise, listed)
    return Expiries(date, expiry, t, np.where(from_parity, forward, otherwise), rate, from_parity)
