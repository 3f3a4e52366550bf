import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

import margrave
from margrave import display, options

_MOST_FAILURES_SHOWN = 20


def _read_sweep(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    name, _, values = text.partition("=")
    if not (name.strip() and values.strip()):
        raise click.BadParameter(f"'{text}' is not like decay=0.94,0.97,0.99.")
    return name.strip(), [value.strip() for value in values.split(",")]


def _read_tests(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> list[Any]:
    from margrave_registry.documents import parse_document

    return [parse_document(text, "--test").data if text.startswith("{") else text for text in texts]


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Backtesting", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@click.command("backtest")
@click.argument("spec", nargs=-1, required=True)
@options.market
@click.option("--positions", metavar="FILE", help="A fixed book, or with a date column one that changes.")
@options.instruments
@click.option("--standard-portfolios", is_flag=True, help="Each underlying, its futures and its options.")
@click.option("--portfolios", metavar="FILE", help="Your own portfolios of constant moneyness and tenor.")
@click.option(
    "--method",
    type=click.Choice(["synthetic", "listed"]),
    help="Prices from the surface, or of listed contracts. Default: synthetic; for --positions, listed.",
)
@click.option("--from", "start", metavar="DATE", help="The first margin date. Default: the first possible.")
@click.option("--to", "end", metavar="DATE", help="The last margin date.")
@click.option(
    "--sweep", metavar="NAME=A,B,…", callback=_read_sweep, help="Try these values of one parameter."
)
@click.option(
    "--test", "tests", metavar="NAME", multiple=True, callback=_read_tests, help="Run only these tests."
)
@click.option("--significance", type=float, help="The level of the statistical tests. Default: 0.05.")
@click.option(
    "--fail-on",
    metavar="WHAT",
    multiple=True,
    help="Exit with 1 on a test's name, any, red, yellow or skipped. May be repeated.",
)
@options.settings
@options.output_format
@options.out
@options.db
def command(
    settings: dict[str, Any], output_format: str, out: Path | None, fail_on: tuple[str, ...], **arguments: Any
) -> None:
    """Set each past day's margin against the loss that followed, and record the run.

    Several SPECs are shown side by side.

    \b
    Example:
      margrave backtest historical fhs --market demo/market --standard-portfolios
    """
    conditions = [name.strip() for names in fail_on for name in names.split(",")]
    with _progress_bar() as progress:
        result = margrave.backtest(**arguments, fail_on=conditions, overrides=settings, progress=progress)
    display.write(result.tables, out)
    data = result.to_dict()
    if output_format == "table":
        _show_tables(data)
    else:
        display.show(output_format, [_flat(row) for row in data["portfolios"]], data)
    display.warn(result.warnings)
    display.note(f"Recorded as run {result.run}.")
    if failures := data["failures"]:
        for failure in failures[:_MOST_FAILURES_SHOWN]:
            display.note(f"Failed: {failure}")
        display.note(f"{len(failures)} failed in all.")
        sys.exit(1)


def _flat(portfolio: dict[str, Any]) -> dict[str, Any]:
    tests = portfolio["tests"].items()
    verdicts = {
        f"{name}_{key}": test[key] for name, test in tests for key in ("statistic", "p_value", "verdict")
    }
    return {key: value for key, value in portfolio.items() if key != "tests"} | verdicts


def _show_tables(data: dict[str, Any]) -> None:
    several = len(data["specs"]) > 1
    shown = ["portfolio", *["spec"] * several, "days", "skipped", "breaches", "coverage", "mean_margin"]
    rows = [
        {name: row[name] for name in (*shown, "peak_to_trough")}
        | {"zone": row["tests"].get("traffic-light", {}).get("verdict")}
        | {"fails": ", ".join(name for name, test in row["tests"].items() if test["verdict"] == "fail")}
        for row in sorted(data["portfolios"], key=lambda row: row["portfolio"])
    ]
    display.show_table(rows, number=",.4f")
    pooled = [
        {key: row[key] for key in row if several or not key.endswith("_ratio")} for row in data["specs"]
    ]
    title = "All portfolios" + "; ratios are medians over portfolios, to the first spec" * several
    display.show_table(pooled, f"\n{title}", ",.4f")
