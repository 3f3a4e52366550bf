"""Lookbacks, one-touches, barriers and digitals, under Black–Scholes and Lévy models."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

import margrave
from margrave_core.errors import ConvergenceError, InputError
from margrave_core.interfaces.pricers import MarketState
from tests.levy_support import BENCHMARK, PARAMETERS, levy, lookback_puts
from tests.support import build, run_json, shared, shared_rows

PLAIN = build("risk-model", "black-scholes", sigma=0.2)
SPOTS = np.array([[88.0, 97.0, 100.0, 104.0, 115.0]])


def assert_prices(rows, **columns):
    prices = margrave.price(pd.DataFrame(rows), **columns).table["price"]
    for row, price in zip(rows, prices, strict=True):
        assert price == pytest.approx(row["expected"], abs=row["tolerance"]), row


def value(pricer, contract, state, model=PLAIN, **settings):
    return build("pricer", pricer, **settings).value([contract], state.under(model), model)[0]


def scenarios(t, rate=0.04):
    """Prices two days after one of 100."""
    start = MarketState.of(100.0, t + 2 / 365, rate, 0.015, 0.2)
    return replace(MarketState.of(SPOTS, t, rate, 0.015), elapsed=2 / 365, start=start)


@pytest.mark.parametrize("name", ["lookback", "one-touch"])
def test_reference_prices_with_the_default_method(name):
    for row in run_json("price", shared(f"reference/price-levy-{name}.csv")):
        assert row["price"] == pytest.approx(float(row["expected"]), abs=float(row["tolerance"])), row


@pytest.mark.parametrize(("file", "name"), [("lookback", "lookback"), ("touch", "one-touch")])
@pytest.mark.parametrize("pricer", ["black-extremes", "wiener-hopf"])
def test_published_black_scholes_prices(file, name, pricer):
    assert_prices(shared_rows(f"published/{file}.csv"), product=name, pricer=pricer)


def test_published_kou_prices():
    terms = {
        "floating_lookback_put": {"product": "lookback", "right": "put"},
        "up_and_in_call": {"product": "barrier", "right": "call", "kind": "up-and-in"},
    }
    rows = [row for row in shared_rows("published/kou_path_dependent.csv") if row["quantity"] in terms]
    assert len(rows) == 4
    assert_prices(
        [{**row, **terms[row["quantity"]], "intensity": row["jump_intensity"]} for row in rows], model="kou"
    )


def test_published_discrete_barriers():
    rows = [
        {key.lower(): cell for key, cell in row.items()}
        for row in shared_rows("published/levy_discrete_barrier.csv")
    ]
    for row in rows:
        if row["model"] == "bilateral_gamma_motion":
            row.update(
                model="tempered-stable", y_up=0, y_down=0, c_up=row["alpha_up"], c_down=row["alpha_down"]
            )
            row.update(m=row["lambda_up"], g=row["lambda_down"])
    assert_prices(rows, product="barrier")


@pytest.mark.parametrize("t", BENCHMARK)
def test_the_default_method_gives_the_lectures_benchmark(t):
    assert build("pricer", "wiener-hopf").value(*lookback_puts(t))[0] == pytest.approx(BENCHMARK[t], abs=2e-5)


@pytest.mark.parametrize(
    ("t", "step", "reported"),
    [
        (0.1, 0.001, [0.00669, 0.00633, 0.00546, 0.00447, 0.00094]),
        (0.1, 0.0005, [0.00352, 0.00326, 0.00276, 0.00223, 0.00043]),
        (0.1, 0.0002, [0.00124, 0.00111, 0.00091, 0.00072, 0.00009]),
        (2.0, 0.001, [0.02686, 0.02731, 0.02770, 0.02790, 0.0281]),
        (2.0, 0.0005, [0.01266, 0.01291, 0.01300, 0.01310, 0.0132]),
        (2.0, 0.0002, [0.00196, 0.00221, 0.00230, 0.00250, 0.0030]),
    ],
)
def test_the_fast_method_reaches_the_errors_of_the_lectures_tables(t, step, reported):
    found = build("pricer", "fast-wiener-hopf", step=step).value(*lookback_puts(t))[0]
    assert (np.abs(found - BENCHMARK[t]) <= reported).all()


def test_carrs_randomisation_on_the_grid():
    found = build("pricer", "fast-wiener-hopf", step=0.001, laplace="post-widder").value(*lookback_puts(2.0))[
        0
    ]
    assert found == pytest.approx(BENCHMARK[2.0], abs=0.002)


@pytest.mark.parametrize(
    ("t", "reported"),
    [(0.1, [0.046, 0.044, 0.042, 0.039, 0.025]), (2.0, [0.125, 0.126, 0.127, 0.128, 0.125])],
)
def test_monte_carlo_has_the_lectures_error_which_is_a_95_percent_half_width(t, reported):
    found, error = build("pricer", "wiener-hopf-monte-carlo", step=0.001).value_and_error(*lookback_puts(t))
    assert (np.abs(found[0] - BENCHMARK[t]) < 3 * error[0]).all()
    assert 1.96 * error[0] == pytest.approx(reported, rel=0.2)


TOUCHES = [
    {"use": "one-touch", "barrier": barrier, "pay": pay, "pays": pays}
    for barrier, pay, pays in product((90, 110), ("hit", "expiry"), ("cash", "asset"))
]
LOOKBACKS = [
    {"use": "lookback", "right": right, "strike": strike, "extreme": extreme}
    for right, strike, extreme in product(("call", "put"), (None, 95, 105), (None, 92, 108))
]


@pytest.mark.parametrize("rate", [0.04, 0.015, -0.03])
def test_kou_without_jumps_has_the_black_scholes_prices(rate):
    contracts = [
        build("product", each["use"], **{k: v for k, v in each.items() if k != "use"})
        for each in TOUCHES + LOOKBACKS
    ]
    state = scenarios(0.7, rate)
    expected = build("pricer", "black-extremes").value(contracts, state.under(PLAIN))
    model = levy("kou", intensity=0)
    assert build("pricer", "wiener-hopf").value(contracts, state, model) == pytest.approx(expected, abs=2e-6)
    assert build("pricer", "fast-wiener-hopf").value(contracts, state, model) == pytest.approx(
        expected, abs=5e-3
    )


@pytest.mark.parametrize("dates", [None, 1, 7])
@pytest.mark.parametrize(("direction", "barrier"), [("down", 90), ("up", 110)])
def test_levy_barriers_without_jumps_are_the_black_scholes_ones(dates, direction, barrier):
    contracts = [
        build(
            "product",
            "barrier",
            right=right,
            strike=strike,
            barrier=barrier,
            direction=direction,
            knock=knock,
            rebate=2,
            monitoring_dates=dates,
        )
        for right, strike, knock in product(("call", "put"), (85, 100, 115), ("in", "out"))
    ]
    for t in (0.5, 0.0):
        expected = build("pricer", "black-barrier").value(contracts, scenarios(t).under(PLAIN))
        found = build("pricer", "levy-barrier").value(contracts, scenarios(t), levy("kou", intensity=0))
        assert found == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_digital_is_the_slope_of_the_call_in_its_strike(name):
    model, state = levy(name), MarketState.of(SPOTS, 0.5, 0.04, 0.01)
    low, call, high = (
        value("fourier", build("product", "european", right="call", strike=k), state, model)
        for k in (101.99, 102, 102.01)
    )
    cash, asset = (
        value("levy-digital", build("product", "digital", right="call", strike=102, pays=pays), state, model)
        for pays in ("cash", "asset")
    )
    assert cash == pytest.approx((low - high) / 0.02, abs=1e-6)
    assert asset - 102 * cash == pytest.approx(call, abs=1e-8)


@pytest.mark.parametrize("terms", [TOUCHES[1], TOUCHES[4], LOOKBACKS[0], LOOKBACKS[7]])
def test_prices_under_jumps_agree_with_the_payoff_on_finely_simulated_paths(terms):
    model, times = levy("kou", sigma=0.02, intensity=8), np.linspace(0, 0.5, 201)
    paths = 100 * np.exp(0.1 * times[1:, None] + model.simulate(times[1:], 10_000, np.random.default_rng(4)))
    contract = build("product", terms["use"], **{k: v for k, v in terms.items() if k != "use"})
    paid = contract.present_value(np.insert(paths, 0, 100, axis=1), times, 0.1)
    found = value("wiener-hopf", contract, MarketState.of(100, 0.5, 0.1), model)
    assert found == pytest.approx(paid.mean(), abs=4 * paid.std() / 100)


def test_in_a_scenario_todays_price_counts_and_the_barrier_keeps_its_side():
    put, touch = build("product", "lookback", right="put"), build("product", "one-touch", barrier=104)
    assert value("black-extremes", put, scenarios(0.0)) == pytest.approx([12, 3, 0, 0, 0])
    assert value("black-extremes", touch, scenarios(0.0)) == pytest.approx([0, 0, 0, 1, 1])
    assert value("black-extremes", touch, scenarios(0.5))[-2:] == pytest.approx([1, 1])


def test_a_one_touch_that_was_hit_has_paid_or_is_sure_to():
    state = MarketState.of(100, 0.5, 0.04)
    for pay, expected in (("hit", 0.0), ("expiry", np.exp(-0.02))):
        contract = build("product", "one-touch", barrier=120, pay=pay, hit=True)
        assert value("black-extremes", contract, state) == pytest.approx(expected)


def test_what_cannot_be_priced_is_refused():
    case = {"spot": 100, "t": 0.01, "model": "variance-gamma", **PARAMETERS["variance-gamma"]}
    with pytest.raises(InputError, match="no-touch can only pay at expiry"):
        margrave.price(product="one-touch", barrier=110, no_touch=True, **case)
    with pytest.raises(InputError, match="Take one between"):
        margrave.price(product="lookback", right="put", pricer="fast-wiener-hopf", step=0.01, **case)
    barrier = build(
        "product",
        "barrier",
        right="call",
        strike=95,
        barrier=103,
        direction="up",
        knock="out",
        monitoring_dates=4,
    )
    with pytest.raises(ConvergenceError, match="too spiked"):
        value(
            "levy-barrier",
            barrier,
            MarketState.of(np.linspace(102.7, 103, 400)[None], 0.01),
            levy("variance-gamma"),
        )
