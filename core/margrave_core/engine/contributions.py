"""Each position's contribution to its account's margin (Euler allocation).

The contribution is the margin's response to scaling that position alone. It is measured on copies of the
account, so it holds for any spec, and nothing is repriced. Where margin is proportional to size the responses
sum to it; otherwise (a concentration add-on, a tie between branches) the gap is shared by their magnitudes.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from margrave_core.arrays import Floats, Integers, floats
from margrave_core.book import Book
from margrave_core.engine.requirement import Requirement

_STEP = 1e-6
_ROWS_AT_ONCE = 200_000
_ALLOCATED = ("initial_margin", "total")


def contributions(requirement: Requirement, accounts: Iterable[int]) -> pd.DataFrame:
    """A row for each instrument of the given accounts, which are numbers in `requirement.book.accounts`."""
    book, wanted = requirement.book, np.fromiter(accounts, dtype=np.int64)
    held = book.quantities[wanted].tocoo()
    account, instrument = wanted[held.row], held.col
    rows_of = book.positions.groupby(book.account_of_position).indices
    batch = np.cumsum([len(rows_of[number]) for number in account]) // _ROWS_AT_ONCE
    scaled = [
        _with_one_scaled(requirement, [rows_of[n] for n in account[batch == b]], instrument[batch == b])
        for b in np.unique(batch)
    ]
    columns = {
        "account": [book.accounts[number] for number in account],
        "symbol": [book.instruments[number].symbol for number in instrument],
        "quantity": held.data,
    }
    for name in _ALLOCATED:
        whole = requirement.amounts[name]
        response = (np.concatenate([each[name] for each in scaled]) - whole[account]) / _STEP
        columns[name] = _summing_to(whole, response, account)
    return pd.DataFrame(columns)


def _with_one_scaled(
    requirement: Requirement, rows: list[Integers], instruments: Integers
) -> dict[str, Floats]:
    """The amounts of a copy of each set of rows, with one instrument's quantity scaled."""
    copy = np.repeat(np.arange(len(rows)), [len(each) for each in rows])
    positions = requirement.book.positions.iloc[np.concatenate(rows)].reset_index(drop=True)
    positions = positions.assign(
        parent=positions.get("parent", positions["account"]),
        account=pd.array([f"{number:09}" for number in range(len(rows))], dtype="str").take(copy),
        quantity=positions["quantity"] * (1 + _STEP * (positions["instrument"] == instruments[copy])),
    )
    return Requirement.of(requirement.valued, Book(requirement.book.instruments, positions)).amounts


def _summing_to(whole: Floats, response: Floats, account: Integers) -> Floats:
    response = np.where(whole[account] > 0, response, 0.0)
    size = np.abs(response)
    size[np.bincount(account, size)[account] == 0] = 1.0
    gap = whole[account] - np.bincount(account, response)[account]
    return floats(response + gap * size / np.bincount(account, size)[account])
