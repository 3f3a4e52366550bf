"""From canonical positions and instruments tables to a book."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from margrave_core.arrays import Integers
from margrave_core.book import Book, Instrument
from margrave_core.errors import InputError, nearest
from margrave_core.interfaces.products import Product
from margrave_core.symbols import Spelled, read_symbol
from margrave_registry.registry import Registry
from margrave_registry.validation import explained

Definitions = Mapping[str, dict[str, Any]]
POSITION_COLUMNS = (
    *("account", "quantity", "member", "client", "margining", "account_currency"),
    *("trade_price", "unpaid", "date", "file", "row"),
)
# With a product's own parameters, these tell one contract from another. No other column does.
_OWN_FIELDS = ("symbol", "underlying", "type", "product", "expiry", "multiplier", "premium", "listed")
_TELLING_ATTRIBUTES = ("root", "series", "currency", "issuer", "future_expiry", "future_expiry2")
_TERMS = (*_OWN_FIELDS, *_TELLING_ATTRIBUTES, "right", "strike", "exercise")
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
    definitions = _by_symbol(instruments)
    further = [name for name in positions if name not in (*POSITION_COLUMNS, *_TERMS)]
    terms = positions[[name for name in positions if name in _TERMS]]
    if further:
        terms = terms.join(_product_parameters(positions, terms, further, definitions, registry))
    codes, rows = _distinct_rows(terms, positions)
    distinct: dict[str, Instrument] = {}
    keys = []
    for row in rows:
        with explained(place := f"{row['file']} row {row['row']}"):
            instrument = _instrument(_completed(row, definitions, registry), place, registry)
        keys.append(_identity(instrument))
        distinct.setdefault(keys[-1], instrument)
    order = {key: number for number, key in enumerate(sorted(distinct))}
    held = positions.drop(columns=[name for name in positions if name in _TERMS])
    held = held.assign(instrument=np.array([order[key] for key in keys], dtype=np.int64)[codes])
    found = _with_shared_columns([distinct[key] for key in order], held, further, definitions)
    return Book(_with_unique_symbols(found), held)


def _distinct_rows(terms: pd.DataFrame, positions: pd.DataFrame) -> tuple[Integers, list[dict[str, Any]]]:
    """Each position's number among the distinct rows of `terms`, and those rows with their first place."""
    codes = terms.groupby(list(terms), dropna=False, sort=False).ngroup().to_numpy()
    firsts = np.full(codes.max() + 1, len(codes))
    np.minimum.at(firsts, codes, np.arange(len(codes)))
    return codes, _records(terms.iloc[firsts].join(positions[["file", "row"]].iloc[firsts]))


def _product_parameters(
    positions: pd.DataFrame,
    terms: pd.DataFrame,
    further: list[str],
    definitions: Definitions,
    registry: Registry,
) -> pd.DataFrame:
    """The further columns, kept only where the row's product may read them."""
    codes, rows = _distinct_rows(terms, positions)
    read = []
    for row in rows:
        with explained(f"{row['file']} row {row['row']}"):
            product = _product_class(_completed(row, definitions, registry), registry)[1]
        reads_any = product.terms_from.__func__ is not vars(Product)["terms_from"].__func__
        read.append([reads_any or name in product.model_fields for name in further])
    kept = pd.DataFrame(np.array(read)[codes], columns=further)
    return positions[further].where(kept).loc[:, kept.any()]


