"""The margin items of the CPMI-IOSCO public quantitative disclosures, by quarter: 6.4 and 6.5."""

import re
from collections.abc import Iterator
from typing import get_args

import numpy as np
import pandas as pd

from margrave.api.runs import runs_list, runs_show
from margrave.reports import charts, disclosed_model, realised
from margrave.reports.amounts import by_currency, largest
from margrave.reports.document import (
    Block,
    Document,
    Missing,
    Point,
    Row,
    Section,
    Table,
    Text,
    table_of,
)
from margrave.reports.stored import MARGIN_COMMAND
from margrave.reports.words import count, coverage, money, percent, ranges
from margrave_core.backtest.sources import Method
from margrave_core.backtest.walk import NOT_DUE
from margrave_core.errors import InputError, nearest
from margrave_core.market.history import market_dates
from margrave_core.notes import Notes, some_of
from margrave_storage.inventory import trail
from margrave_storage.inventory.database import Location, reading
from margrave_storage.inventory.models import load_versions

_TITLE = "Public quantitative disclosure"
_ALL = 10_000
# More would make a workbook that nobody can open. Breaches and untested days are always listed in full.
_MOST_OBSERVATIONS = 100_000
# Runs this long after a quarter still bring the prices that end its last close-out periods.
_AFTERWARDS = pd.Timedelta(days=45)
_FIGURES = ["observations", "breaches", "coverage", "currency", "peak_shortfall", "average_shortfall"]
_COMPLETENESS = ["first_date", "last_date", "days_with_a_run", "days_without", "untested", "not_yet_due"]


def build(
    quarter: str | None = None, *, model: str | None = None, method: Method = "listed", db: Location = None
) -> Document:
    """From the production runs, or from all margin runs if there is none. `model` is a name, without a version."""
    if method not in get_args(Method):
        raise InputError(f"unknown method '{method}'. {nearest(str(method), get_args(Method))}")
    wanted = None if quarter is None else _read_quarter(quarter)
    every = runs_list(command="margin", db=db).sort_values(["as_of", "run"])
    every["name"] = [label.partition("@")[0] for label in every["model"]]
    with reading(db) as connection:
        versions = load_versions(connection)
    if model not in (None, *(names := {*every["name"], *(each.row["name"] for each in versions)})):
        raise InputError(
            f"the inventory has no model '{model}'; give a name without a version. {nearest(str(model), names)}"
        )
    own = every if model is None else every[every["name"] == model]
    official = bool(own["production"].any())
    every, own = (each[each["production"]] if official else each for each in (every, own))
    dated = pd.PeriodIndex(own["as_of"], freq="Q")
    quarters = (
        [wanted]
        if wanted
        else list(pd.period_range(dated.min(), dated.max()))
        if len(own)
        else [pd.Period(trail.today(), "Q")]
    )
    first, last = _window(quarters[0])[0], _window(quarters[-1])[1]
    notes, records, days, calendars = Notes(), list[Row](), [], {}
    for name, runs in own.groupby("name"):
        near = runs[runs["as_of"].between(f"{first:%Y-%m-%d}", f"{last + _AFTERWARDS:%Y-%m-%d}")]
        kept = _not_superseded(near, notes, db)
        if tested := [record for record in kept if record["as_of"] <= f"{last:%Y-%m-%d}"]:
            # After a model's last run, the prices come from the runs of its successor.
            later = every[every["as_of"] > kept[-1]["as_of"]].drop_duplicates("as_of", keep="last").head(10)
            kept += [runs_show(run, tables=[], db=db).record for run in later["run"].tolist()]
            market = realised.market_as_known(kept, notes, db)
            days.append(realised.observations(tested, market, method, db).assign(model=name))
            records, calendars[name] = records + kept, pd.DatetimeIndex(market_dates(market))
    terms, specs = disclosed_model.section(
        own, [each for each in versions if model in (None, each.row["name"])], quarters, db
    )
    subject = f"{quarters[0]} to {quarters[-1]}" if len(quarters) > 1 else str(quarters[0])
    if not days:
        gap = Missing(
            f"No daily margin run is stored for the twelve months to {last:%Y-%m-%d}.",
            f"{MARGIN_COMMAND} --production",
        )
        results = Section("Backtesting results (6.5)", [gap], [Point("missing", gap.evidence)])
        return Document(
            _TITLE,
            subject,
            f"The disclosure for {subject} is incomplete: it has no observations.",
            [terms, results],
            specs,
        )
    observed = pd.concat(days, ignore_index=True)
    observed["breach"] = observed["loss"] > observed["margin"]
    rows = [row for each in quarters for row in _twelve_months(observed, each, calendars)]
    table = table_of(rows, ["quarter", "model", *_FIGURES, *_COMPLETENESS, "target_confidence"])
    latest = observed[observed["date"].between(*_window(quarters[-1]))]
    sections = [
        terms,
        _results(table, latest, observed, records),
        _basis(table, latest, observed, official, method, notes),
    ]
    detail = {"observations": observed} if len(observed) <= _MOST_OBSERVATIONS else {}
    return Document(_TITLE, subject, _headline(latest, last), sections, specs, detail)


