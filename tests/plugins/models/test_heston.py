import datetime as dt

import numpy as np
import pandas as pd
import pytest
import QuantLib
from scipy.integrate import solve_ivp
from scipy.special import ndtri

import margrave
from margrave_core.errors import InputError
from margrave_core.interfaces.pricers import MarketState
from tests.support import (
    black_scholes,
    build,
    one_group,
    positions,
    shared_rows,
    simulated_chain,
    simulated_prices,
)

PAPER = {"v0": 0.15562**2, "kappa": 6.169, "theta": 0.16168**2, "xi": 0.477, "rho": -0.781}
HESTON = {"use": "heston", **PAPER}
TODAY = dt.date(2024, 6, 3)


def price(model, right, strikes, state):
    options = [build("product", "european", right=right, strike=strike) for strike in strikes]
    return build("pricer", "heston").value(options, state, build("risk-model", "heston", **model))


def peer_call(spot, strike, days, **model):
    today = QuantLib.Settings.instance().evaluationDate
    flat = QuantLib.YieldTermStructureHandle(QuantLib.FlatForward(today, 0.0, QuantLib.Actual365Fixed()))
    quote = QuantLib.QuoteHandle(QuantLib.SimpleQuote(spot))
    process = QuantLib.HestonProcess(flat, flat, quote, *(model[name] for name in PAPER))
    payoff = QuantLib.PlainVanillaPayoff(QuantLib.Option.Call, strike)
    option = QuantLib.VanillaOption(payoff, QuantLib.EuropeanExercise(today + days))
    option.setPricingEngine(QuantLib.AnalyticHestonEngine(QuantLib.HestonModel(process), 192))
    return option.NPV()


def test_published_prices():
    for row in shared_rows("published/heston.csv"):
        model = {name: row["vol_of_vol" if name == "xi" else name] for name in PAPER}
        found = price(model, row["right"], [row["strike"]], MarketState.from_columns(row)).item()
        assert found == pytest.approx(row["expected"], abs=row["tolerance"], rel=0), row


def test_contracts_and_states_of_any_shape_agree_with_quantlib():
    spots, days = np.array([[80.0, 100.0, 130.0]]), np.array([[30], [400]])
    for lives in (days, days[:1], np.array([[7, 30, 7]])):
        found = price(PAPER, "call", [95, 110], MarketState.of(spots, lives / 365))
        cases = np.broadcast(spots, [[95], [110]], lives)
        expected = [peer_call(float(spot), float(strike), int(life), **PAPER) for spot, strike, life in cases]
        assert found.ravel() == pytest.approx(expected, abs=1e-7)


def test_without_vol_of_vol_it_is_black_scholes_and_at_expiry_the_payoff():
    flat = {"v0": 0.04, "kappa": 1, "theta": 0.04, "xi": 0, "rho": -0.5}
    found = price(flat, "put", [60, 100, 140], MarketState.of(100, 0.5, 0.03, 0.01))[:, 0]
    assert found == pytest.approx(
        black_scholes(100, np.array([60, 100, 140]), 0.5, 0.2, -1, 0.03, 0.01), abs=1e-11
    )
    assert price(PAPER, "call", [0, 90, 110], MarketState.of(100, 0.0))[:, 0] == pytest.approx([100, 10, 0])


@pytest.mark.parametrize("model", [PAPER, {"v0": 0.04, "kappa": 0.3, "theta": 0.09, "xi": 1.5, "rho": 0.7}])
def test_moments_end_where_the_riccati_equation_explodes(model):
    heston = build("risk-model", "heston", **model)

    def explodes(p):
        def slope(_, b):
            return (
                p * (p - 1) / 2 + (heston.rho * heston.xi * p - heston.kappa) * b + heston.xi**2 * b * b / 2
            )

        return solve_ivp(slope, (0, 1), [0.0], rtol=1e-8).y[0, -1] > 1e8

    for edge in heston.moment_range(1.0):
        assert explodes(1.01 * edge) and not explodes(0.99 * edge)
    assert heston.log_characteristic(np.array([0, -1j]), 1.0) == pytest.approx([0, 0], abs=1e-14)


@pytest.mark.parametrize(
    "model", [PAPER, {"v0": 0.0175, "kappa": 1.5768, "theta": 0.0398, "xi": 0.5751, "rho": -0.5711}]
)
def test_simulated_paths_price_options_as_quantlib_does(model):
    x = build("risk-model", "heston", **model).simulate(
        np.array([0.2, 1.0]), 60_000, np.random.default_rng(3)
    )
    for column, days in enumerate([73, 365]):
        for strike in (1e-6, 0.9, 1.0, 1.1):
            payoffs = np.maximum(np.exp(x[:, column, 0]) - strike, 0)
            expected = peer_call(1.0, strike, days, **model) if strike > 0.1 else 1.0
            assert abs(payoffs.mean() - expected) < 3.5 * payoffs.std() / np.sqrt(len(payoffs))


