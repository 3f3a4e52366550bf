from pathlib import Path
from typing import Any

import click

import margrave
from margrave import display, options


@click.group("data")
def command() -> None:
    """Look at market files before they are used.

    \b
    Example:
      margrave data check demo/market
    """


@command.command("check")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--spec", metavar="SPEC", help="Use this spec's market settings.")
@click.option("--calendar", metavar="NAME", help="An exchange such as XNYS, to tell holidays from gaps.")
@click.option("--strict", is_flag=True, help="Exit with status 1 if there is any warning.")
@click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw each series: .png, .svg or .pdf."
)
@options.output_format
@options.out
@options.db
def check(strict: bool, output_format: str, out: Path | None, **arguments: Any) -> None:
    """Say what was read, assumed, dropped and repaired.

    PATH is a file, a folder or NAME=PATH.

    \b
    Example:
      margrave data check demo/market --out check.xlsx
    """
    result = margrave.data_check(**arguments)
    display.write(result.tables, out)
    data = result.to_dict()
    display.show(output_format, data["series"], data, number=",.10g")
    if output_format == "table":
        for file in data["files"][:20]:
            display.note(f"Read {file['file']}: {file['read_as']}.")
        if len(data["files"]) > 20:
            display.note(f"And {len(data['files']) - 20:,} more files: see --format json or --out.")
    display.warn(result.warnings)
    if strict and result.warnings:
        raise click.exceptions.Exit(1)
