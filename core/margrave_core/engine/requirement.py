"""The total requirement of each account (Zeliade, section 2)."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from margrave_core.arrays import Floats, floats
from margrave_core.book import Book
from margrave_core.engine.context import Context
from margrave_core.engine.margin_tree import checked, scaled
from margrave_core.engine.priced_book import ChoosePricer, PricedBook
from margrave_core.errors import InputError, PluginError, nearest
from margrave_core.figure import Figure
from margrave_core.interfaces.models import RiskModel
from margrave_core.interfaces.pricers import Pricer
from margrave_core.interfaces.products import Product
from margrave_core.market.view import Market
from margrave_core.notes import Notes
from margrave_core.plugin import blame
from margrave_core.spec import Group, Spec, values_of


@dataclass(frozen=True, eq=False)
class Methodology:
    """A checked spec, with the means to find the pricers that it does not name."""

    spec: Spec
    default_pricer: ChoosePricer

    def pricer(self, group: Group, product: Product, model: RiskModel | None) -> Pricer:
        named = (
            pricer for pricer in group.pricer if pricer.card is None or product.name in pricer.card.products
        )
        return next(named, None) or self.default_pricer(product, model)


@dataclass(frozen=True, eq=False)
class GroupMargin:
    """One group's amounts, over the accounts of `book`."""

    group: Group
    book: PricedBook
    context: Context
    initial_margin: Figure
    add_ons: list[tuple[str, Floats]]
    floor: Floats


@dataclass(frozen=True, eq=False)
class Requirement:
    as_of: dt.date
    book: Book
    groups: list[GroupMargin]
    notes: Notes

    @cached_property
    def values(self) -> Floats:
        """Today's value of one unit of each of the book's instruments."""
        values = np.zeros(len(self.book.instruments))
        for each in self.groups:
            values[each.book.index] = each.book.values
        return values

    @cached_property
    def amounts(self) -> dict[str, Floats]:
        """Each term of the formula, and the total, per account."""
        margin, add_ons, floor, option_value = np.zeros((4, len(self.book.accounts)))
        for each in self.groups:
            holders, paid = each.book.holders, [held.premium_paid for held in each.book.instruments]
            margin[holders] += each.initial_margin.value
            add_ons[holders] += sum(charge for _, charge in each.add_ons)
            floor[holders] += each.floor
            # The same product as for the losses, so that an option's worst loss cancels its value exactly.
            option_value[holders] += (each.book.units @ np.tile((each.book.values * paid)[:, None], 2))[:, 0]
        unpaid = self._unpaid_premium()
        return {
            "initial_margin": margin,
            "add_ons": add_ons,
            "short_option_minimum": floor,
            "net_option_value": option_value,
            "unpaid_premium": unpaid,
            "total": np.maximum(np.maximum(margin + add_ons, floor) - option_value + unpaid, 0.0),
        }

    @cached_property
    def accounts(self) -> pd.DataFrame:
        table = pd.DataFrame({"account": self.book.accounts, **self.amounts})
        errors = [(each.book.holders, each.initial_margin.standard_error) for each in self.groups]
        if any(error is not None for _, error in errors):
            total = np.zeros(len(table))
            for holders, error in errors:
                total[holders] += 0.0 if error is None else error
            table["standard_error"] = total
        return table

    def _unpaid_premium(self) -> Floats:
        """At the trade price, or at today's value where none is given."""
        positions = self.book.positions
        if "unpaid" not in positions:
            return np.zeros(len(self.book.accounts))
        held = positions["instrument"].to_numpy()
        price = self.values[held]
        if "trade_price" in positions:
            price = np.where(positions["trade_price"].isna(), price, floats(positions["trade_price"]))
        size = floats([each.multiplier * each.premium_paid for each in self.book.instruments])[held]
        owed = floats(positions["unpaid"]) * floats(positions["quantity"]) * size * price
        return floats(self.book.by_account(owed).sum(axis=1))


def assign(spec: Spec, book: Book) -> list[list[int]]:
    """The instruments of each group."""
    members: list[list[int]] = [[] for _ in spec.groups]
    for number, instrument in enumerate(book.instruments):
        group = next((n for n, group in enumerate(spec.groups) if group.matches(instrument)), None)
        if group is None:
            raise InputError(
                f"{instrument.place}: {instrument.symbol} matches no group of spec {spec.name}. "
                "Widen a group's match, or end the spec with a group that has none."
            )
        members[group].append(number)
    return members


def _warn_of_unknown_columns(group: Group, book: Book, notes: Notes) -> None:
    built_in = ["symbol", "underlying", "type", "product", "expiry", "right", "strike"]
    for key in group.match:
        if key not in built_in and not any(values_of(each, key) for each in book.instruments):
            columns = {name for each in book.instruments for name in each.attributes}
            notes.warn(
                f"group {group.name} matches on '{key}', which no instrument has. {nearest(key, [*columns, *built_in])}"
            )


def price_groups(
    methodology: Methodology, market: Market, book: Book, notes: Notes
) -> list[tuple[Group, PricedBook, Context]]:
    """Each group that holds anything, valued today."""
    spec, priced = methodology.spec, []
    for group, chosen in zip(spec.groups, assign(spec, book), strict=True):
        _warn_of_unknown_columns(group, book, notes)
        if chosen:
            horizon = market.horizon(group.horizon or spec.horizon)
            context = Context(market, horizon, group.confidence or spec.confidence, spec.seed, notes)
            choose = partial(methodology.pricer, group)
            priced.append((group, PricedBook.of(book, context, choose, group.pricing_model, chosen), context))
    return priced


def margin_group(group: Group, book: PricedBook, context: Context) -> GroupMargin:
    figure = scaled(group.margin, book, context)
    add_ons, floor = [], np.zeros(len(book.holders))
    for add_on in group.add_ons:
        with blame(add_on):
            charge = checked(add_on, add_on.charge(book, context, figure.value.copy()), book)
        if (charge < 0).any():
            raise PluginError(f"add-on {add_on.label} gave a negative charge.")
        add_ons.append((add_on.name, charge))
    if group.floor:
        with blame(group.floor):
            floor = checked(group.floor, group.floor.minimum(book, context), book)
    return GroupMargin(group, book, context, figure, add_ons, floor)


def compute_requirement(methodology: Methodology, market: Market, book: Book) -> Requirement:
    notes = Notes()
    groups = [margin_group(*priced) for priced in price_groups(methodology, market, book, notes)]
    return Requirement(market.as_of, book, groups, notes)
