"""The backtest tables of ../shared/published, and a few cited values that need no shared file."""

import numpy as np
import pytest
from scipy.special import chdtrc

from margrave_core.interfaces.backtesters import Record
from margrave_plugins.backtesters.christoffersen import independence_ratio
from margrave_plugins.backtesters.traffic_light import at_most
from tests.support import build, shared_rows


def record(days, breaches, p=0.01, horizon=1):
    return Record.of(1.0, 2.0 * np.isin(np.arange(days) + 1, breaches), 1 - p, horizon)


def judge(name, *arguments, **parameters):
    return build("backtester", name, **parameters).test(record(*arguments))


@pytest.fixture
def sequences():
    return {
        row["sequence"]: (
            row["observations"],
            [int(day) for day in str(row.get("exception_days", "")).split()],
        )
        for row in shared_rows("published/backtest_sequences.csv")
    }


def breaches_with_transitions(row):
    """Runs of breaches that give the row's counts; the first and last days are quiet."""
    starts = [3 + 10 * run for run in range(int(row.get("n01", 0)))]
    return (
        [*starts, *(day + 1 for day in starts[: int(row["n11"])])]
        if starts
        else range(1, row["exceptions"] + 1)
    )


def test_coverage_table(sequences):
    for row in shared_rows("published/backtest_coverage.csv"):
        days, breaches = sequences.get(row.get("sequence")) or (
            row["observations"],
            breaches_with_transitions(row),
        )
        found = judge(row["test"].replace("_", "-"), days, breaches, row["p"])
        value = getattr(found, row["measure"])
        if value is None:
            # Where the table has a p-value of 1 for want of any evidence, we give none.
            assert (found.verdict, row["expected"]) == ("not testable", 1), row
        else:
            assert value == pytest.approx(row["expected"], abs=row["tolerance"]), row


def test_duration_table(sequences):
    for row in shared_rows("published/backtest_duration_derived.csv"):
        found = judge("duration", *sequences[row["sequence"]])
        value = {**found.figures, "statistic": found.statistic, "p_value": found.p_value}[row["measure"]]
        assert value == pytest.approx(row["expected"], abs=row["tolerance"]), row


def test_traffic_light_table():
    for row in shared_rows("published/backtest_traffic_light.csv"):
        days, p, count, measure = row["observations"], row["p"], int(row.get("exceptions", 0)), row["measure"]
        found = judge("traffic-light", days, range(1, count + 1), p)
        values = {
            **found.figures,
            "probability_at_most": found.statistic,
            "probability_at_least": found.p_value,
            "probability_exactly": np.diff(at_most([count - 1, count], days, p))[0],
        }
        if measure.startswith("kupiec"):
            accepted = [n for n in range(40) if judge("kupiec", days, range(1, n + 1), p).verdict == "pass"]
            values = {"kupiec_fewest_accepted": accepted[0], "kupiec_most_accepted": accepted[-1]}
        assert values[measure] == pytest.approx(row["expected"], abs=row["tolerance"]), row
        assert found.verdict == row.get("zone", found.verdict), row


def test_a_year_with_no_breach():
    kupiec = judge("kupiec", 250, [])
    assert (round(kupiec.statistic, 3), round(kupiec.p_value, 3), kupiec.verdict) == (
        5.025,
        0.025,
        "conservative",
    )
    assert judge("independence", 250, []).verdict == judge("duration", 250, []).verdict == "not testable"
    assert judge("conditional-coverage", 250, []).statistic == pytest.approx(-500 * np.log(0.99))


def test_independence_of_the_mathworks_example():
    ratio = independence_ratio(np.array([[932.0, 53], [53, 4]]))
    assert (ratio, chdtrc(1, ratio)) == pytest.approx((0.25866, 0.61104), abs=1e-5)


@pytest.mark.parametrize(("count", "zone"), [(4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")])
def test_basel_zones(count, zone):
    assert judge("traffic-light", 250, range(1, count + 1)).verdict == zone


@pytest.mark.parametrize("name", ["independence", "conditional-coverage", "duration"])
@pytest.mark.parametrize("horizon", [1, 2])
def test_a_cluster_longer_than_the_horizon_fails(name, horizon):
    assert judge(name, 1000, range(500, 510), 0.01, horizon).verdict == "fail"


def test_breaches_that_share_a_return_are_no_cluster():
    pairs = [day + step for day in (40, 170, 220, 610, 700) for step in (0, 1)]
    assert judge("independence", 1000, pairs, 0.01, 1).verdict == "fail"
    assert judge("independence", 1000, pairs, 0.01, 2).verdict == "pass"


def test_size_of_loss_is_the_excess_over_the_absolute_value():
    days = Record.of([1, 1, 2, 2], [3, 1, 3, 8], values=np.array([10.0, 10, -20, 20]))
    found = build("backtester", "coverage").test(days)
    assert (found.statistic, found.verdict) == (0.25, "below target")
    assert found.figures["mean_size_of_loss"] == pytest.approx((0.2 + 0.05 + 0.3) / 3)
    assert found.figures["median_size_of_loss"] == pytest.approx(0.2)


def test_quantile_loss_prefers_the_true_quantile():
    losses, scorer = np.random.default_rng(1).standard_normal(100_000), build("backtester", "quantile-loss")
    scores = [scorer.test(Record.of(margin, losses)).statistic for margin in (2.0, 2.3263, 2.7)]
    # At the true quantile of a normal law the score is its density there.
    assert min(scores) == scores[1] == pytest.approx(0.02665, rel=0.03)
