"""Amounts worked out from a priced book directly: add-ons, floors and whole margin methods."""

import datetime as dt
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import pandas as pd

from margrave_core.arrays import Floats
from margrave_core.book import Book, Instrument
from margrave_core.engine.context import Context
from margrave_core.engine.priced_book import PricedBook
from margrave_core.figure import Figure
from margrave_core.market.history import MarketHistory
from margrave_core.plugin import Build, Plugin


def book_for_check(inputs: Mapping[str, Any], build: Build) -> tuple[PricedBook, Context]:
    """One account's `positions` ({product, pricer, quantity, days}), after daily `prices`, at a flat `vol`."""
    dates = pd.bdate_range(end="2021-01-04", periods=len(inputs["prices"]))
    prices = pd.DataFrame({"date": dates, "underlying": "X", "price": inputs["prices"]})
    surfaces = prices.rename(columns={"price": "underlying_price"})
    surfaces = surfaces.assign(t=1.0, moneyness=1.0, vol=inputs.get("vol", 0.2))
    market = MarketHistory({"prices": prices, "surfaces": surfaces}).on()
    holdings, pricers = [], {}
    for number, position in enumerate(inputs["positions"]):
        product = build("product", position["product"])
        expiry = market.as_of + dt.timedelta(position.get("days", 365)) if product.expires else None
        instrument = Instrument(f"X{number}", "X", product, expiry, attributes=position.get("attributes", {}))
        holdings.append(("A", instrument, position["quantity"]))
        pricers[product.name] = build("pricer", position["pricer"])
    context = Context(market, market.horizon(inputs.get("horizon", 1)), inputs.get("confidence", 0.99))
    return PricedBook.of(Book.of(holdings), context, lambda product, _: pricers[product.name]), context


class AddOn(Plugin):
    kind: ClassVar[str] = "add-on"

    @abstractmethod
    def charge(self, book: PricedBook, context: Context, initial_margin: Floats) -> Floats:
        """An amount per account, not negative."""

    def check(self, inputs: Mapping[str, Any], build: Build) -> Any:
        """The charge on the book of `book_for_check`, given its `initial_margin`."""
        margin = pd.Series([inputs.get("initial_margin", 0.0)], dtype=float).to_numpy()
        return self.charge(*book_for_check(inputs, build), margin)[0]


class Floor(Plugin):
    kind: ClassVar[str] = "floor"

    @abstractmethod
    def minimum(self, book: PricedBook, context: Context) -> Floats:
        """The least that initial margin and add-ons may come to, per account."""

    def check(self, inputs: Mapping[str, Any], build: Build) -> Any:
        """The minimum for the book of `book_for_check`."""
        return self.minimum(*book_for_check(inputs, build))[0]


class MarginMethod(Plugin):
    """Gives initial margin by a rule of its own, with no loss distribution."""

    kind: ClassVar[str] = "margin-method"

    @abstractmethod
    def margin(self, book: PricedBook, context: Context) -> Figure:
        """The margin per account."""

    def check(self, inputs: Mapping[str, Any], build: Build) -> Any:
        """The margin on the book of `book_for_check`."""
        return self.margin(*book_for_check(inputs, build)).value[0]
