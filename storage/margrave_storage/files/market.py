"""Market files as canonical tables: `prices`, `chains` and `surfaces`."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from margrave_core.errors import InputError
from margrave_core.notes import Notes
from margrave_storage.files.positions import RIGHTS
from margrave_storage.files.tables import Source, Table, lower_headers, read_table

MarketSources: TypeAlias = Source | Sequence[Source] | Mapping[str, Source]
_SUFFIXES = (".csv", ".csv.gz", ".parquet")


def read_market(sources: MarketSources, notes: Notes) -> dict[str, pd.DataFrame]:
    """Each source is a file, a folder, `NAME=PATH` or a DataFrame; a mapping gives names to sources."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for name, source in _named(sources):
        kind, frame = _canonical(read_table(source, name or "market"), name)
        parts.setdefault(kind, []).append(frame)
    return {kind: pd.concat(frames, ignore_index=True) for kind, frames in parts.items()}


def _named(sources: MarketSources) -> Iterator[tuple[str | None, Source]]:
    listed = [sources] if isinstance(sources, str | PathLike | pd.DataFrame) else sources
    for name, source in listed.items() if isinstance(listed, Mapping) else ((None, each) for each in listed):
        if isinstance(source, str) and "=" in source and not Path(source).exists():
            name, source = source.split("=", 1)
        if isinstance(source, pd.DataFrame) or not Path(source).is_dir():
            yield name, source
            continue
        files = sorted(path for path in Path(source).iterdir() if path.name.lower().endswith(_SUFFIXES))
        if not files:
            raise InputError(f"the folder {source} holds no market files.")
        yield from ((name, path) for path in files)


def _canonical(original: Table, name: str | None) -> tuple[str, pd.DataFrame]:
    table = lower_headers(original)
    table.require("date")
    dates = table.dates("date", required=True)
    if not {"underlying", "price", "strike", "vol"} & set(table.cells):
        tickers = [column for column in original.cells if column.lower() != "date"]
        if not tickers:
            raise InputError(f"{table.name} has dates but no prices.")
        wide = [
            pd.DataFrame({"date": dates, "underlying": each, "price": original.numbers(each)})
            for each in tickers
        ]
        return "prices", pd.concat(wide).dropna()
    if name is None and "underlying" not in table:
        raise InputError(f"{table.name} does not name its underlying. Give it as NAME={table.name}.")
    columns = {"date": dates, "underlying": name or table.text("underlying", required=True)}
    numbers: tuple[str, ...]
    if "strike" in table:
        table.require("expiry", "right", *([] if "settle" in table else ["bid", "ask"]))
        kind, numbers = "chains", ("bid", "ask", "settle", "underlying_price", "volume", "open_interest")
        columns |= {"strike": table.numbers("strike", True), "right": table.choices("right", RIGHTS, True)}
        columns |= {each: table.text(each) for each in ("root", "series") if each in table}
    elif "vol" in table:
        table.require("t", "moneyness" if "delta" not in table else "delta")
        kind, numbers = "surfaces", ("t", "vol", "moneyness", "delta", "underlying_price")
    else:
        table.require("price")
        kind, numbers = "prices", ("price",)
    if "expiry" in table:
        columns["expiry"] = table.dates("expiry", required=kind == "chains")
    return kind, pd.DataFrame(columns | {each: table.numbers(each) for each in numbers if each in table})
