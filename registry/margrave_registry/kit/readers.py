"""The laws of a file reader, tried on the tables of its check values."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from margrave_core.interfaces.readers import CheckTable
from margrave_registry.kit.laws import Call, Laws, Subject, each_plugin, require


def _table(rows: list[list[Any]], name: str = "check", titles: Any = (), **_: Any) -> CheckTable:
    return CheckTable(name, pd.DataFrame(rows[1:], columns=rows[0], dtype="str"), tuple(titles))


def _leaves_others_alone(reader: Any) -> None:
    """Every installed reader is offered every file."""
    for rows in (
        [["date", "underlying", "price"], ["2024-06-03", "X", "1"]],
        [["colour", "size"], ["red", "2"]],
    ):
        require(not reader.recognises(_table(rows)), f"it claims a table of {', '.join(rows[0])}.")


def _calls(subject: Subject) -> Iterator[Call]:
    def run(reader: Any, table: CheckTable, kind: str, column: str) -> Any:
        read = reader.read(table)[kind]
        return {column: (pd.to_numeric(read[column]).to_numpy(dtype=float), (len(read),))}

    for check in subject.card.checks:
        if "rows" in check.inputs:
            reader = subject.build("file-reader", {"use": subject.card.label, **check.parameters})
            table = _table(**check.inputs)
            yield Call(table, partial(run, reader, table, check.inputs["kind"], check.inputs["column"]))


LAWS = Laws("file-reader", _calls, {"leaves other files alone": each_plugin(_leaves_others_alone)})
