"""The Monte Carlo pricer against closed forms, and its stated error against the spread over seeds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm, poisson

from margrave_core.errors import InputError
from margrave_core.interfaces.pricers import MarketState
from tests.support import black_scholes, build, shared_rows

TODAY = MarketState.of(100, 0.5, 0.08, 0.04, 0.25)
CALL = {"right": "call", "strike": 100}
CONTROLS = [
    {
        "name": "geometric",
        "product": {"use": "asian", "average": "geometric", "fixings": 6, **CALL},
        "pricer": "black-asian",
    },
    {"name": "ATMOption", "product": {"use": "european", **CALL}, "pricer": "black", "maturity": 0.3},
]


def simulated(contract, state=TODAY, model=None, **settings):
    values, errors = build("pricer", "monte-carlo", **settings).value_and_error([contract], state, model)
    return values[0], errors[0]


@pytest.mark.parametrize(
    ("product", "terms"),
    [
        ("digital", {"pays": "asset"}),
        ("barrier", {"barrier": 95, "direction": "down", "knock": "out", "rebate": 3}),
        ("barrier", {"barrier": 110, "direction": "up", "knock": "in", "rebate": 3}),
        ("barrier", {"barrier": 125, "direction": "up", "knock": "out", "rebate": 3, "monitoring_dates": 20}),
        ("barrier", {"barrier": 98, "direction": "down", "knock": "in", "rebate": 3, "monitoring_dates": 20}),
        ("asian", {"fixings": 20, "first_fixing": -0.1, "average_so_far": 104}),
        ("asian", {"fixings": 20, "average": "geometric"}),
    ],
)
def test_agrees_with_the_formulas_today_and_in_scenarios(product, terms):
    contract = build("product", product, **CALL, **terms)
    moved = TODAY.with_leg(0, spot=np.array([[93.0, 101, 112]]), vol=np.array([[0.35, 0.25, 0.2]]))
    later, expired = (replace(moved, t=np.array([[t]]), start=TODAY, elapsed=0.5 - t) for t in (0.44, 0.0))
    for state in (TODAY, later, expired):
        values, errors = simulated(contract, state, paths=32768)
        exact = build("pricer", f"black-{product}").value([contract], state)[0]
        # Only the simulation accrues interest on a rebate paid within the horizon.
        accrued = 3 * np.expm1(0.08 * state.elapsed) * (exact == 3)
        assert (abs(values - exact) <= 4 * errors + accrued + 1e-9).all(), (values, exact, errors)


@pytest.mark.parametrize(
    "settings",
    [{"sampling": "plain"}, {"sampling": "antithetic"}, {}, {"sampling": "plain", "controls": CONTROLS}],
)
def test_stated_error_matches_the_spread_over_seeds(settings):
    contract = build("product", "asian", fixings=6, **CALL)
    pricer = build("pricer", "monte-carlo", paths=2048, **settings)
    values, errors = np.hstack(
        [pricer.value_and_error([contract], replace(TODAY, seed=seed)) for seed in range(50)]
    )
    assert 0.7 < values.std() / np.sqrt(np.mean(errors**2)) < 1.3
    exact = build("pricer", "black-asian").value([contract], TODAY).item()
    assert abs(values.mean() - exact) < 3 * values.std() / np.sqrt(50)


def test_each_device_cuts_the_error():
    contract = build("product", "asian", fixings=6, **CALL)
    plain = simulated(contract, sampling="plain")[1]
    assert simulated(contract)[1] < plain / 5
    assert simulated(contract, sampling="plain", controls=CONTROLS)[1] < plain / 15


def test_two_assets_against_margrabe():
    for row in shared_rows("published/margrabe.csv")[::4]:
        terms = {"a": row["quantity1"], "b": row["quantity2"]}
        contract = build("product", "payoff", formula="max(a*S1 - b*S2, 0)", terms=terms, others=["Y"])
        model = build(
            "risk-model", "correlated-lognormal", sigma=[row["sigma1"], row["sigma2"]], rho=row["correlation"]
        )
        value, error = simulated(contract, MarketState.from_columns(row).under(model), model)
        assert abs(value - row["expected"]) < 4 * error + row["tolerance"], row


def test_under_jumps_against_the_poisson_sum():
    model = build("risk-model", "merton", sigma=0.2, intensity=1, jump_mean=-0.1, jump_std=0.15)
    jumps, growth = np.arange(30), -0.1 + 0.15**2 / 2
    spots, vols = 100 * np.exp(jumps * growth - np.expm1(growth)), np.sqrt(0.04 + jumps * 0.15**2)
    exact = poisson.pmf(jumps, 1) @ black_scholes(spots, 100, 1, vols, rate=0.05)
    value, error = simulated(
        build("product", "european", **CALL), MarketState.of(100, 1, 0.05), model, paths=400_000
    )
    assert abs(value - exact) < 3 * error < 0.1


def test_a_coupon_within_the_horizon_is_kept_and_not_lost():
    contract = build("product", "payoff", formula="pay 10 * (S > 101) on 0.01; pay 1")
    state = replace(
        TODAY.with_leg(0, spot=np.array([[101.5, 104]])), t=np.array([[0.48]]), start=TODAY, elapsed=0.02
    )
    bond = np.exp(-0.08 * 0.48)
    assert simulated(contract, state)[0] == pytest.approx([bond, bond + 10 * np.exp(0.08 * 0.01)])


def test_what_cannot_be_simulated_is_refused():
    with pytest.raises(InputError, match="misses the highs and lows"):
        jumps = build("risk-model", "merton", sigma=0.2, intensity=1, jump_mean=-0.1, jump_std=0.15)
        simulated(build("product", "lookback", right="put"), model=jumps)
    with pytest.raises(InputError, match="chooses when to exercise"):
        simulated(build("product", "american", **CALL))
    with pytest.raises(ValueError, match="is no control"):
        build("pricer", "monte-carlo", controls=[{"product": "stock", "pricer": "carry"}])
    with pytest.raises(InputError, match="needs the correlation"):
        two = MarketState.from_columns({"t": 1, "spot1": 1, "spot2": 1, "vol1": 0.2, "vol2": 0.2})
        simulated(build("product", "payoff", formula="S1 * S2", others=["Y"]), two)


def test_continuous_extremes_against_published_lookbacks():
    for row in shared_rows("published/lookback.csv")[::5]:
        terms = {"right": row["right"], "strike": row.get("strike"), "extreme": row["extreme_so_far"]}
        value, error = simulated(
            build("product", "lookback", **terms), MarketState.from_columns({**row, "vol": row["sigma"]})
        )
        assert abs(value - row["expected"]) < 4 * error + row["tolerance"], row


def test_a_touch_paid_at_the_hit_against_the_first_passage_law():
    """With a zero drift of the log price, the hit of a level b comes at (b/σZ)²."""
    level, rate = np.log(1.1) / 0.25, 0.08
    exact = 2 * quad(lambda z: np.exp(-rate * (level / z) ** 2) * norm.pdf(z), level / np.sqrt(0.5), 12)[0]
    state = MarketState.of(100, 0.5, rate, rate - 0.25**2 / 2, 0.25)
    value, error = simulated(build("product", "one-touch", barrier=110, pay="hit"), state, paths=65536)
    assert abs(value - exact) < 3 * error
