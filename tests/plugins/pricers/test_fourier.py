import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import gamma, poisson

import margrave
from margrave_core.errors import ConvergenceError
from margrave_core.interfaces.pricers import MarketState
from tests.support import black_scholes, build, shared

JUMPS = {"sigma": 0.2, "intensity": 3.0, "jump_mean": -0.1, "jump_std": 0.15}


def poisson_series(spot, strike, t, sign, sigma, intensity, jump_mean, jump_std):
    growth, total = jump_mean + jump_std**2 / 2, 0.0
    for n in range(120):
        shifted = spot * math.exp(n * growth - intensity * t * math.expm1(growth))
        vol = math.sqrt(sigma**2 + n * jump_std**2 / t)
        total += poisson.pmf(n, intensity * t) * black_scholes(shifted, strike, t, vol, sign, 0.03, 0.01)
    return total


def options(strikes, right="call"):
    return [build("product", "european", right=right, strike=strike) for strike in strikes]


@pytest.mark.parametrize("t", [1 / 8760, 1 / 365, 0.5, 10])
@pytest.mark.parametrize(("pricer", "tolerance"), [("fourier", 1e-9), ("fft", 1e-7)])
@pytest.mark.parametrize("scenarios", [3, 2000])
def test_merton_agrees_with_the_poisson_series(t, pricer, tolerance, scenarios):
    strikes, spots = np.array([20, 80, 100, 101, 300.0]), np.linspace(70, 130, scenarios)[None]
    state, model = MarketState.of(spots, t, 0.03, 0.01), build("risk-model", "merton", **JUMPS)
    found = build("pricer", pricer).value(options(strikes, "put"), state, model)
    assert found == pytest.approx(poisson_series(spots, strikes[:, None], t, -1, **JUMPS), abs=tolerance)


def test_a_characteristic_function_that_hardly_decays():
    """Variance gamma over one day, against Black–Scholes prices averaged over the gamma clock."""
    sigma, nu, theta, t = 0.12, 0.2, -0.14, 1 / 365
    model = build("risk-model", "variance-gamma", sigma=sigma, nu=nu, theta=theta)
    drift = t * math.log(1 - theta * nu - sigma**2 * nu / 2) / nu

    def given_clock(log_clock, strike):
        clock = math.exp(log_clock)
        spot = 100 * math.exp(drift + (theta + sigma**2 / 2) * clock)
        return black_scholes(spot, strike, clock, sigma) * gamma.pdf(clock, t / nu, scale=nu) * clock

    strikes, state = [100.1, 101, 110], MarketState.of(100, t)
    expected = [quad(given_clock, -30, 3, (strike,), epsabs=1e-12, limit=200)[0] for strike in strikes]
    assert build("pricer", "fourier").value(options(strikes), state, model)[:, 0] == pytest.approx(
        expected, abs=1e-10
    )
    with pytest.raises(ConvergenceError, match="Use the pricer fourier"):
        build("pricer", "fft").value(options(strikes), state, model)


def test_expired_and_certain_options_are_worth_their_payoff():
    state = MarketState.of([100, 100, 0], [0, 1, 1])
    found = build("pricer", "fourier").value(
        options([90, 0, 50]), state, build("risk-model", "merton", **JUMPS)
    )
    assert found[:, 0].tolist() == [10, 100, 0]


@pytest.mark.parametrize(
    ("table", "columns"),
    [("heston", {"model": "heston"}), ("variance_gamma", {"model": "variance-gamma"}), ("levy_european", {})],
)
def test_published_prices(table, columns):
    names = {
        "vol_of_vol": "xi",
        "jump_intensity": "intensity",
        "jump_log_mean": "jump_mean",
        "jump_log_sd": "jump_std",
    }
    cases = pd.read_csv(shared(f"published/{table}.csv"), dtype=str).rename(columns=names)
    for row in margrave.price(cases, pricer="fourier", **columns).to_rows():
        assert row["price"] == pytest.approx(float(row["expected"]), abs=float(row["tolerance"])), row
