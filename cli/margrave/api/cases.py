"""Tables of cases, which `price`, `risk`, `hedge` and `levels` work through a row at a time."""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import pandas as pd

from margrave.api.jobs import Compute, Job, Outcome
from margrave.api.recording import run_job
from margrave_core.errors import ConvergenceError, InputError, PluginError
from margrave_core.interfaces.models import ModelToFit
from margrave_core.interfaces.products import Product
from margrave_core.notes import Notes, some_of
from margrave_registry.documents import parse_document
from margrave_registry.registry import Registry
from margrave_registry.validation import explained
from margrave_storage.files.tables import Source, read_table
from margrave_storage.inventory.database import Location

# Leading zeros and long runs of digits mark an identifier, which stays text.
_NUMBER = re.compile(r"[-+]?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)([eE][-+]?\d{1,2})?")
_ALIKE = 0.75
_COMMON_COLUMNS = ("price", "product", "model", "measure", "method")
_OTHER_WORDS = {
    "rate": ("r", "interest", "interest_rate", "risk_free_rate"),
    "dividend": ("q", "div", "yield", "dividend_yield"),
    "mu": ("drift", "growth"),
    "confidence": ("conf", "confidence_level", "lambda"),
}


@dataclass(frozen=True)
class CasesResult:
    """`table` has a row per case: its own columns, then the results."""

    run: int | None
    table: pd.DataFrame
    warnings: tuple[str, ...]

    def to_rows(self) -> list[dict[str, Any]]:
        rows: list[dict[str, Any]] = (
            self.table.astype(object).where(self.table.notna(), None).to_dict("records")
        )
        return rows


class Case:
    """One row, without its empty cells. It remembers what was asked for, to catch a misspelt column."""

    def __init__(self, cells: Mapping[str, str], registry: Registry, notes: Notes) -> None:
        self.names = tuple(cells)
        self.cells = {_key(name): cell for name, cell in cells.items()}
        self.registry, self.notes = registry, notes
        self.asked: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def get(self, name: str, default: Any = None) -> Any:
        """The cell's text, or the list or mapping that it spells."""
        self.asked.add(name)
        text = self.cells.get(name)
        if text is None:
            return default
        return parse_document(f"value: {text}", name).data["value"] if text.startswith(("[", "{")) else text

    def number(self, name: str, default: float | None = None, least: float = -math.inf) -> float:
        """A finite number; without a default it must be given."""
        if (text := self.get(name)) is None:
            if default is None:
                raise InputError(f"'{name}' is missing. Add the column, or --set {name}=…")
            return default
        try:
            value = float(text)
        except (ValueError, TypeError):
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{name} '{text}' is not a number.")
        if value < least:
            raise InputError(f"{name} must be at least {least:g}, not {text}.")
        return value

    def confidence(self, default: float | None = 0.99) -> float:
        if not 0.5 <= (value := self.number("confidence", default)) < 1:
            raise InputError(
                f"confidence is written like 0.99, from 0.5 up to but not including 1; got {value:g}."
            )
        return value

    def plugin(self, kind: str, column: str, default: str | None = None) -> Any:
        """The plugin that `column` names, with its fields from the columns of the same names."""
        reference = self.get(column, default)
        if reference is None:
            known = ", ".join(dict.fromkeys(card.name for card in self.registry.cards(kind)))
            raise InputError(f"'{column}' is missing. Give one of: {known}.")
        inline = dict(reference) if isinstance(reference, Mapping) else {"use": str(reference)}
        card = self.registry.card(kind, str(inline.get("use", "")))
        implementation = self.registry.load(card)
        fields = [name for name in implementation.model_fields if name not in (column, *inline)]
        given = {name: value for name in fields if (value := self.get(name)) is not None}
        with explained(f"{column} {card.name}"):
            if issubclass(implementation, Product):
                given = implementation.terms_from(_Row(self))
            plugin = self.registry.build(kind, {**given, **inline})
            if any(isinstance(each, ModelToFit) for each in (plugin, getattr(plugin, "model", None))):
                raise InputError(
                    "a case has no market to calibrate to. Give the parameters that margrave calibrate prints."
                )
            return plugin

    def unused(self) -> list[str]:
        """The columns that nothing asked for. One that looks like a field left to its default is refused."""
        unused = [name for name in self.cells if name not in self.asked]
        for field in sorted(self.asked - set(self.cells)):
            for name in unused:
                if name not in _COMMON_COLUMNS and _looks_like(name, field):
                    raise InputError(
                        f"nothing uses '{name}', while '{field}' is not given. "
                        f"Rename it, or give {field} too if it means something else."
                    )
        return unused