def margins(margin, **spec):
    prices = simulated_prices(5)
    expiry = TODAY + dt.timedelta(91)
    held = positions(
        ("call", "call", -1, expiry, 105), ("hedged", "call", -1, expiry, 100), ("hedged", "stock", 0.45)
    )
    group = one_group(margin, **spec.pop("group", {}))
    result = margrave.margin(group | spec, held, [prices, simulated_chain(prices)], record=False)
    return result.accounts


def formula_22(strike, shares, h):
    v0, xi, rho = PAPER["v0"], PAPER["xi"], PAPER["rho"]
    by_spot = shares - (peer_call(100.01, strike, 91, **PAPER) - peer_call(99.99, strike, 91, **PAPER)) / 0.02
    up, down = (peer_call(100.0, strike, 91, **PAPER | {"v0": v0 + step}) for step in (1e-5, -1e-5))
    by_variance = -(up - down) / 2e-5
    variance = (
        v0 * (100 * by_spot) ** 2
        + xi**2 * v0 * by_variance**2
        + 2 * rho * xi * 100 * v0 * by_spot * by_variance
    )
    return ndtri(0.99) * np.sqrt(variance * h)


def test_formula_22_agrees_with_quantlibs_sensitivities():
    expected = [formula_22(105.0, 0, 2 / 252), formula_22(100.0, 0.45, 2 / 252)]
    own = margins({"model": {"use": "short-term-sv", "model": HESTON}, "measure": "var"})
    of_group = margins({"model": "short-term-sv", "measure": "var"}, group={"pricing_model": HESTON})
    assert own["initial_margin"].tolist() == pytest.approx(expected, rel=1e-4)
    assert of_group["initial_margin"].tolist() == pytest.approx(expected, rel=1e-4)


def test_simulated_margin_moves_the_variance_and_tends_to_formula_22():
    found = margins({"model": HESTON, "measure": "var"}, horizon="1m")
    expected = np.array([formula_22(105.0, 0, 1 / 525_600), formula_22(100.0, 0.45, 1 / 525_600)])
    assert (np.abs(found["initial_margin"] - expected) < 4 * found["standard_error"]).all()
    assert (found["standard_error"] < 0.02 * expected).all()


def test_formula_22_refuses_what_it_cannot_use():
    with pytest.raises(InputError, match="needs a model"):
        margins({"model": "short-term-sv", "measure": "var"})
    with pytest.raises(InputError, match="no stochastic-volatility model"):
        margins(
            {
                "model": {"use": "short-term-sv", "model": {"use": "black-scholes", "sigma": 0.2}},
                "measure": "var",
            }
        )
    with pytest.raises(InputError, match="black does not work under heston"):
        margins(
            {"model": {"use": "short-term-sv", "model": HESTON}, "measure": "var"}, group={"pricer": "black"}
        )


def test_calibration_to_quantlibs_quotes_recovers_the_parameters():
    chain = simulated_chain(simulated_prices(1))
    days = (chain["expiry"] - chain["date"]).dt.days
    calls = np.array(
        [peer_call(100.0, strike, life, **PAPER) for strike, life in zip(chain["strike"], days, strict=True)]
    )
    chain["settle"] = calls + (chain["right"] == "put") * (chain["strike"] - 100)
    (fit,) = margrave.calibrate("heston", chain, to="quotes").fits
    assert fit["converged"] and fit["statistics"]["rmse"] < 1e-5
    assert {name: fit["parameters"][name] for name in PAPER} == pytest.approx(PAPER, rel=2e-3)


def test_calibration_to_returns_recovers_an_euler_path():
    rng, count, step = np.random.default_rng(5), 20_000, 1 / 2520
    v, moves = PAPER["v0"], np.empty(10 * count)
    for n, (z, w) in enumerate(rng.standard_normal((len(moves), 2)).tolist()):
        root = (max(v, 0) * step) ** 0.5
        moves[n] = root * z - root**2 / 2
        shock = PAPER["rho"] * z + (1 - PAPER["rho"] ** 2) ** 0.5 * w
        v += PAPER["kappa"] * (PAPER["theta"] - v) * step + PAPER["xi"] * root * shock
    dates = pd.bdate_range(end=TODAY, periods=count)
    prices = pd.DataFrame({"date": dates, "underlying": "X", "price": 100 * np.exp(np.cumsum(moves)[9::10])})
    (fit,) = margrave.calibrate("heston", prices, lookback=count - 1).fits
    names = ["kappa", "theta", "xi", "rho"]
    assert fit["converged"]
    assert [fit["parameters"][name] for name in names] == pytest.approx(
        [PAPER[name] for name in names], rel=0.2
    )


def test_a_crash_raises_the_filtered_variance():
    prices, given = simulated_prices(800), {name: each for name, each in HESTON.items() if name != "v0"}
    calm = margrave.calibrate(given, prices)
    prices.loc[prices.index[-1], "price"] *= 0.5
    crashed = margrave.calibrate(given, prices)
    assert crashed.fits[0]["parameters"]["v0"] > 5 * calm.fits[0]["parameters"]["v0"]