def _read_quarter(text: str) -> pd.Period:
    if not (found := re.fullmatch(r"((?:19|20|21)\d\d)[- ]?Q([1-4])", str(text).strip().upper())):
        raise InputError(f"the quarter '{text}' is not like 2025Q2.")
    return pd.Period(f"{found[1]}Q{found[2]}", "Q")


def _window(quarter: pd.Period) -> tuple[pd.Timestamp, pd.Timestamp]:
    return (quarter - 3).start_time, quarter.end_time.normalize()


def _not_superseded(runs: pd.DataFrame, notes: Notes, db: Location) -> list[Row]:
    """A run replaces the earlier ones of its date that share an account with it."""
    kept, replaced = [], []
    for _, same_day in runs.groupby("as_of"):
        margined: set[str] = set()
        for run in same_day["run"].tolist()[::-1]:
            stored = runs_show(run, tables=["accounts"], db=db)
            accounts = set(stored.tables["accounts"]["account"])
            if margined.isdisjoint(accounts):
                kept.append(stored.record)
                margined |= accounts
            else:
                replaced.append(run)
                if lost := sorted(accounts - margined):
                    notes.warn(
                        f"run {run} was replaced by one without {some_of(lost)}, so these are left out that day."
                    )
    if replaced:
        notes.warn(
            f"these runs are left out, as later runs of their dates replaced them: {ranges(replaced)}."
        )
    return kept


def _twelve_months(
    observed: pd.DataFrame, quarter: pd.Period, calendars: dict[str, pd.DatetimeIndex]
) -> Iterator[Row]:
    """A row per model, and per currency where its shortfalls cannot be put into one."""
    first, last = _window(quarter)
    for name, days in observed[observed["date"].between(first, last)].groupby("model"):
        calendar = calendars[name]
        expected = calendar[(calendar >= days["date"].min()) & (calendar <= days["date"].max())]
        for currency, part in by_currency(days):
            tested = part[part["loss"].notna()]
            shortfalls = (tested["loss"] - tested["margin"])[tested["breach"]]
            waiting = int((part["reason"] == NOT_DUE).sum())
            yield {
                "quarter": str(quarter),
                "model": name,
                "observations": len(tested),
                "breaches": len(shortfalls),
                "coverage": 1 - len(shortfalls) / len(tested) if len(tested) else np.nan,
                "currency": currency or None,
                "peak_shortfall": shortfalls.max() if len(shortfalls) else 0.0 if len(tested) else np.nan,
                "average_shortfall": shortfalls.mean() if len(shortfalls) else 0.0 if len(tested) else np.nan,
                "first_date": f"{part['date'].min():%Y-%m-%d}",
                "last_date": f"{part['date'].max():%Y-%m-%d}",
                "days_with_a_run": part["date"].nunique(),
                "days_without": len(expected.difference(days["date"])),
                "untested": len(part) - len(tested) - waiting,
                "not_yet_due": waiting,
                "target_confidence": tested["confidence"].mean(),
            }


def _headline(latest: pd.DataFrame, last: pd.Timestamp) -> str:
    tested, breaches = int(latest["loss"].count()), int(latest["breach"].sum())
    if not tested:
        return f"No margin of the twelve months to {last:%Y-%m-%d} can be tested yet."
    return (
        f"In the twelve months to {last:%Y-%m-%d}, margin covered {coverage(1 - breaches / tested)} of "
        f"{count(tested, 'observation')}, with {count(breaches, 'breach', 'breaches')}."
    )


