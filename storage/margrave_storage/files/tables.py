"""The one table reader behind every input."""

from collections.abc import Collection
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from pyarrow import ArrowException

from margrave_core.errors import InputError, nearest

Source: TypeAlias = str | PathLike[str] | pd.DataFrame


@dataclass(frozen=True)
class Table:
    """Cells as they were read, indexed by their row in the file. An empty cell is missing."""

    name: str
    cells: pd.DataFrame

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self:
                raise InputError(
                    f"{self.name} has no column '{column}'. {nearest(column, self.cells, 'It has')}"
                )

    def refuse(self, column: str, bad: pd.Series, cause: str) -> None:
        if bad.any():
            row = bad.idxmax()
            cell = self.cells[column][row]
            shown = "is empty" if pd.isna(cell) else f"'{cell}' {cause}"
            raise InputError(f"{self.name} row {row}: {column} {shown}.")

    def text(self, column: str, required: bool = False) -> pd.Series:
        cells = self.cells[column]
        if cells.dtype.kind == "f":
            cells = cells.map("{:.15g}".format, na_action="ignore")
        values = cells.astype("str").str.strip().replace("", None)
        self.refuse(column, values.isna() & required, "is blank")
        return values

    def numbers(self, column: str, required: bool = False) -> pd.Series:
        cells = self.cells[column]
        values = pd.to_numeric(cells, errors="coerce").astype(float)
        self.refuse(column, ~np.isfinite(values) & (cells.notna() | required), "is not a number")
        # to_numeric may be off in the last digit.
        return cells.astype(float)

    def dates(self, column: str, required: bool = False) -> pd.Series:
        cells = self.cells[column]
        values = (
            cells
            if cells.dtype.kind == "M"
            else pd.to_datetime(self.text(column), format="ISO8601", errors="coerce")
        )
        self.refuse(column, values.isna() & (cells.notna() | required), "is not a date like 2024-01-31")
        return values.dt.tz_localize(None).dt.normalize().astype("datetime64[s]")

    def choices(self, column: str, meanings: dict[str, str], required: bool = False) -> pd.Series:
        values = self.text(column, required).str.lower().map(meanings)
        self.refuse(
            column, values.isna() & self.cells[column].notna(), f"is not one of {', '.join(meanings)}"
        )
        return values

    def flags(self, column: str, default: bool) -> pd.Series:
        meanings = dict.fromkeys(("true", "yes", "y", "1"), "yes") | dict.fromkeys(
            ("false", "no", "n", "0"), "no"
        )
        values = self.choices(column, meanings)
        return (values == "yes") | (values.isna() & default)

    def others(self, known: Collection[str]) -> list[str]:
        return [column for column in self.cells if column not in known]


def read_table(source: Source, role: str) -> Table:
    """`role` names a DataFrame in errors."""
    if isinstance(source, pd.DataFrame):
        name, cells, first_row = role, source.reset_index(drop=source.index.name is None), 1
    else:
        name, path = str(source), Path(source)
        try:
            cells, first_row = (
                (pd.read_parquet(path), 1) if path.suffix == ".parquet" else (_read_csv(path), 2)
            )
        except (OSError, ValueError, EOFError, ArrowException) as error:
            raise InputError(f"{name} cannot be read: {getattr(error, 'strerror', None) or error}") from error
    cells = cells.rename(columns=lambda column: str(column).strip())
    if cells.columns.str.lower().has_duplicates:
        raise InputError(
            f"{name} has two columns named '{cells.columns[cells.columns.str.lower().duplicated()][0]}'."
        )
    cells.index = pd.RangeIndex(first_row, first_row + len(cells))
    return Table(name, cells.dropna(how="all"))


def lower_headers(table: Table) -> Table:
    return Table(table.name, table.cells.rename(columns=str.lower))


def _read_csv(path: Path) -> pd.DataFrame:
    rows = pd.read_csv(
        path, header=None, dtype="str", keep_default_na=False, na_values=[""], skip_blank_lines=False
    )
    return rows.iloc[1:].set_axis(rows.iloc[0].tolist(), axis=1)
