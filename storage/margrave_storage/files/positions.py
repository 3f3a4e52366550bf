"""Positions and instruments files as canonical tables, with the `file` and `row` of each record."""

import re
from difflib import get_close_matches

import pandas as pd

from margrave_core.errors import InputError
from margrave_core.notes import Notes, some_of
from margrave_storage.files.dates import date_in_name
from margrave_storage.files.tables import Source, Table, canonical_headers, read_tables, without_repeats
from margrave_storage.files.vocabulary import (
    INSTRUMENTS,
    MISSING,
    POSITIONS,
    RIGHTS,
    SIDES,
    TYPES,
    folded,
    look_alikes,
)

__all__ = ["RIGHTS", "read_instruments", "read_positions"]

_NUMBERS = ("quantity", "strike", "multiplier", "trade_price")
_DATES = ("date", "expiry", "future_expiry", "future_expiry2")
_FLAGS = {"unpaid": False, "listed": True}
_EXCLUSIVE = ("account", "quantity", "multiplier", "strike", "side")
_HINTS = {
    "multiplier": "mult|size|per_?(lot|contract|point)",
    "expiry": "expir|matur|deliver|month",
    "unpaid": "unpaid",
}
_TYPES = {folded(word): meaning for word, meaning in TYPES.items()}


def read_positions(source: Source, notes: Notes | None = None) -> pd.DataFrame:
    """The files of a folder are parts of one book, or daily books if each has a date in its name."""
    tables = [
        canonical_headers(without_repeats(table), POSITIONS, _EXCLUSIVE)
        for table in read_tables(source, "positions", notes)
    ]
    parts = [_positions(table) for table in tables]
    if len(parts) == 1:
        return parts[0]
    dates = [date_in_name(table.name.removeprefix(str(source))) for table in tables]
    if all(date is not None for date in dates):
        parts = [
            p if "date" in p else p.assign(date=pd.Timestamp(d)) for p, d in zip(parts, dates, strict=True)
        ]
    return _joined(parts)


def read_instruments(source: Source, notes: Notes | None = None) -> pd.DataFrame:
    parts = []
    for each in read_tables(source, "instruments", notes):
        table = canonical_headers(without_repeats(each), INSTRUMENTS, _EXCLUSIVE)
        table.require("symbol")
        parts.append(_finished(table, _typed(table, required=("symbol",))))
    return _joined(parts)


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    whole = pd.concat(parts, ignore_index=True)
    return whole.assign(
        **{n: whole[n].fillna(default).astype(bool) for n, default in _FLAGS.items() if n in whole}
    )


def _positions(table: Table) -> pd.DataFrame:
    two_sided = "quantity" not in table and "long" in table and "short" in table
    table.require(
        "account", *([] if two_sided else ["quantity"]), *([] if "symbol" in table else ["underlying"])
    )
    columns = _typed(table, required=("account", "quantity"))
    if alike := look_alikes(columns["account"].unique()):
        table.warn(f"these are taken as different accounts: {some_of(alike)}.")
    if two_sided:
        long, short = table.numbers("long"), table.numbers("short")
        table.refuse("long", (long.isna() & short.isna()) | (long < 0), "is not a quantity held long")
        columns["quantity"] = long.fillna(0.0) - short.abs().fillna(0.0)
        del columns["long"], columns["short"]
    elif "side" in table:
        columns["quantity"] = _signed(table, columns["quantity"])
        del columns["side"]
    else:
        _refuse_unread_sides(table, columns)
    return _finished(table, columns)


def _signed(table: Table, quantity: pd.Series) -> pd.Series:
    side = table.choices("side", SIDES | {"+": "long", "-": "short"})
    table.refuse("side", side.isna() & (quantity != 0), "is neither long nor short")
    short = side == "short"
    table.refuse("quantity", ~short & (quantity < 0), "is negative, but the side is long")
    if (quantity < 0).any():
        table.refuse(
            "quantity", short & (quantity > 0), "is positive, but other short positions are negative"
        )
    return quantity.abs().mask(short, -quantity.abs())


def _refuse_unread_sides(table: Table, columns: dict[str, pd.Series]) -> None:
    """Short positions read as long would be margined on the wrong tail."""
    if (columns["quantity"] < 0).any():
        return
    sides = {folded(word): side for word, side in SIDES.items()}
    for name in table.others([*POSITIONS, *_FLAGS]):
        if columns[name].head(20).dropna().map(folded).isin(sides).all():
            found = {sides.get(folded(text)) for text in columns[name].dropna().unique()}
            if "short" in found and None not in found:
                raise InputError(
                    f"{table.name}: column '{name}' looks like the side of each position. "
                    f"If it is, give --column side={name}; if not, remove it."
                )


def _typed(table: Table, required: tuple[str, ...]) -> dict[str, pd.Series]:
    columns = {}
    for name in table.cells:
        if name in _NUMBERS:
            columns[name] = table.numbers(name, name in required)
        elif name in _DATES:
            columns[name] = table.dates(name)
        elif name in _FLAGS:
            columns[name] = table.flags(name, _FLAGS[name])
        elif name == "right":
            columns[name] = table.choices(name, RIGHTS | {"xx": "none"}).replace("none", None)
        elif name in ("type", "product"):
            texts = table.text(name)
            kinds = {
                text: None if text.lower() in MISSING else _TYPES.get(folded(text), text.lower())
                for text in texts.dropna().unique()
            }
            columns[name] = texts if all(k == v for k, v in kinds.items()) else texts.map(kinds).astype("str")
        else:
            columns[name] = table.text(name, name in required)
    return columns


def _warn_of_near_misses(table: Table) -> None:
    """A column that may be left out is not missed when it is misspelt, and the margin is then too low."""
    for name in table.others(POSITIONS):
        for wanted, hint in _HINTS.items():
            if wanted not in table and (
                re.search(hint, name) or get_close_matches(name, [wanted], cutoff=0.8)
            ):
                table.warn(
                    f"column '{name}' is not read as {wanted}. If it is that, give --column {wanted}={name}."
                )


def _finished(table: Table, columns: dict[str, pd.Series]) -> pd.DataFrame:
    _warn_of_near_misses(table)
    return pd.DataFrame(columns).assign(file=table.name, row=table.cells.index).reset_index(drop=True)
