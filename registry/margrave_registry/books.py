"""From canonical positions and instruments tables to a book."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from margrave_core.book import Book, Instrument
from margrave_core.errors import InputError, nearest
from margrave_core.interfaces.products import Product
from margrave_registry.registry import Registry
from margrave_registry.validation import explained

# Columns that describe a holding. Any other describes the contract.
POSITION_COLUMNS = ("account", "quantity", "member", "trade_price", "unpaid", "date", "file", "row")
_CONTRACT_COLUMNS = (
    "symbol",
    "underlying",
    "type",
    "product",
    "expiry",
    "multiplier",
    "premium",
    "listed",
    "file",
    "row",
)
_FUTURES_STYLE = {
    "paid": False,
    "premium-paid": False,
    "equity": False,
    "equity-style": False,
    "futures": True,
    "futures-style": True,
    "future": True,
}


def build_book(positions: pd.DataFrame, instruments: pd.DataFrame | None, registry: Registry) -> Book:
    """Both tables carry `file` and `row`, for errors. Rows that describe the same contract share an instrument."""
    if positions.empty:
        raise InputError("the positions file holds no positions.")
    positions = _with_delivery_prices(positions.reset_index(drop=True))
    described = [name for name in positions if name not in POSITION_COLUMNS]
    codes = positions.groupby(described, dropna=False, sort=False).ngroup().to_numpy()
    firsts = positions.iloc[np.unique(codes, return_index=True)[1]]
    definitions = _by_symbol(instruments)
    distinct: dict[str, Instrument] = {}
    keys = []
    for row in _records(firsts[[*described, "file", "row"]]):
        place = f"{row['file']} row {row['row']}"
        with explained(place):
            instrument = _instrument(_completed(row, definitions), place, registry)
        keys.append(_identity(instrument))
        distinct.setdefault(keys[-1], instrument)
    order = {key: number for number, key in enumerate(sorted(distinct))}
    held = positions[[name for name in positions if name in POSITION_COLUMNS]]
    held = held.assign(instrument=np.array([order[key] for key in keys], dtype=np.int64)[codes])
    return Book(_with_unique_symbols([distinct[key] for key in order]), held)


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows without their empty cells."""
    present = table.notna().to_numpy()
    rows = zip(table.astype(object).to_numpy().tolist(), present.tolist(), strict=True)
    return [
        {name: cell for name, cell, given in zip(table.columns, *row, strict=True) if given} for row in rows
    ]


def _with_delivery_prices(positions: pd.DataFrame) -> pd.DataFrame:
    """A forward with no strike delivers at its trade price."""
    if "trade_price" not in positions or "type" not in positions:
        return positions
    traded = positions["trade_price"].where(positions["type"] == "forward")
    return positions.assign(strike=positions["strike"].fillna(traded) if "strike" in positions else traded)


def _by_symbol(instruments: pd.DataFrame | None) -> dict[str, dict[str, Any]]:
    definitions: dict[str, dict[str, Any]] = {}
    for row in [] if instruments is None else _records(instruments):
        first = definitions.setdefault(row["symbol"], row)
        if {**first, "row": 0, "file": ""} != {**row, "row": 0, "file": ""}:
            raise InputError(
                f"{row['file']} row {row['row']}: {row['symbol']} is defined differently in row {first['row']}."
            )
    return definitions


def _completed(row: dict[str, Any], definitions: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    definition = definitions.get(row.get("symbol", ""))
    if definition is None:
        if "symbol" in row and not {"type", "product"} & set(row):
            hint = (
                nearest(row["symbol"], definitions)
                if definitions
                else "Give an instruments file, or the contract's columns."
            )
            raise InputError(f"symbol {row['symbol']} is not defined. {hint}")
        return row
    for name in sorted(set(row) & set(definition) - {"file", "row"}):
        if row[name] != definition[name]:
            raise InputError(
                f"{name} is {row[name]} here but {definition[name]} in {definition['file']} row {definition['row']}."
            )
    return {**definition, **row}


def _product(row: dict[str, Any], registry: Registry) -> Product:
    kind = row.get("type")
    if kind in ("call", "put"):
        if row.setdefault("right", kind) != kind:
            raise InputError(f"type is {kind} but right is {row['right']}.")
        kind = "option"
    name = row.get("product", kind)
    if name is None:
        raise InputError("type is missing. Give stock, future, forward, call, put or a product's name.")
    if name == "option":
        name = str(row.get("exercise", "european")).lower()
    known = {card.name for card in registry.catalogue.cards if card.kind == "product"}
    if name.partition("@")[0] not in known:
        raise InputError(f"unknown type '{name}'. {nearest(name, [*known, 'call', 'put'])}")
    fields = registry.load(registry.card("product", name)).model_fields
    product: Product = registry.build(
        "product", {"use": name, **{key: row[key] for key in fields if key in row}}
    )
    exercise = str(row.get("exercise", product.name)).lower()
    if product.is_option and "exercise" not in fields and exercise not in (product.name, "european"):
        raise InputError(f"product {product.name} has no {exercise} exercise.")
    if not product.is_option and "strike" not in fields and row.get("strike"):
        raise InputError(f"a {product.name} has no strike, but {row['strike']:g} is given. Is it an option?")
    return product


def _instrument(row: dict[str, Any], place: str, registry: Registry) -> Instrument:
    product = _product(row, registry)
    if "underlying" not in row:
        raise InputError("underlying is missing.")
    if product.expires and "expiry" not in row and (product.is_option or product.name != "future"):
        raise InputError(f"a {row.get('type', product.name)} needs an expiry.")
    if (multiplier := row.get("multiplier", 1.0)) <= 0:
        raise InputError(
            f"multiplier must be positive, not {multiplier:g}. A short position has a negative quantity."
        )
    if (premium := str(row.get("premium", "paid")).lower()) not in _FUTURES_STYLE:
        raise InputError(f"premium must be paid or futures, not '{row['premium']}'.")
    expiry = row["expiry"].date() if product.expires and "expiry" in row else None
    terms = type(product).model_fields
    attributes = {
        name: _text(value) for name, value in row.items() if name not in (*_CONTRACT_COLUMNS, *terms)
    }
    named = [
        row["underlying"],
        expiry,
        *(_text(getattr(product, name, "") or "") for name in ("strike", "right")),
    ]
    symbol = " ".join(
        str(part) for part in (*named, product.name * (product.name not in ("european", "stock"))) if part
    )
    futures_style = product.is_option and _FUTURES_STYLE[premium]
    listed = bool(row.get("listed", True))
    return Instrument(
        row.get("symbol", symbol),
        row["underlying"],
        product,
        expiry,
        multiplier,
        futures_style,
        listed,
        attributes,
        place,
    )


def _text(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _identity(each: Instrument) -> str:
    terms = (
        each.product.label,
        dict(each.product),
        each.expiry,
        each.multiplier,
        each.futures_style,
        each.listed,
    )
    return repr((each.symbol, each.underlying, *terms, sorted(each.attributes.items())))


def _with_unique_symbols(instruments: list[Instrument]) -> tuple[Instrument, ...]:
    """Contracts that differ only in what the symbol leaves out are numbered."""
    seen: dict[str, int] = {}
    named = []
    for each in instruments:
        seen[each.symbol] = count = seen.get(each.symbol, 0) + 1
        named.append(each if count == 1 else replace(each, symbol=f"{each.symbol} #{count}"))
    return tuple(named)
