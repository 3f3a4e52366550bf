"""A book that is priced once and then answers what-if questions."""

import datetime as dt
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from margrave.api.jobs import Job
from margrave.api.margin import requirement_of
from margrave_core.accounts import netting_sets
from margrave_core.book import Book, Instrument
from margrave_core.engine.market_move import after_move, read_moves
from margrave_core.engine.requirement import Requirement
from margrave_core.errors import InputError, nearest
from margrave_core.notes import Notes, some_of
from margrave_registry.books import POSITION_COLUMNS, build_book
from margrave_registry.registry import Registry
from margrave_storage.files.positions import read_positions
from margrave_storage.files.tables import Source

Moves: TypeAlias = Mapping[str, float | str]
Trades: TypeAlias = Source | Mapping[str, float]


@dataclass(frozen=True)
class WhatIf:
    """A row per account: its amounts afterwards, with `initial_margin_before`, `total_before` and `change`."""

    as_of: dt.date
    accounts: pd.DataFrame
    warnings: tuple[str, ...]
    run: int | None = None

    def to_dict(self) -> dict[str, Any]:
        accounts = self.accounts.to_dict("records")
        return {
            "run": self.run,
            "as_of": str(self.as_of),
            "accounts": accounts,
            "warnings": list(self.warnings),
        }


def _in_one_chunk(column: pd.Series) -> pd.Series:
    if column.dtype != "str":
        return column
    return pd.Series(column.array.take(np.arange(len(column))), column.index, dtype="str")


def _terms(each: Instrument) -> Hashable:
    """What makes two instruments one contract, apart from size."""
    series = tuple(each.attributes.get(name) for name in ("root", "series"))
    return (
        each.underlying,
        each.product.name,
        repr(dict(each.product)),
        each.expiry,
        each.futures_style,
        series,
    )


