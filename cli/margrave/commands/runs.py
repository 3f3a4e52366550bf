from pathlib import Path

import click

import margrave
from margrave import display, options


@click.group("runs")
def command() -> None:
    """List and show recorded runs."""


@command.command("list")
@options.output_format
@options.db
def list_runs(output_format: str, db: str | None) -> None:
    """List the runs, oldest first.

    \b
    Example:
      margrave runs list
    """
    display.show(output_format, margrave.runs_list(db=db).to_dict("records"))


@command.command("show")
@click.argument("run")
@options.output_format
@options.out
@options.db
def show_run(run: str, output_format: str, out: Path | None, db: str | None) -> None:
    """Show one run's record and result.

    \b
    Example:
      margrave runs show 1 --format json
    """
    stored = margrave.runs_show(run, db=db)
    display.write(stored.tables, out)
    name, table = next(iter(stored.tables.items()))
    rows, record = table.to_dict("records"), stored.record
    title = "Run {run}: {command} by {model} on {as_of}, recorded by {actor} at {recorded_at}".format(
        **record
    )
    display.show(output_format, rows, {**record, name: rows}, title)
    display.warn(record["warnings"])
