import hashlib
import html
import json
import shlex
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import margrave
from margrave.api.validate import standard_sweeps
from margrave.reports import words
from tests.browser import chromium, opened
from tests.support import one_group, positions, run, run_json, simulated_prices

HOSTILE = '<img src="http://localhost/x" onerror="alert(1)"></svg><script>alert(2)</script> $x^$'
FORMULA = "=SUM(1,2)"
SUBJECTS = {
    "daily": [],
    "validation": ["house@1"],
    "change": ["house@1", "house@2"],
    "disclosure": [],
    "inventory": [],
}
HELD = {"long": 100, "short": -50, HOSTILE: 10, FORMULA: -5}
DAYS = pd.bdate_range("2024-03-25", "2024-04-05")


def spec(version="1", name="house", **more):
    margin = {"scenarios": {"use": "historical", "lookback": 300}, "measure": "var"}
    return {**one_group(margin, offset_cap=0.8), "name": name, "version": version, **more}


def prices():
    """With a fall of 20% on 28 March, which no margin covers."""
    table = simulated_prices(400, end="2024-04-05")
    return table.assign(price=table["price"] * np.where(table["date"] >= "2024-03-28", 0.8, 1.0))


def book(**changed):
    rows = [(account, "stock", quantity) for account, quantity in (HELD | changed).items()]
    return positions(*rows).assign(member=["North", "North", HOSTILE, FORMULA])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Version 1 is validated and runs in March; version 2, at 99.5%, runs from 2 April, with an override."""
    db = tmp_path_factory.mktemp("reports") / "margrave.db"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MARGRAVE_USER", HOSTILE)
        margrave.model_register(spec(), purpose=HOSTILE, limits=FORMULA, db=db)
        margrave.model_register(spec("2", confidence=0.995), next_review="2024-06-30", tier=2, db=db)
        margrave.model_validate("house@1", prices(), book(), start="2024-03-01", db=db)
        margrave.backtest(["house@1", "house@2"], prices(), book(), start="2024-03-11", db=db)
        margrave.override_request(
            "short", 1, reason=FORMULA, starts="2024-04-03", expires="2024-04-05", db=db
        )
        for version in "12":
            margrave.model_submit(f"house@{version}", comment=HOSTILE, db=db)
        patch.setenv("MARGRAVE_USER", FORMULA)
        margrave.model_approve("house@1", effective="2024-01-01", evidence=1, db=db)
        margrave.model_approve("house@2", effective="2024-04-02", db=db)
        margrave.override_approve(1, db=db)
        margrave.finding_open("house@1", "high", HOSTILE, db=db)
        for day in DAYS:
            held = book(long=150) if day == DAYS[-1] else book()
            # A rolling window: no run holds the whole history.
            window = prices().query("date <= @day").tail(350)
            margrave.margin("house", held, window, as_of=day, production=True, db=db)
    return db


@pytest.fixture
def inventory(stored):
    shutil.copy(stored, "margrave.db")
    return margrave.runs_list(command="margin").set_index("as_of")["run"]


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


def accounts_of(number):
    return margrave.runs_show(int(number)).tables["accounts"].set_index("account")


def said(report, tone):
    return " ".join(point.text for point in report.points if point.tone == tone)


@pytest.mark.parametrize("kind", SUBJECTS)
def test_a_report_opens_offline_with_its_charts_drawn_and_names_as_text(kind, inventory, browser):
    report = margrave.report(kind, *SUBJECTS[kind], out="report.html")
    with opened(browser, Path("report.html")) as (page, trouble):
        drawn = page.eval_on_selector_all(
            "figure svg",
            """all => all.map(svg => [svg.getBoundingClientRect().height,
                [...svg.querySelectorAll('path[clip-path][style*="#1f4e79"]')]
                    .filter(path => path.getBBox().width + path.getBBox().height > 1).length])""",
        )
        assert drawn
        assert all(height > 50 and marks > 0 for height, marks in drawn)
        assert page.locator("main > :first-child .headline").inner_text() == report.headline
        assert page.locator("script, img").count() == 0
        assert HOSTILE in page.inner_text("body")
        sources = page.inner_text("#provenance")
        assert all(each in sources for each in (report.audit_head, *report.specs, words.ranges(report.runs)))
        page.emulate_media(media="print")
        # The width of A4 inside its margins.
        page.set_viewport_size({"width": 688, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth") <= 688
        assert trouble == []


@pytest.mark.parametrize("kind", SUBJECTS)
def test_a_report_is_recorded_and_its_formats_hold_the_same_inert_figures(kind, inventory):
    data = run_json("report", kind, *SUBJECTS[kind], "--out", "r.xlsx", "--out", "r.json", "--out", "r.csv")
    event = json.loads(margrave.audit_export()[-1])
    detail = json.loads(event["detail"])
    assert (event["action"], event["previous"]) == (f"report {kind}", data["audit_head"])
    assert detail["runs"] == data["runs"] != []
    assert detail["files"][0] == {
        "file": "r.xlsx",
        "sha256": hashlib.sha256(Path("r.xlsx").read_bytes()).hexdigest(),
    }
    assert json.loads(Path("r.json").read_text(encoding="utf-8")) == data
    workbook = openpyxl.load_workbook("r.xlsx")
    assert not [cell for sheet in workbook for row in sheet for cell in row if cell.data_type == "f"]
    assert not pd.read_csv("r.csv", dtype=str).stack().str.startswith("=").any()
    for name, rows in data["tables"].items():
        header, *cells = list(workbook[name].values) or [()]
        assert len(cells) == len(rows)
        for row, values in zip(rows, cells, strict=True):
            numbers = {key: value for key, value in row.items() if isinstance(value, float)}
            assert {key: values[header.index(key)] for key in numbers} == pytest.approx(numbers, rel=1e-12)
    assert margrave.audit_verify().ok


def test_the_daily_page_shows_the_stored_numbers(inventory, browser):
    report = margrave.report("daily", out="daily.html")
    today, before = accounts_of(inventory.iloc[-1]), accounts_of(inventory.iloc[-2])
    with opened(browser, Path("daily.html")) as (page, _):
        cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        accounts, members = (
            page.eval_on_selector_all(f"#{name} tbody tr", cells) for name in ("accounts", "members")
        )
    assert {row[0]: row[-1] for row in accounts} == {
        name: f"{total:,.2f}" for name, total in today["total"].items()
    }
    by_member = today.groupby("member")["total"].sum()
    assert {row[0]: row[-1] for row in members} == {
        name: f"{total:,.2f}" for name, total in by_member.items()
    }
    assert f"{today['total'].sum():,.2f}" in report.headline
    changes = report.tables["changes"].set_index("account")
    assert changes["change"].to_dict() == pytest.approx((today["total"] - before["total"]).to_dict())
    # Margin is linear in one stock, and a third of the position is new.
    assert changes.loc["long", "positions"] == pytest.approx(today.loc["long", "total"] / 3)
    assert report.tables["overrides"][["account", "total"]].values.tolist() == [["short", 1.0]]
    assert "1 of them below" in said(report, "attention")
    assert (
        report.tables["warnings"]["warning"].tolist()
        == margrave.runs_show(report.runs[-1]).record["warnings"]
    )


def test_a_trial_run_is_not_the_run_before_a_production_run(inventory):
    margrave.margin("fhs", book(), prices(), as_of=DAYS[-2])
    assert margrave.report("daily", inventory.iloc[-1]).runs == inventory.iloc[-2:].tolist()
    assert "not a production run" in said(margrave.report("daily"), "attention")


def test_currencies_are_never_added():
    held = positions(("a", "stock", 100), ("b", "stock", 100)).assign(
        underlying=["X", "Y"], currency=["USD", "JPY"]
    )
    result = margrave.margin("fhs", held, simulated_prices(names=("X", "Y")))
    usd, jpy = result.accounts["total"]
    assert f"{jpy:,.2f} JPY and {usd:,.2f} USD" in margrave.report("daily").headline
    totals = margrave.report("change", "fhs", "historical").tables["totals"]
    assert dict(zip(totals["currency"], totals["old_total"], strict=True)) == {"USD": usd, "JPY": jpy}


def test_reports_on_ten_thousand_accounts_stay_small_and_lose_no_row():
    held = positions(*((f"account {n}", "stock", n + 1) for n in range(10_000)))
    for day in ("2024-05-31", "2024-06-03"):
        margrave.margin("historical", held.assign(member=held.index % 500), simulated_prices(), as_of=day)
    for report in (margrave.report("daily"), margrave.report("change", "historical", "fhs")):
        page = report.html()
        assert len(page) < 150_000
        assert "of 10,000 rows" in page
        assert "account 9999" in page
        assert len(report.tables["accounts"]) == 10_000


def test_validation_shows_the_stored_evidence(inventory):
    report, backtest = margrave.report("validation", "house@1"), margrave.runs_show(1).tables
    for name in ("portfolios", "tests", "procyclicality"):
        pd.testing.assert_frame_equal(report.tables[name], backtest[name].drop(columns="spec"))
    assert len(report.tables["breaches"]) == backtest["daily"]["breach"].sum() > 0
    assert report.missing == []
    assert report.headline.startswith("house@1 does not pass validation, on: backtest")
    assert "article 28" in said(report, "fail")
    assert {"historical@1.0.0", "var@1.0.0", "stock@1.0.0"} <= set(report.tables["conformance"]["plugin"])
    assert report.tables["sensitivity"]["value"].tolist() == ["as specified", "150", "600"]
    assert (
        html.escape(margrave.plugins_show("historical")[0]["summary"]).replace("&#x27;", "&#39;")
        in report.html()
    )
    assert margrave.runs_replay(2).match


def test_the_commands_for_missing_evidence_produce_it():
    buffered = spec()
    buffered["groups"][0]["margin"]["controls"] = ["buffer"]
    margrave.model_register(buffered)
    margrave.backtest({**buffered, "horizon": 3}, prices(), book(), start="2024-03-25")
    prices().to_csv("prices.csv", index=False)
    report = margrave.report("validation", "house@1")
    assert "is incomplete" in report.headline
    assert report.runs == []
    commands = dict.fromkeys(gap.command for gap in report.missing if "validate" in gap.command)
    assert len(commands) == 4
    for command in reversed(commands):
        run(*shlex.split(command.replace("PATH", "prices.csv"))[1:], "--from", "2024-03-25")
    assert [gap.evidence for gap in margrave.report("validation", "house@1").missing] == [
        "This version has no approval."
    ]
    short = margrave.report("validation", "house@1")
    assert "a verdict needs 250" in said(short, "missing")
    assert "passes" not in short.headline


def test_a_broken_law_fails_the_command_and_the_report(monkeypatch):
    margrave.model_register(spec())
    monkeypatch.setattr("margrave_plugins.measures.var.ValueAtRisk.check", lambda *_: -1.0)
    assert (
        "Failed: risk-measure var@1.0.0"
        in run("model", "validate", "house@1", "--only", "conformance", status=1).stderr
    )
    assert "Conformance fails for var@1.0.0" in said(margrave.report("validation", "house@1"), "fail")


@pytest.mark.parametrize(
    ("preset", "sweeps"),
    [
        ("fhs", [("fhs.lookback", [500, 2000]), ("fhs.decay", [0.94, 0.985])]),
        ("historical", [("historical.lookback", [500, 2000])]),
    ],
)
def test_standard_sweeps_halve_and_double_the_memory(preset, sweeps):
    assert standard_sweeps(margrave.spec_show(preset)) == sweeps


def test_change_equals_two_margin_runs_and_is_flagged_by_the_threshold(inventory):
    report = margrave.report("change", "house@1", "house@2", threshold="0.1%")
    old, new = (
        margrave.margin(each, book(), prices(), as_of="2024-04-01", record=False).accounts["total"]
        for each in ("house@1", "house@2")
    )
    accounts = report.tables["accounts"]
    np.testing.assert_allclose(accounts[["old_total", "new_total"]].T, [old, new])
    assert (accounts["flag"] == "flagged").tolist() == (abs(new / old - 1) > 0.001).tolist() != [False] * 4
    assert set(report.tables["differences"]["path"]) == {"version", "confidence"}
    pooled = margrave.runs_show(report.runs[0]).tables["specs"]
    measures = report.tables["backtest"].set_index("measure")[["old", "new"]]
    assert measures.loc["coverage"].tolist() == pytest.approx(pooled["coverage"].tolist())
    assert measures.loc["peak_to_trough"].tolist() == pytest.approx(pooled["median_peak_to_trough"].tolist())
    lenient = margrave.report("change", "house@1", "house@2", threshold="9000%")
    assert (lenient.tables["accounts"]["flag"] == "").all()
    assert lenient.runs == report.runs
    assert margrave.runs_replay(report.runs[-1]).match
    assert margrave.report("daily").runs[-1] == inventory.iloc[-1]


def test_disclosure_counts_the_breaches_of_the_stored_runs(inventory):
    # Neither a trial nor a repeat adds observations.
    margrave.margin("fhs", book(), prices(), as_of=DAYS[1])
    margrave.margin("house", book(), prices(), as_of=DAYS[2], production=True)
    close = prices().set_index("date")["price"]
    rows = [
        (
            day,
            quantity * (close[day] - close[end])
            - accounts_of(inventory[f"{day:%Y-%m-%d}"])["total"][account],
        )
        for day, end in zip(DAYS, DAYS[2:], strict=False)
        for account, quantity in HELD.items()
    ]
    report = margrave.report("disclosure")
    results = report.tables["backtesting"].set_index("quarter")
    for quarter, end in (("2024Q1", "2024-03-31"), ("2024Q2", "2024-06-30")):
        excess = np.array([amount for day, amount in rows if day <= pd.Timestamp(end)])
        over = excess[excess > 0]
        expected = [len(excess), len(over), 1 - len(over) / len(excess), over.max(), over.mean()]
        figures = ["observations", "breaches", "coverage", "peak_shortfall", "average_shortfall"]
        assert results.loc[quarter, figures].tolist() == pytest.approx(expected)
    assert results["not_yet_due"].tolist() == [0, 8]
    terms = report.tables["model_terms"].set_index(["quarter", "item"]).fillna("")[["value", "changed_on"]]
    assert terms.loc[("2024Q1", "confidence level")].tolist() == ["99%", ""]
    assert terms.loc[("2024Q2", "confidence level")].tolist() == ["99.5%", "2024-04-02"]
    assert terms.loc[("2024Q2", "look-back period")].tolist() == ["300 business days", ""]
    assert terms.loc[("2024Q2", "close-out period")].tolist() == ["2 business days", ""]
    alone = margrave.report("disclosure", "2024Q1").tables["backtesting"]
    assert alone["breaches"].tolist() == [results["breaches"]["2024Q1"]]
    assert margrave.report("disclosure", "2025Q1").tables["backtesting"]["observations"].tolist() == [12]
    assert margrave.report("disclosure", "2025Q2").missing


def test_disclosure_of_options_equals_their_backtest(starter):
    files = starter / "positions.csv", starter / "market"
    for day in ("2025-06-26", "2025-06-30"):
        margrave.margin("historical", *files, as_of=day)
    daily = margrave.backtest(
        "historical", *files[::-1], start="2025-06-26", end="2025-06-26", record=False
    ).daily
    report = margrave.report("disclosure")
    observed = report.tables["observations"].dropna(subset="loss")
    np.testing.assert_allclose(observed[["margin", "loss"]], daily[["margin", "loss"]])
    assert "Do not publish" in said(report, "attention")
    assert "1 market day had no run" in said(report, "attention")


def test_inventory_today_and_as_of_a_date(inventory):
    report = margrave.report("inventory")
    columns = ["model", "status", "in_effect", "tier", "open_findings", "review"]
    assert report.tables["models"][columns].values.tolist() == [
        ["house@1", "approved", False, 1, 1, ""],
        ["house@2", "approved", True, 2, 0, "overdue"],
    ]
    assert "historical@1.0.0" in report.tables["models"]["plugins"][1]
    earlier = margrave.report("inventory", "2024-03-29")
    assert earlier.tables["models"][columns].values.tolist() == [
        ["house@1", "recorded later", True, 1, 0, ""]
    ]
    assert "0 model versions" in margrave.report("inventory", "2020-01-01").html()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["daily", "1"], "run 1 is a backtest run"),
        (["daily", "999"], "there is no run 999"),
        (["daily", "--out", "daily.pdf"], "must end in .html"),
        (["daily", "--out", "nowhere/daily.html"], "there is no folder"),
        (["validation", "house@9"], "Versions of house: 1, 2"),
        (["change", "house@1", "house@2", "--threshold", "5"], "like 5%"),
        (["disclosure", "--quarter", "2024Q5"], "not like 2025Q2"),
        (["disclosure", "--model", "hose"], "house"),
        (["inventory", "--as-of", "soon"], "not a date"),
    ],
)
def test_bad_input_is_explained_and_leaves_no_file_or_event(arguments, message, inventory):
    head = margrave.audit_verify().head
    assert message in run("report", *arguments, "--out", "r.html", status=2).stderr
    assert [path.name for path in Path().iterdir()] == ["margrave.db"]
    assert margrave.audit_verify().head == head


def test_no_report_is_made_from_edited_records(inventory):
    connection = sqlite3.connect("margrave.db")
    connection.execute("UPDATE findings SET severity = 'low'")
    connection.commit()
    connection.close()
    assert "audit verify" in run("report", "inventory", status=2).stderr


def test_coverage_is_never_rounded_up_to_its_target():
    assert [words.coverage(each) for each in (0.98999, 0.99, 0.57, 1.0)] == [
        "98.99%",
        "99.00%",
        "57.00%",
        "100.00%",
    ]


def test_data_check_draws_each_series_and_marks_its_warnings():
    table = simulated_prices(names=("X", "$Y^$"))
    table.loc[200, "price"] *= 10
    table.to_csv("prices.csv", index=False)
    run("data", "check", "prices.csv", "--plot", "market.svg")
    assert all(each in Path("market.svg").read_text() for each in ("$Y^$", "date with a warning"))
    assert "must end in .png" in run("data", "check", "prices.csv", "--plot", "market.txt", status=2).stderr


@pytest.mark.parametrize("preset", ["span-style", "lognormal-es"])
def test_every_report_is_made_of_other_methods_gross_accounts_and_collateral(preset):
    margrave.model_register(preset, overrides={"currency": "USD"})
    model, market = f"{preset}@1.0.0", simulated_prices(names=("X", "EURUSD"))
    subjects = SUBJECTS | {"validation": [model], "change": [model, model]}
    for kind in ("change", "disclosure"):
        assert margrave.report(kind, *subjects[kind]).missing
    held = positions(("a", "stock", 100), ("b", "stock", -100), ("b", "stock", 40))
    held = held.assign(account_currency=["USD", "EUR", "EUR"], margining=["net", "gross", "gross"])
    lodged = pd.DataFrame({"account": ["a", "idle"], "asset": "USD", "quantity": [1, 5]})
    for day in ("2024-05-30", "2024-06-03"):
        margrave.margin(model, held, market, as_of=day, collateral=lodged)
    margrave.model_validate(model, market, held, start="2024-05-30")
    reports = {
        kind: margrave.report(kind, *given, out=["r.html", "r.json"]) for kind, given in subjects.items()
    }
    assert "Collateral falls short in 2 accounts" in said(reports["daily"], "attention")
    assert "same method" in said(reports["change"], "note")
    observed = reports["disclosure"].tables["observations"].dropna(subset="loss")
    rate = market.set_index(["underlying", "date"])["price"]["EURUSD", pd.Timestamp("2024-05-30")]
    daily = margrave.runs_show(3).tables["daily"]
    np.testing.assert_allclose(observed[["margin", "loss"]].T, daily[["margin", "loss"]].T * [1, rate])
    assert reports["disclosure"].tables["backtesting"]["currency"].tolist() == ["USD"]