class LoadedBook:
    """A book priced once. A question prices nothing again, unless it brings a new contract or moves the market."""

    def __init__(self, job: Job, registry: Registry) -> None:
        self._job, self._registry = job, registry
        self._requirement = requirement_of(job, registry)
        self._book = self._requirement.book
        self._instruments, self._valued = self._book.instruments, self._requirement.valued
        self.as_of = self._requirement.as_of
        self.accounts = self._requirement.accounts
        self.warnings = (*job.warnings, *self._requirement.notes)
        self._positions = self._book.positions
        if "parent" in self._positions:
            self._positions = self._positions.assign(account=self._positions["parent"]).drop(columns="parent")
        # Taking a few rows of an Arrow column in several chunks would copy it all each time.
        self._positions = self._positions.apply(_in_one_chunk)
        self._rows = self._positions.groupby("account").indices
        self._before = dict(
            zip(self.accounts["account"], self.accounts[["initial_margin", "total"]].to_numpy(), strict=True)
        )
        self._symbols = {each.symbol: number for number, each in enumerate(self._instruments)}

    def what_if(
        self, trades: Trades | None = None, *, account: str | None = None, moves: Moves | None = None
    ) -> WhatIf:
        """`trades` is a positions table, or `{symbol: quantity}` of the book's contracts for `account`.

        `moves` is like `{"SPX": "-10%", "SPX.vol": 0.05}`. The answer covers `account`, else the accounts
        that trade, else all.
        """
        notes, account = Notes(), None if account is None else str(account)
        if isinstance(trades, Mapping):
            return self._answer(self._by_symbol(trades, account), account, moves, notes)
        return self.answer(
            None if trades is None else read_trades(trades, account, notes), account, moves, notes
        )

    def answer(
        self, trades: pd.DataFrame | None, account: str | None, moves: Moves | None, notes: Notes
    ) -> WhatIf:
        """As `what_if`, for trades that are already a canonical table."""
        return self._answer(self._resolved(trades), account, moves, notes)

    def _by_symbol(self, trades: Mapping[str, float], account: str | None) -> "_Trades":
        if account is None:
            raise InputError("trades given by symbol need an account.")
        for symbol, quantity in trades.items():
            if symbol not in self._symbols:
                raise InputError(f"the book has no contract {symbol}. {nearest(symbol, self._symbols)}")
            if not np.isfinite(quantity):
                raise InputError(f"the quantity of {symbol} is {quantity}.")
        columns: dict[str, list[Any]] = {
            "account": [account] * len(trades),
            "instrument": [self._symbols[each] for each in trades],
            "quantity": list(trades.values()),
        }
        return _Trades(columns, self._instruments)

    @cached_property
    def _contracts(self) -> dict[Hashable, list[int]]:
        numbers: dict[Hashable, list[int]] = {}
        for number, each in enumerate(self._instruments):
            numbers.setdefault(_terms(each), []).append(number)
        return numbers

    def _resolved(self, table: pd.DataFrame | None) -> "_Trades":
        """Trades with their contracts found in the book, or added to it."""
        if table is None:
            return _Trades({}, self._instruments)
        numbers = (
            table["symbol"].map(self._symbols)
            if "symbol" in table and not {"type", "product"} & set(table)
            else pd.Series(np.nan, table.index)
        )
        sized = self._states_a_size(table)
        if "multiplier" in table:
            self._refuse_other_sizes(table, numbers)
        added: list[Instrument] = []
        if (described := numbers.isna()).any():
            book = build_book(table[described], self._job.inputs.get("instruments"), self._registry)
            wanted = list(zip(book.positions["instrument"].tolist(), sized[described].tolist(), strict=True))
            found = {
                key: self._number_of(book.instruments[key[0]], key[1], added) for key in sorted(set(wanted))
            }
            numbers[described] = [found[key] for key in wanted]
        kept = [name for name in POSITION_COLUMNS if name in table]
        columns = {**table[kept].to_dict("list"), "instrument": numbers.astype(int).tolist()}
        return _Trades(columns, (*self._instruments, *added) if added else self._instruments)

    def _refuse_other_sizes(self, table: pd.DataFrame, numbers: pd.Series) -> None:
        stated = numbers.notna() & table["multiplier"].notna()
        for number, row in zip(numbers[stated], table[stated].to_dict("records"), strict=True):
            if row["multiplier"] != (held := self._instruments[int(number)].multiplier):
                raise InputError(
                    f"{row['file']} row {row['row']}: multiplier is {row['multiplier']:g} here, "
                    f"but the book's {row['symbol']} has {held:g}."
                )

    def _states_a_size(self, table: pd.DataFrame) -> pd.Series:
        """Which trades have a multiplier of their own, or a row in the instruments file."""
        given = table.reindex(columns=["multiplier", "symbol"])
        defined = self._job.inputs["instruments"]["symbol"] if "instruments" in self._job.inputs else []
        return given["multiplier"].notna() | given["symbol"].isin(defined)

    def _number_of(self, traded: Instrument, sized: bool, added: list[Instrument]) -> int:
        alike = [
            n
            for n in self._contracts.get(_terms(traded), [])
            if traded.currency in (None, self._instruments[n].currency)
        ]
        if not alike and not sized and "root" in traded.attributes:
            # An OCC symbol always spells a root, which a book given by columns need not have.
            bare = replace(traded, attributes={k: v for k, v in traded.attributes.items() if k != "root"})
            alike = (
                self._contracts.get(_terms(bare), [])
                if traded.attributes["root"] == traded.underlying
                else []
            )
        if sized:
            alike = [n for n in alike if self._instruments[n].multiplier == traded.multiplier]
        if len({self._instruments[n].multiplier for n in alike}) == 1:
            return alike[0]
        kin = [each for each in self._instruments if each.underlying == traded.underlying]
        if not sized and any(
            each.multiplier != 1 and each.product.expires == traded.product.expires for each in kin
        ):
            raise InputError(
                f"{traded.place}: give {traded.symbol} a multiplier, as the book's contracts on "
                f"{traded.underlying} have one."
            )
        if traded.currency is None and any(each.currency for each in kin):
            raise InputError(
                f"{traded.place}: give {traded.symbol} a currency, as the book's contracts on "
                f"{traded.underlying} have one."
            )
        added.append(traded)
        return len(self._instruments) + len(added) - 1

    def _answer(self, trades: "_Trades", account: str | None, moves: Moves | None, notes: Notes) -> WhatIf:
        traders = set(trades.columns.get("account", ()))
        if not traders and not moves:
            raise InputError("a what-if needs trades or a market move.")
        if account is not None and account not in self._rows and account not in traders:
            raise InputError(f"the book has no account '{account}'. {nearest(account, self._rows)}")
        if account is not None and traders and account not in traders:
            raise InputError(f"none of the trades is for account '{account}'.")
        names = [account] if account is not None else sorted(traders or self._rows)
        if new := [name for name in names if name not in self._rows]:
            notes.warn(f"not in the book, so taken as new accounts: {some_of(new)}.")
        book = netting_sets(Book(trades.instruments, self._positions_with(trades.columns, names)))
        valued = replace(
            self._valued, contexts=tuple(replace(each, notes=notes) for each in self._valued.contexts)
        ).covering(book)
        if moves:
            valued = after_move(valued, read_moves(moves, self._requirement.market), notes)
        after = Requirement.of(valued, book).accounts
        margin, total = np.array([self._before.get(name, (0.0, 0.0)) for name in after["account"].tolist()]).T
        before = pd.DataFrame(
            {
                "initial_margin_before": margin,
                "total_before": total,
                "change": after["total"].to_numpy() - total,
            }
        )
        return WhatIf(
            self.as_of, pd.concat([after, before], axis=1), tuple(dict.fromkeys((*self.warnings, *notes)))
        )

    def _positions_with(self, trades: Mapping[str, list[Any]], names: list[str]) -> pd.DataFrame:
        rows = np.concatenate([self._rows.get(name, np.empty(0, dtype=int)) for name in names])
        if not trades:
            return self._positions.take(rows)
        traded = pd.DataFrame(trades)
        traded = (
            traded if len(names) == len(set(trades["account"])) else traded[traded["account"].isin(names)]
        )
        return pd.concat([self._positions.take(rows), traded], ignore_index=True)


@dataclass(frozen=True)
class _Trades:
    columns: Mapping[str, list[Any]]
    instruments: tuple[Instrument, ...]


def read_trades(source: Source, account: str | None, notes: Notes) -> pd.DataFrame:
    return read_positions(source, notes, account)