class _Row(Mapping[str, Any]):
    """A case as a product reads it, which may be by names of its own."""

    def __init__(self, case: Case) -> None:
        self.case = case

    def __getitem__(self, name: str) -> Any:
        if _key(name) not in self.case:
            raise KeyError(name)
        return self.case.get(_key(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self.case.names)

    def __len__(self) -> int:
        return len(self.case.names)


def _key(column: str) -> str:
    return column.lower().replace(" ", "_").replace("-", "_")


def _looks_like(name: str, field: str) -> bool:
    if field.startswith(f"{name}_") and len(name) > 6:
        return True
    if name in _OTHER_WORDS.get(field, ()) or name.rstrip("123456789") == field.rstrip("123456789"):
        return True
    return name[:1] == field[:1] and len(field) > 1 and SequenceMatcher(None, name, field).ratio() >= _ALIKE


def run_cases(
    command: str,
    compute: Compute,
    cases: Source | None,
    columns: Mapping[str, Any],
    db: Location = None,
    record: bool = False,
    **arguments: Any,
) -> CasesResult:
    run, outcome = run_job(cases_job(command, cases, columns, Notes(), **arguments), compute, db, record)
    return CasesResult(run, outcome.tables["cases"], outcome.warnings)


def cases_job(
    command: str, cases: Source | None, columns: Mapping[str, Any], notes: Notes, **arguments: Any
) -> Job:
    """The table with `columns` added to every row; with no table they are the one case."""
    if cases is None:
        if not columns:
            raise InputError("there is no case. Give a table of cases, or one by --set key=value.")
        name, cells = "the case", pd.DataFrame(index=[0])
    else:
        table = read_table(cases, "cases", notes)
        name, cells = table.name, table.cells
        if cells.empty:
            raise InputError(f"{name} holds no cases.")
    texts = {str(column): [_text(cell) for cell in cells[column]] for column in cells}
    for key, value in columns.items():
        column = next((column for column in texts if _key(column) == _key(key)), key)
        if column in texts and cases is not None:
            notes.warn(f"{key}={value} replaces the column {column} of {name}.")
        texts[column] = [_text(value)] * len(cells)
    keys = [_key(column) for column in texts]
    if repeated := next((key for key in keys if keys.count(key) > 1), None):
        raise InputError(f"{name} has two columns that both mean '{repeated}'.")
    arguments |= {"file": name, "rows": cells.index.tolist()}
    return Job(command, arguments, inputs={"cases": pd.DataFrame(texts, dtype="str")}, warnings=tuple(notes))


def each_case(job: Job, registry: Registry, work: Callable[[Case], Mapping[str, Any]]) -> Outcome:
    """The cases with the columns that `work` gives for each. Errors name the file and the row."""
    cases, notes = job.inputs["cases"], Notes()
    results, unused, used = [], set[str](), set[str]()
    for number, row in zip(job.arguments["rows"], cases.to_dict("records"), strict=True):
        place = f"{job.arguments['file']} row {number}" if number else job.arguments["file"]
        case = Case({name: cell for name, cell in row.items() if isinstance(cell, str)}, registry, notes)
        try:
            with explained(place):
                results.append(work(case))
                unused.update(case.unused())
        except (ConvergenceError, PluginError) as error:
            raise type(error)(f"{place}: {error}") from error
        used |= case.asked
    if passed := sorted(unused - used):
        notes.warn(f"nothing uses these columns, which pass through: {some_of(passed, 12)}.")
    table = pd.DataFrame({name: _typed(cases[name]) for name in cases}).reset_index(drop=True)
    for name, values in pd.DataFrame(results).items():
        if name in table and name not in used:
            table = table.rename(columns={name: f"{name}_given"})
            notes.warn(f"the column {name} is kept as {name}_given, beside the result.")
        # A result that names a default, such as the pricer, fills only the cells that were empty.
        table[name] = table[name].astype(object).fillna(values) if name in table else values
    return Outcome({"cases": table}, tuple(notes), notes.details)


def _text(cell: Any) -> str | None:
    if isinstance(cell, np.ndarray | np.generic):
        cell = cell.tolist()
    if isinstance(cell, list | tuple | Mapping):
        return json.dumps(cell, default=str)
    if pd.isna(cell):
        return None
    text = str(cell).strip()
    return (text.removesuffix(".0") if isinstance(cell, float) else text) or None


def _typed(texts: pd.Series) -> pd.Series:
    """Numbers as numbers, when the whole column is."""
    given = texts.dropna().tolist()
    if not all(_NUMBER.fullmatch(text) for text in given):
        return texts
    whole = len(given) == len(texts) and all(text.lstrip("+-").isdigit() for text in given)
    return texts.astype(int if whole else float)
