import numpy as np
import pytest
from scipy import stats

from margrave_core.interfaces.backtesters import Record, Shortfalls
from margrave_plugins.backtesters.overlap import variance_inflation
from tests.reproductions.backtest_levels import TESTS, rejection_rates
from tests.support import build


@pytest.mark.slow
@pytest.mark.parametrize(("horizon", "freedom"), [(2, 4), (5, None)])
def test_a_right_model_is_rejected_at_the_nominal_rate(horizon, freedom):
    trials = 400
    rates = rejection_rates(TESTS, 2500, 0.95, horizon, freedom, trials)
    three_errors = 3 * np.sqrt(0.05 * 0.95 / trials)
    assert rates == pytest.approx(dict.fromkeys(TESTS, 0.05), abs=three_errors)


def test_without_the_correction_a_right_model_is_rejected_too_often():
    rates = rejection_rates(("kupiec", "independence"), 2500, 0.99, 5, 4, 200, told=1)
    assert rates["kupiec"] > 0.15
    assert rates["independence"] > 0.9


def test_with_no_breach_the_inflation_is_that_of_normal_returns():
    z = stats.norm.ppf(0.01)
    both = stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]).cdf([z, z])
    expected = 1 + 2 * (both - 0.01**2) / (0.01 * 0.99)
    assert variance_inflation(Record.of(1, np.zeros(100), 0.99, 2)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("days", "confidence"), [(250, 0.975), (1000, 0.99)])
def test_the_critical_value_of_z2_follows_the_window_and_level(days, confidence):
    law, tail, rng = stats.t(5), 1 - confidence, np.random.default_rng(3)
    var = law.ppf(confidence)
    es = law.pdf(var) * (5 + var**2) / (4 * tail)
    counts = rng.binomial(days, tail, 20_000)
    beyond = law.isf(tail * rng.random(counts.sum()))
    z2 = 1 - np.bincount(np.repeat(np.arange(len(counts)), counts), beyond) / (es * days * tail)
    forecast = Shortfalls(np.full(days, es), np.full(days, var), confidence)
    found = build("backtester", "acerbi-szekely").test(Record.of(es, np.zeros(days), shortfalls=forecast))
    assert found.figures["critical_value"] == pytest.approx(np.quantile(z2, 0.05), abs=0.03)