def _with_shared_columns(
    instruments: list[Instrument], held: pd.DataFrame, further: list[str], definitions: Definitions
) -> list[Instrument]:
    """A further column describes a contract if all its positions agree and the instruments file is silent."""
    if not further:
        return instruments
    groups = held.groupby("instrument")[further]
    shared = _records(groups.first().where(groups.nunique() == 1))
    described = []
    for each, columns in zip(instruments, shared, strict=True):
        defined, terms = definitions.get(each.symbol, {}), type(each.product).model_fields
        columns |= {name: defined[name] for name in further if name in defined}
        own = {name: text for name, text in each.attributes.items() if name not in further}
        described.append(
            replace(each, attributes=own | {n: _text(v) for n, v in columns.items() if n not in terms})
        )
    return described


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows without their empty cells."""
    names, present = list(table), table.notna().to_numpy()
    rows = zip(table.astype(object).to_numpy().tolist(), present.tolist(), strict=True)
    return [{name: cell for name, cell, given in zip(names, *row, strict=True) if given} for row in rows]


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


def _completed(row: dict[str, Any], definitions: Definitions, registry: Registry) -> dict[str, Any]:
    """With what the instruments file, or else the symbol itself, says of the contract."""
    if (definition := definitions.get(row.get("symbol", ""))) is not None:
        for name in sorted(set(row) & set(definition) - {"file", "row"}):
            if row[name] != definition[name] and _is_a_term(name, definition, row, registry):
                raise InputError(
                    f"{name} is {row[name]} here "
                    f"but {definition[name]} in {definition['file']} row {definition['row']}."
                )
        row = {**definition, **row}
    if "symbol" not in row:
        return row
    if spelled := read_symbol(row["symbol"]):
        return _spelled_out(row, spelled, defined=definition is not None)
    if definition is None and not {"type", "product", "right"} & set(row):
        hint = "Give an instruments file, or the contract's columns: for shares, type with the value stock."
        hint = nearest(row["symbol"], definitions) if definitions else hint
        raise InputError(f"symbol {row['symbol']} is not defined. {hint}")
    if definition is None and "underlying" not in row:
        return {"underlying" if name == "symbol" else name: cell for name, cell in row.items()}
    return row


def _is_a_term(name: str, definition: dict[str, Any], row: dict[str, Any], registry: Registry) -> bool:
    if name in _TERMS:
        return True
    product = _product_class({**definition, **row}, registry)[1]
    return bool(product.terms_from({**definition, **row}) != product.terms_from({**row, **definition}))


def _spelled_out(row: dict[str, Any], spelled: Spelled, defined: bool) -> dict[str, Any]:
    terms: dict[str, Any] = {"expiry": pd.Timestamp(spelled.expiry)}
    if spelled.strike is not None:
        terms |= {"strike": spelled.strike, "right": spelled.type}
    for name, value in terms.items():
        # Old OCC symbols carry the Saturday after the last trading day.
        if name in row and row[name] != value and (name != "expiry" or abs((row[name] - value).days) > 1):
            raise InputError(
                f"{name} is {_text(row[name])}, but the symbol {row['symbol']} says {_text(value)}."
            )
    named = {"underlying": spelled.underlying, "type": spelled.type} | (
        {"root": spelled.root} if spelled.root else {}
    )
    # With or without its padding, it is one contract.
    return named | terms | row | ({} if defined else {"symbol": "".join(row["symbol"].upper().split())})


def _product_class(row: dict[str, Any], registry: Registry) -> tuple[str, Any]:
    kind = row.get("type", "option" if "right" in row else None)
    if kind in ("call", "put"):
        if row.setdefault("right", kind) != kind:
            raise InputError(f"type is {kind} but right is {row['right']}.")
        kind = "option"
    name = row.get("product", kind)
    if name is None:
        raise InputError("type is missing. Give stock, future, forward, call, put or a product's name.")
    if name == "option":
        name = str(row.get("exercise", "european")).lower()
        name = {"e": "european", "a": "american"}.get(name, name)
        if "exercise" in row:
            row["exercise"] = name
    known = {card.name for card in registry.catalogue.cards if card.kind == "product"}
    if name.partition("@")[0] not in known:
        raise InputError(f"unknown type '{name}'. {nearest(name, [*known, 'call', 'put'])}")
    return name, registry.load(registry.card("product", name))


def _product(row: dict[str, Any], registry: Registry) -> Product:
    name, kind = _product_class(row, registry)
    fields = kind.model_fields
    product: Product = registry.build("product", {"use": name, **kind.terms_from(row)})
    if not product.is_option and "right" in row:
        raise InputError(f"a {product.name} is no {row['right']}. Is it an option?")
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
        name: _text(value) for name, value in row.items() if name not in (*_OWN_FIELDS, *terms, "file", "row")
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
    if isinstance(value, pd.Timestamp):
        return str(value.date())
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
    telling = [each.attributes.get(name, "") for name in _TELLING_ATTRIBUTES]
    return repr((each.symbol, each.underlying, *terms, *telling))


def _with_unique_symbols(instruments: list[Instrument]) -> tuple[Instrument, ...]:
    """Contracts that differ only in what the symbol leaves out are numbered."""
    seen: dict[str, int] = {}
    named = []
    for each in instruments:
        seen[each.symbol] = count = seen.get(each.symbol, 0) + 1
        named.append(each if count == 1 else replace(each, symbol=f"{each.symbol} #{count}"))
    return tuple(named)
