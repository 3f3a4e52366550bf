"""Today's market state for contracts that share an underlying and an expiry."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from margrave_core.arrays import Floats, floats, years_between
from margrave_core.book import Instrument
from margrave_core.engine.context import Context
from margrave_core.errors import InputError
from margrave_core.interfaces.pricers import Leg, MarketState
from margrave_core.interfaces.products import StruckOption
from margrave_core.market.quotes import SERIES_COLUMNS
from margrave_core.notes import some_of
from margrave_core.numerics.implied_vol import QuoteStatus, implied_vol


def remaining_life(instrument: Instrument, context: Context) -> float:
    as_of = context.market.as_of
    if instrument.expiry is None:
        return 0.0
    if instrument.expiry < as_of:
        raise InputError(f"it expired on {instrument.expiry}, before the valuation date {as_of}.")
    return years_between(as_of, instrument.expiry)


def state_today(instruments: Sequence[Instrument], context: Context, implied: bool) -> MarketState:
    """Volatilities are read only if `implied`. A futures-style contract is not discounted."""
    first, market = instruments[0], context.market
    t = remaining_life(first, context)
    carries = [market.carry(name, of_futures=not first.product.is_option) for name in first.underlyings]
    rate = 0.0 if first.futures_style else carries[0].rate.at(t)
    legs = []
    for leg, carry in enumerate(carries):
        vols = np.full(1, np.nan)
        if implied:
            k = log_moneyness(instruments, leg, carry.forward(t), context)
            vols = market.volatility(first.underlyings[leg], k, t)
            if first.product.in_chains and first.listed and t > 0 and market.expiries(first.underlying):
                vols = _quoted_vols(instruments, vols, t, context)
        legs.append(Leg(floats([[carry.spot]]), floats([[rate - carry.growth.at(t)]]), vols[:, None]))
    return MarketState(floats([[t]]), floats([[rate]]), tuple(legs), seed=context.seed)


def log_moneyness(instruments: Sequence[Instrument], leg: int, forward: float, context: Context) -> Floats:
    """Where each contract reads the smile of one leg."""
    strikes = floats([each.product.volatility_strike(leg) or forward for each in instruments])
    if forward <= 0:
        name = instruments[0].underlyings[leg]
        raise InputError(
            f"the forward of {name} on {context.market.as_of} is {forward:g}, which has no smile."
        )
    return np.log(np.where(strikes > 0, strikes, forward) / forward)


def _quoted_vols(instruments: Sequence[Instrument], on_smile: Floats, t: float, context: Context) -> Floats:
    """Each contract's own implied volatility, so that its value is its quote; the smile's where it has none."""
    first, market = instruments[0], context.market
    assert first.expiry is not None
    if first.expiry not in (expiries := market.expiries(first.underlying)):
        expiry = first.expiry
        raise InputError(
            f"{first.underlying} has no quotes for expiry {expiry}. "
            f"Nearest: {min(expiries, key=lambda quoted: abs(quoted - expiry))}. "
            "To price an unlisted contract from the surface, give it a column listed with the value false."
        )
    options = cast(list[StruckOption], [each.product for each in instruments])
    books: dict[tuple[str | None, ...], dict[tuple[float, float], tuple[float, int]]] = {}
    found = []
    for instrument, option in zip(instruments, options, strict=True):
        series = tuple(instrument.attributes.get(name) for name in SERIES_COLUMNS)
        if series not in books:
            quotes = market.prices(first.underlying, first.expiry, instrument.attributes)
            contracts = zip(quotes.strike.round(8).tolist(), quotes.sign.tolist(), strict=True)
            books[series] = dict(zip(contracts, zip(quotes.price, quotes.status, strict=True), strict=True))
        found.append(books[series].get((round(option.strike, 8), option.sign), (np.nan, QuoteStatus.MISSING)))
    prices, screened = floats(found).T
    carry = market.carry(first.underlying)
    strikes, signs = floats([(option.strike, option.sign) for option in options]).T
    vols, status = implied_vol(prices, carry.forward(t), strikes, t, carry.discount(t), signs)
    status = np.where(np.isnan(prices), screened, status).astype(np.int64)
    for fault in np.unique(status[status != QuoteStatus.OK]):
        symbols = [instruments[n].symbol for n in np.flatnonzero(status == fault).tolist()]
        context.notes.warn(
            f"no usable quote ({QuoteStatus(fault).text}), so valued from the smile: {some_of(symbols)}."
        )
    return np.where(status == QuoteStatus.OK, vols, on_smile)
