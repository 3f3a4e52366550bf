import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import margrave
from margrave_plugins.controls.buffer import buffered
from tests.support import build, one_group, positions, simulated_chain, simulated_prices

SHORT = {"use": "fhs", "lookback": 100, "decay": 0.9}
LONG = positions(("A", "stock", 3))


def spec(*controls, scenarios=SHORT, measure="var"):
    return one_group({"scenarios": scenarios, "measure": measure, "controls": list(controls)})


def margin(model, book, market, as_of=None):
    return (
        margrave.margin(model, book, market, as_of=as_of, record=False).accounts["initial_margin"].to_numpy()
    )


def walked(model, book, market, **options):
    daily = margrave.backtest(model, market, book, tests=["coverage"], record=False, **options).daily
    return daily.pivot(index="date", columns="portfolio", values="margin")


def day_by_day(margins, rate=0.25):
    held = [np.inf]
    for each in margins:
        held.append(max(each, min(held[-1], (1 + rate) * each)))
    return held[1:]


@given(st.lists(st.floats(0, 3), min_size=1, max_size=30))
def test_looking_back_equals_the_recursion(margins):
    held, _ = buffered(np.array(margins[::-1])[:, None], 0.25)
    assert held[0] == pytest.approx(day_by_day(margins)[-1])


@pytest.mark.parametrize(
    ("follows", "book"),
    [
        ("underlyings", positions(("A", "stock", 3), ("B", "stock", -2))),
        ("book", pd.concat([LONG, positions(("A", "stock", -2), underlying="Y")])),
    ],
)
def test_the_buffer_is_used_up_and_rebuilt(follows, book):
    prices = simulated_prices(220, ("X", "Y"))
    plain, held = (
        walked(spec(), book, prices),
        walked(spec({"use": "buffer", "follows": follows}), book, prices),
    )
    for account in plain:
        assert held[account].tolist() == pytest.approx(day_by_day(plain[account]))
    assert ((held / plain).min().min(), (held / plain).max().max()) == pytest.approx((1, 1.25))


@pytest.mark.parametrize(
    "control", ["buffer", {"use": "buffer", "follows": "book"}, "stress-weight", "ten-year-floor"]
)
def test_a_backtest_from_any_date_equals_the_daily_run(control):
    prices = simulated_prices(300, ("X", "Y"))
    book = pd.concat([LONG, positions(("A", "stock", -1), ("B", "stock", 1), underlying="Y")])
    early, late = (walked(spec(control), book, prices, start=start) for start in ("2024-05-01", "2024-05-28"))
    assert early.loc[late.index].equals(late)
    for date in late.index:
        assert late.loc[date].tolist() == margin(spec(control), book, prices, date).tolist()


def test_options_draw_on_the_buffer_of_their_underlying():
    prices = simulated_prices(160)
    market = [prices, simulated_chain(prices)]
    book = positions(("call", "call", -1, "2024-09-02", 100)).assign(listed=False)
    sides = walked(spec(), positions(("long", "stock", 1), ("short", "stock", -1)), prices).mean(axis=1)
    share = day_by_day(sides)[-1] / sides.iloc[-1]
    plain, held = (margin(model, book, market, sides.index[-1]) for model in (spec(), spec("buffer")))
    assert held == pytest.approx(share * plain)


def worst_losses(prices, count):
    """Of three units over two days, in all the history."""
    levels = prices["price"].to_numpy()
    return np.sort(3 * levels[-1] * (1 - levels[2:] / levels[:-2]))[::-1][:count]


def calm_after_a_storm():
    prices = simulated_prices(1002)
    returns = np.diff(np.log(prices["price"]), prepend=np.log(prices["price"][0]))
    returns[100:200] *= 5
    return prices.assign(price=100 * np.exp(np.cumsum(returns)))


@pytest.mark.parametrize(("measure", "of_tail"), [("var", np.min), ("es", np.mean)])
def test_the_floor_is_the_same_measure_on_the_long_history(measure, of_tail):
    prices = calm_after_a_storm()
    result = margrave.margin(spec("ten-year-floor", measure=measure), LONG, prices, record=False)
    assert result.accounts["initial_margin"][0] == pytest.approx(of_tail(worst_losses(prices, 10)))
    assert any("fewer than the 2520" in warning for warning in result.warnings)


def test_a_quarter_of_the_weight_goes_to_stress():
    prices = calm_after_a_storm()
    expected = 0.75 * margin(spec(), LONG, prices) + 0.25 * worst_losses(prices, 3)[-1]
    assert margin(spec("stress-weight"), LONG, prices) == pytest.approx(expected)


def test_mild_stress_lowers_no_margin_unless_allowed():
    prices = calm_after_a_storm()[:200]
    mild = {"use": "stress-periods", "periods": [[str(prices["date"][day].date()) for day in (5, 90)]]}
    control, plain = {"use": "stress-weight", "scenarios": mild}, margin(spec(), LONG, prices)
    assert (
        margin(spec(control), LONG, prices)
        == plain
        > margin(spec(control | {"may_lower": True}), LONG, prices)
    )


@pytest.mark.parametrize(
    ("name", "parameters", "option"),
    [
        ("buffer", {}, "a"),
        ("buffer", {"rate": 0.2}, None),
        ("stress-weight", {}, "b"),
        ("stress-weight", {"weight": 0.1}, None),
        ("stress-weight", {"scenarios": "fhs"}, None),
        ("ten-year-floor", {}, "c"),
        ("ten-year-floor", {"scenarios": "historical"}, None),
        ("ten-year-floor", {"scenarios": {"use": "fhs", "lookback": 2520}}, None),
    ],
)
def test_a_control_claims_article_28_only_at_full_strength(name, parameters, option):
    assert build("control", name, **parameters).article_28() == option


def test_the_floor_covers_ten_years_in_a_market_that_trades_every_day():
    dates = pd.date_range(end="2024-06-03", periods=4000)
    returns = np.random.default_rng(3).normal(0, 0.01, 4000) * np.where(dates < "2015-06-01", 6, 1)
    prices = pd.DataFrame({"date": dates, "underlying": "X", "price": 100 * np.exp(np.cumsum(returns))})
    # 3,653 scenarios end after 2014-06-03, and the 99% VaR is the 37th worst.
    assert margin(spec("ten-year-floor"), LONG, prices) == pytest.approx(worst_losses(prices[-3655:], 37)[-1])
    shorter = margrave.margin(spec("ten-year-floor"), LONG, prices[-3002:], record=False)
    assert shorter.accounts["initial_margin"][0] == pytest.approx(worst_losses(prices[-3002:], 30)[-1])
    assert any("less than ten years ago" in warning for warning in shorter.warnings)
