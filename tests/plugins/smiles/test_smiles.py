import numpy as np
import pytest
from scipy.optimize import least_squares

from margrave_core.errors import InputError
from margrave_core.numerics import many_fits
from tests.support import black_scholes, build, shared_rows

NAMES = ["svi", "ssvi", "sabr", "lognormal-mixture", "spline"]
K = np.linspace(-0.5, 0.5, 41)
KNOWN = {
    "svi": {"a": 0.01, "b": 0.08, "rho": -0.5, "m": 0.03, "sigma": 0.15},
    "ssvi": {"theta": 0.02, "phi": 5.0, "rho": -0.6},
    "sabr": {"alpha": 0.25, "rho": -0.4, "nu": 0.9},
    "lognormal-mixture": {
        "weight1": 0.75,
        "forward1": 1.02,
        "vol1": 0.15,
        "weight2": 0.25,
        "forward2": 0.94,
        "vol2": 0.35,
    },
    "spline": {f"vol{n + 1}": vol for n, vol in enumerate([0.33, 0.27, 0.23, 0.2, 0.19, 0.2, 0.23])},
}


def test_published_sabr_volatilities():
    for row in shared_rows("published/sabr_volatility.csv"):
        k = np.log([row["strike"] / row["forward"]])
        found = build("smile", "sabr", beta=row["beta"]).volatility(row, k, row["t"])
        assert found == pytest.approx(row["expected"], abs=row["tolerance"], rel=0), row


def test_published_svi_total_variance():
    for row in shared_rows("published/svi_total_variance.csv"):
        vol = build("smile", "svi").volatility(row, np.log([row["strike"] / row["forward"]]), row["t"])
        assert vol**2 * row["t"] == pytest.approx(row["expected"], abs=row["tolerance"], rel=0), row


def test_sabr_agrees_with_quantlib_at_the_money_and_with_strong_skew():
    ql = pytest.importorskip("QuantLib")
    k = np.array([-1.0, -0.3, -1e-9, 0.0, 1e-12, 0.4])
    expected = [ql.sabrVolatility(50 * np.exp(each), 50.0, 2.0, 1.5, 0.5, 0.8, -0.7) for each in k]
    parameters = {"forward": 50.0, "alpha": 1.5, "nu": 0.8, "rho": -0.7}
    assert build("smile", "sabr", beta=0.5).volatility(parameters, k, 2.0) == pytest.approx(
        expected, rel=1e-10
    )


def test_ssvi_is_the_svi_that_gatheral_and_jacquier_map_it_to():
    theta, phi, rho = KNOWN["ssvi"].values()
    raw = {
        "a": theta * (1 - rho**2) / 2,
        "b": theta * phi / 2,
        "rho": rho,
        "m": -rho / phi,
        "sigma": np.sqrt(1 - rho**2) / phi,
    }
    assert build("smile", "ssvi").volatility(KNOWN["ssvi"], K, 0.5) == pytest.approx(
        build("smile", "svi").volatility(raw, K, 0.5)
    )


def test_a_mixture_prices_as_the_sum_of_its_parts():
    vols = build("smile", "lognormal-mixture").volatility(KNOWN["lognormal-mixture"], K, 0.5)
    parts = 0.75 * black_scholes(1.02, np.exp(K), 0.5, 0.15) + 0.25 * black_scholes(
        0.94, np.exp(K), 0.5, 0.35
    )
    assert black_scholes(1.0, np.exp(K), 0.5, vols) == pytest.approx(parts, abs=1e-12)


@pytest.mark.parametrize("name", NAMES)
def test_a_fit_recovers_known_parameters(name):
    smile = build("smile", name, stiffness=0)
    fit = smile.fit(K, smile.volatility(KNOWN[name], K, 0.5), 0.5)
    assert fit.converged and fit.largest_error < 1e-8
    assert fit.parameters == pytest.approx(KNOWN[name], abs=1e-6)


