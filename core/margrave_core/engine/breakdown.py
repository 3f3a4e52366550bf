"""A requirement laid out as tables, for storing and explaining."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from margrave_core.arrays import Floats, floats
from margrave_core.engine.requirement import Requirement
from margrave_core.figure import Figure

MOST_SCENARIOS_KEPT = 25


def walk(figure: Figure, share: Floats, branch: str = "1") -> Iterator[tuple[str, Figure, Floats]]:
    """Each node with its outline number and its weight in the group's margin, per account."""
    yield branch, figure, share
    for number, part in enumerate(figure.parts):
        inner = 0.0 if figure.shares is None else figure.shares[number]
        yield from walk(part, share * inner, f"{branch}.{number + 1}")


def branches(requirement: Requirement) -> pd.DataFrame:
    """Per account and group: every branch of the margin, each add-on and the floor."""
    tables = []
    for each in requirement.groups:
        whole = np.ones(len(each.book.holders))
        rows = list(walk(each.initial_margin, whole))
        rows += [("add-on", Figure(charge, name), whole) for name, charge in each.add_ons]
        if each.group.floor:
            rows.append(("floor", Figure(each.floor, each.group.floor.name), whole))
        for branch, figure, share in rows:
            error = np.nan if figure.standard_error is None else figure.standard_error
            columns = {
                "branch": branch,
                "method": figure.label,
                "amount": figure.value,
                "weight": share,
                "standard_error": error,
            }
            tables.append(pd.DataFrame({"account": each.book.accounts, "group": each.group.name, **columns}))
    return pd.concat(tables).sort_values("account", kind="stable", ignore_index=True)


def worst_scenarios(requirement: Requirement) -> pd.DataFrame:
    """The worst scenarios of each branch that counts in an account's margin, with their weights in it."""
    tables = []
    for each in requirement.groups:
        for branch, figure, share in walk(each.initial_margin, np.ones(len(each.book.holders))):
            if (tail := figure.tail) is None:
                continue
            ranks = np.arange(tail.losses.shape[1])
            # A quantile's own scenario is kept however deep it lies.
            kept = ((ranks < MOST_SCENARIOS_KEPT) | (tail.weights >= 0.25)) & (share > 0)[:, None]
            account, rank = np.nonzero(kept)
            columns = {
                "account": pd.array(each.book.accounts, dtype="str").take(account),
                "group": each.group.name,
                "branch": branch,
                "rank": rank + 1,
                "scenario": pd.array(tail.labels, dtype="str").take(tail.scenarios[kept]),
                "loss": tail.losses[kept],
                "weight": tail.weights[kept],
            }
            tables.append(pd.DataFrame(columns))
    if not tables:
        return pd.DataFrame(columns=["account", "group", "branch", "rank", "scenario", "loss", "weight"])
    return pd.concat(tables, ignore_index=True)


def instruments(requirement: Requirement) -> pd.DataFrame:
    """How each instrument was valued, and in which group."""
    tables = []
    for each in requirement.groups:
        book = each.book
        columns = {
            "symbol": [held.symbol for held in book.instruments],
            "underlying": [held.underlying for held in book.instruments],
            "product": [held.product.label for held in book.instruments],
            "group": each.group.name,
            "pricer": [batch.pricer.label for batch in book.batches for _ in batch.instruments],
            "currency": pd.array([held.currency for held in book.instruments], dtype="str"),
            "multiplier": book.valuation.multipliers,
            "spot": book.spots,
            "vol": book.per_instrument(lambda batch: batch.today.vol),
            "value": book.values,
        }
        tables.append(pd.DataFrame(columns, index=book.index))
    table = pd.concat(tables).sort_index()
    return table[~table.index.duplicated()]


def holdings(requirement: Requirement) -> pd.DataFrame:
    """Net positions, with their value in the instrument's currency."""
    book = requirement.book
    held = book.quantities.tocoo()
    contract_values = requirement.values * floats([each.multiplier for each in book.instruments])
    columns = {
        "account": pd.array(book.accounts, dtype="str").take(held.row),
        "symbol": pd.array([each.symbol for each in book.instruments], dtype="str").take(held.col),
        "quantity": held.data,
        "value": held.data * contract_values[held.col],
    }
    return pd.DataFrame(columns)


def under_parents(table: pd.DataFrame, requirement: Requirement) -> pd.DataFrame:
    """A table by netting set, with each part of a gross account filed under the account."""
    if "parent" not in requirement.book.positions:
        return table
    parents = table["account"].map(dict(zip(requirement.book.accounts, requirement.parents, strict=True)))
    return table.assign(account=parents, part=table["account"].where(table["account"] != parents))
