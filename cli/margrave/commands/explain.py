from pathlib import Path
from typing import Any

import click

import margrave
from margrave import display, options

_ACCOUNTS_SHOWN = 10


@click.command("explain")
@click.argument("run")
@click.option("--account", help=f"One account. Default: all; a table shows the {_ACCOUNTS_SHOWN} largest.")
@options.output_format
@options.out
@options.db
def command(run: str, account: str | None, output_format: str, out: Path | None, db: str | None) -> None:
    """Show why a recorded margin is what it is.

    \b
    Example:
      margrave explain 1 --account short-straddle
    """
    explanation = margrave.explain(run, account, db=db)
    tables = explanation.tables
    display.write({"branches": tables["branches"], **tables}, out)
    if output_format == "table":
        for row in tables["accounts"].head(_ACCOUNTS_SHOWN).to_dict("records"):
            _show_account(row, explanation)
    else:
        data = explanation.to_dict()
        display.show(output_format, data["branches"], data)
    display.warn(explanation.warnings)


def _show_account(row: dict[str, Any], explanation: Any) -> None:
    display.show_table([row], f"Account {row['account']} on {explanation.as_of}")
    titles = {"branches": "Branches of the spec", "scenarios": "Worst scenarios", "holdings": "Positions"}
    for name, title in titles.items():
        table = explanation.tables[name]
        rows = table[table["account"] == row["account"]].drop(columns="account").dropna(axis=1, how="all")
        display.show_table(rows.to_dict("records"), f"\n{title}")
    click.echo()