def _results(
    table: pd.DataFrame, latest: pd.DataFrame, observed: pd.DataFrame, records: list[Row]
) -> Section:
    shown = table[["quarter", "model", *_FIGURES]].iloc[::-1]
    blocks: list[Block] = [
        Text(
            "Each row covers the twelve months to the quarter's end. An observation is one account on one day. It is a "
            "breach if the loss on that day's positions over the close-out period exceeds that day's margin."
        ),
        Table(
            "backtesting",
            table,
            shown=shown if table["currency"].notna().any() else shown.drop(columns="currency"),
            most=_ALL,
        ),
    ]
    if len(tested := latest[latest["loss"].notna()]):
        several = tested["model"].nunique() > 1
        tested = tested.assign(
            name=tested["account"] + " · " + tested["model"] if several else tested["account"]
        )
        ranked = tested.groupby("name").agg(breaches=("breach", "sum"), margin=("margin", "mean"))
        names = list(ranked.sort_values(["breaches", "margin"], ascending=False).index[:4])
        internal = [
            charts.margin_against_loss(
                "The accounts with most breaches in the last twelve months.", tested, "name", names
            )
        ]
    else:
        internal = []
    breaches = observed.loc[
        observed["breach"], ["date", "run", "model", "account", "currency", "margin", "loss"]
    ]
    breaches = breaches.assign(shortfall=breaches["loss"] - breaches["margin"])
    shown = largest(breaches, "shortfall", 20).drop(
        columns=[] if breaches["currency"].ne("").any() else "currency"
    )
    blocks += [
        Text("What follows names accounts. It supports the figures above, and is not for publication."),
        *internal,
        Table("breaches", breaches, "The largest shortfalls", shown, empty="There was no breach."),
    ]
    points = [
        Point(
            "fail" if row["coverage"] < row["target_confidence"] - 1e-12 else "ok",
            f"{row['model']}{f' in {currency}' if currency else ''}: coverage of {coverage(row['coverage'])} "
            f"against a target of {percent(row['target_confidence'])}. The peak shortfall is "
            f"{money(row['peak_shortfall'], currency)}, and the average {money(row['average_shortfall'], currency)}.",
        )
        for currency, part in by_currency(
            table[(table["quarter"] == table["quarter"].max()) & (table["observations"] > 0)]
        )
        for row in part.to_dict("records")
    ]
    return Section("Backtesting results (6.5)", blocks, points, records)


def _basis(
    table: pd.DataFrame,
    latest: pd.DataFrame,
    observed: pd.DataFrame,
    official: bool,
    method: Method,
    notes: Notes,
) -> Section:
    prices = (
        "each contract's own prices"
        if method == "listed"
        else "usable quotes, and otherwise from the volatility surface"
    )
    untested = observed.loc[
        observed["loss"].isna() & (observed["reason"] != NOT_DUE), ["date", "run", "account", "reason"]
    ]
    blocks: list[Block] = [
        Text(
            f"Margins are those stored by the {'production' if official else 'margin'} runs, before net "
            f"option value and with any manual override. Losses come from {prices}, in the market data that "
            "later runs stored. An account-day with no price, or whose close-out period has not ended, is no "
            "observation: it counts neither as covered nor as a breach."
        ),
        Table("completeness", table[["quarter", "model", *_COMPLETENESS]].iloc[::-1], most=_ALL),
        Table(
            "untested",
            untested,
            "Account-days that could not be tested",
            most=10,
            empty="Every account-day that is due was tested.",
        ),
        Table("warnings", pd.DataFrame({"warning": list(notes)}), most=20, empty="There is no warning."),
    ]
    newest = table[table["quarter"] == table["quarter"].max()]
    start, end = _window(pd.Period(newest["quarter"].iloc[0], "Q"))
    span = latest["date"].min(), latest["date"].max()
    absent, untried, waiting = (
        newest["days_without"].max(),
        newest["untested"].sum(),
        newest["not_yet_due"].sum(),
    )
    partial = max(span[0] - start, end - span[1]).days > 7
    cautions = [
        (not official, "These figures are not from production runs, as there is none. Do not publish them."),
        (
            partial,
            f"The stored runs span only {span[0]:%Y-%m-%d} to {span[1]:%Y-%m-%d} of the twelve months.",
        ),
        (absent, f"{count(int(absent), 'market day')} had no run."),
        (untried, f"{count(int(untried), 'account-day')} could not be tested."),
        (
            waiting,
            f"Later prices are awaited for {count(int(waiting), 'account-day')}, so the figures may change.",
        ),
    ]
    points = [Point("attention", text) for applies, text in cautions if applies]
    points += [Point("attention", f"Warning: {warning}") for warning in list(notes)[:3]]
    return Section("Basis and completeness", blocks, points)
