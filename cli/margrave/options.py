"""Options that mean the same in every command."""

import json
from pathlib import Path
from typing import Any

import click


def read_settings(
    context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, Any]:
    settings = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not (key.strip() and equals):
            raise click.BadParameter(f"'{pair}' is not key=value.")
        # Other values stay text, for the field that takes them to convert: version=1.10 is not 1.1.
        settings[key.strip()] = _structure(text) if text.startswith(("[", "{")) else text
    return settings


def _structure(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        from margrave_registry.documents import parse_document

        return parse_document(text, "--set").data


def _check_out(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    """Before the work is done, so that a bad name costs no time and stores no run."""
    if path is not None:
        from margrave_storage.files.output import check_destination

        check_destination(path)
    return path


output_format = click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "json", "csv"]),
    default="table",
    help="What goes to standard output.",
)
out = click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_check_out,
    help="Write the detail as .csv, .parquet or .xlsx.",
)
db = click.option("--db", metavar="URL", help="The inventory. Default: MARGRAVE_DB, else margrave.db here.")
settings = click.option(
    "--set",
    "settings",
    metavar="KEY=VALUE",
    multiple=True,
    callback=read_settings,
    help="Override a top-level field of the spec, or supply a column.",
)
positions = click.option("--positions", metavar="FILE", required=True, help="Who holds what.")
instruments = click.option(
    "--instruments", metavar="FILE", help="The contracts behind the positions' symbols."
)
market = click.option(
    "--market",
    metavar="PATH",
    multiple=True,
    required=True,
    help="A file, a folder or NAME=PATH. May be repeated.",
)
as_of = click.option("--as-of", metavar="DATE", help="The valuation date. Default: the market's last.")
