"""Growth and stale prices must not lower a model's margin unnoticed."""

import re

import numpy as np
import pytest

import margrave
from margrave_core.errors import InputError
from tests.support import one_group, positions, simulated_prices

BOOK = positions(("long", "stock", 1), ("short", "stock", -1))
FITTED = [
    {"use": "black-scholes", "mu": 0, "calibrate": {"lookback": 300}},
    {"use": "affine-factor", "estimator": "ewma", "lookback": 300},
    {"use": "affine-factor", "lookback": 300},
]


def margin(model, prices):
    result = margrave.margin(one_group({"model": model, "measure": "var"}), BOOK, prices, record=False)
    return result.accounts.set_index("account")["initial_margin"], " ".join(result.warnings)


@pytest.mark.parametrize(("trend", "side"), [(0.003, "long"), (-0.003, "short")])
def test_a_fitted_trend_says_how_much_it_takes_off(trend, side):
    prices = simulated_prices()
    prices["price"] *= np.exp(trend * np.arange(len(prices)))
    model = {"use": "black-scholes", "calibrate": True}
    (fitted, warnings), (flat, quiet) = margin(model, prices), margin(model | {"mu": 0}, prices)
    stated = re.search(rf"about (\d+)% off the VaR of {side}", warnings)
    assert int(stated[1]) / 100 == pytest.approx(1 - fitted[side] / flat[side], abs=0.01)
    assert "off the VaR" not in quiet


@pytest.mark.parametrize(("mu", "warns"), [(0.05, False), (0.6, True)])
def test_a_pasted_mu_warns_when_it_matters(mu, warns):
    model = {"use": "nig", "alpha": 40, "beta": -5, "delta": 1.5, "mu": mu}
    assert ("off the VaR of long" in margin(model, simulated_prices())[1]) == warns


@pytest.mark.parametrize("model", FITTED)
def test_mostly_stale_prices_are_refused(model):
    prices = simulated_prices()
    prices.loc[200:, "price"] = 100.0
    with pytest.raises(InputError, match="X spot is stale"):
        margin(model, prices)


@pytest.mark.parametrize("model", FITTED)
def test_a_price_that_goes_stale_keeps_its_margin(model):
    prices = simulated_prices(days=500)
    prices.loc[400:, "price"] = prices["price"][399]
    # A lookback of 300 holds the last 200 live returns.
    before = model | {"calibrate": {"lookback": 200}} if "calibrate" in model else model
    (stale, warnings), (live, _) = margin(model, prices), margin(before, prices[:400])
    assert "leaves out the last 100 days" in warnings
    assert stale.mean() == pytest.approx(live.mean(), rel=0.01)


def test_a_pasted_model_warns_that_minutes_run_on_the_calendar():
    spec = one_group({"model": {"use": "black-scholes", "sigma": 0.2}, "measure": "var"}, horizon="15m")
    result = margrave.margin(spec, BOOK, simulated_prices(), record=False)
    assert result.accounts["initial_margin"].mean() == pytest.approx(46.527 * np.sqrt(15 / 525_600), rel=1e-3)
    assert any("minutes count as calendar time" in warning for warning in result.warnings)