def test_the_fit_to_noisy_quotes_is_the_one_scipy_finds():
    smile = build("smile", "svi", stiffness=0)
    vols = smile.volatility(KNOWN["svi"], K, 0.5) + np.random.default_rng(1).normal(0, 0.004, K.size)
    peer = least_squares(
        lambda x: smile.volatility(dict(zip(KNOWN["svi"], x, strict=True)), K, 0.5) - vols,
        list(KNOWN["svi"].values()),
    )
    assert smile.fit(K, vols, 0.5).rmse == pytest.approx(np.sqrt(np.mean(peer.fun**2)), rel=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_a_fit_does_not_depend_on_the_smiles_fitted_with_it(name):
    smile, rng = build("smile", name), np.random.default_rng(2)
    k, t = np.tile(K[::3], (7, 1)), np.full((7, 1), 0.5)
    vols = 0.2 - 0.1 * k + 0.2 * k**2 + rng.normal(0, 0.005, k.shape)
    together = smile.fit_many(k, vols, t)[0]
    alone = [smile.fit_many(k[[n]], vols[[n]], t[[n]])[0][0] for n in range(7)]
    assert np.array_equal(together, alone)


VALID = {
    "svi": lambda p: (
        (p["b"] > 0)
        & (p["sigma"] > 0)
        & (abs(p["rho"]) < 1)
        & (p["a"] + p["b"] * p["sigma"] * np.sqrt(1 - p["rho"] ** 2) > 0)
    ),
    "ssvi": lambda p: (
        (abs(p["rho"]) < 1)
        & (p["phi"] > 0)
        & (p["theta"] * np.maximum(p["phi"], p["phi"] ** 2) * (1 + abs(p["rho"])) < 4)
    ),
    "sabr": lambda p: (p["alpha"] > 0) & (p["nu"] > 0) & (abs(p["rho"]) < 1),
    "lognormal-mixture": lambda p: (
        np.isclose(p["weight1"] * p["forward1"] + p["weight2"] * p["forward2"], 1)
        & np.isclose(p["weight1"] + p["weight2"], 1)
        & (np.min(list(p.values()), axis=0) > 0)
    ),
    "spline": lambda p: np.min(list(p.values()), axis=0) > 0,
}


@pytest.mark.parametrize("name", NAMES)
def test_any_coordinates_give_valid_parameters(name):
    smile, rng = build("smile", name), np.random.default_rng(3)
    coordinates = np.column_stack(
        [rng.uniform(-4, 0, 2000), rng.normal(0, 4, (2000, len(smile.neutral_shape())))]
    )
    assert VALID[name](smile.parameters_at(coordinates, 0.25)).all()
    assert (smile.volatility_at(coordinates, K, 0.25) > 0).all()


@pytest.mark.parametrize("name", ["ssvi", "lognormal-mixture"])
def test_these_slices_never_hold_arbitrage(name):
    smile, rng = build("smile", name), np.random.default_rng(4)
    for shape in rng.normal(0, 2, (25, len(smile.neutral_shape()))):
        parameters = smile.parameters_at(np.array([[-1.2, *shape]]), 1.0)
        assert smile.arbitrage([(1.0, {key: each.item() for key, each in parameters.items()})], -1, 1) == ()


def test_arbitrage_is_found_in_vogts_smile_and_between_expiries():
    svi = build("smile", "svi")
    # Example 3.1 of Gatheral and Jacquier, Arbitrage-free SVI volatility surfaces.
    vogt = {"a": -0.041, "b": 0.1331, "m": 0.3586, "rho": 0.306, "sigma": 0.4153}
    assert "convex" in svi.arbitrage([(1.0, vogt)], -1.5, 1.5)
    early, late = KNOWN["svi"], KNOWN["svi"] | {"a": 0.02}
    assert svi.arbitrage([(1.0, late), (0.5, early)], -0.5, 0.5) == ()
    assert svi.arbitrage([(0.5, late), (1.0, early)], -0.5, 0.5) == ("calendar",)


def test_a_fit_that_runs_out_of_steps_says_so(monkeypatch):
    monkeypatch.setattr(many_fits, "_MOST_STEPS", 2)
    smile = build("smile", "svi")
    assert not smile.fit(K, smile.volatility(KNOWN["svi"], K, 0.5), 0.5).converged


@pytest.mark.parametrize("name", NAMES)
def test_one_quote_is_fitted_and_bad_quotes_are_refused(name):
    smile = build("smile", name)
    fit = smile.fit([0.02], [0.3], 0.1)
    assert fit.converged and fit.rmse < 1e-8
    with pytest.raises(InputError, match="positive volatility"):
        smile.fit([0.0, 0.1], [0.2, np.nan], 0.1)
