"""What the commands over a table of cases share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from margrave import display, options


def over_cases(function: Callable[..., None]) -> Callable[..., None]:
    """Adds CASES, --set, --format, --out, --record and --db."""
    record = click.option("--record", is_flag=True, help="Store the run in the inventory.")
    cases = click.argument("cases", required=False)
    for decorate in (options.db, record, options.out, options.output_format, options.settings, cases):
        function = decorate(function)
    return function


def show_cases(result: Any, output_format: str, out: Path | None) -> None:
    display.write({"cases": result.table}, out)
    display.show(output_format, result.to_rows(), number=".10g")
    display.warn(result.warnings)
    if result.run is not None:
        display.note(f"Recorded as run {result.run}.")
