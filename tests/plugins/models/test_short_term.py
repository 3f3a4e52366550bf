import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import margrave
from margrave_core.errors import InputError
from margrave_core.market.grid import Grid
from tests.reproductions import heston_experiment
from tests.support import black_scholes, build, one_group, positions, shared_rows

TODAY = dt.date(2024, 6, 3)
MONTH, HALF_YEAR = TODAY + dt.timedelta(31), TODAY + dt.timedelta(180)
Z = stats.norm.ppf(0.99)
DAYS = 600


def history(seed=1):
    """Daily log returns, and changes of volatility that are correlated with them."""
    x, y = np.random.default_rng(seed).standard_normal((2, DAYS))
    return 0.01 * x, 0.002 * (-0.6 * x + 0.8 * y)


def market(returns, changes, skew=0.0, name="X", long_changes=None):
    """Ends at a price of 100 and a volatility of 0.3 + skew × k. Tenors over three months have `long_changes`."""
    grid, dates = Grid(), pd.bdate_range(end=TODAY, periods=len(returns) + 1)
    long_changes = changes if long_changes is None else long_changes
    spot, short, long = (
        np.append(0, np.cumsum(each)) - each.sum() for each in (returns, changes, long_changes)
    )
    t, k = (each.ravel() for each in np.meshgrid(grid.times, [-1.0, 0.0, 1.0]))
    vols = 0.3 + np.where(t > 0.3, long[:, None], short[:, None]) + skew * k
    columns = {
        "date": dates.repeat(len(t)),
        "underlying": name,
        "underlying_price": 100 * np.exp(spot).repeat(len(t)),
    }
    return pd.DataFrame(
        columns
        | {"t": np.tile(t, len(dates)), "moneyness": np.exp(np.tile(k, len(dates))), "vol": vols.ravel()}
    )


def mean_today(values):
    return pd.Series(values).ewm(alpha=0.03, adjust=False).mean().iloc[-1]


def margin(held, markets, measure="var", use="short-term", **model):
    spec = one_group({"model": {"use": use, **model}, "measure": measure})
    return margrave.margin(spec, held, markets, record=False)


def amount(*arguments, **model):
    return margin(*arguments, **model).accounts["initial_margin"].item()


def call_exposures(strike, days, skew=0.0):
    """Per log return with the smile fixed in moneyness, and per unit of volatility, by revaluation."""

    def value(x, change):
        return black_scholes(
            100 * np.exp(x), strike, days / 365, 0.3 + change + skew * (np.log(strike / 100) - x)
        )

    return (value(1e-6, 0) - value(-1e-6, 0)) / 2e-6, (value(0, 1e-6) - value(0, -1e-6)) / 2e-6


def test_reference_quantiles():
    for row in shared_rows("reference/short-term-quantile.csv"):
        found = build("risk-model", "short-term", dof=row.get("dof")).check(row, None)
        assert found == pytest.approx(row["expected"], abs=row["tolerance"], rel=0), row


@pytest.mark.parametrize("settings", [{}, {"vol_factors": 3}, {"vol_of_vol": "atm", "atm_factor": 1}])
def test_var_and_es_are_those_of_the_linearised_profit(settings):
    returns, changes = history()
    by_spot, by_vol = call_exposures(103, 31)
    deviation = 10 * np.sqrt(2 * mean_today((by_spot * returns + by_vol * changes) ** 2))
    held, surfaces = positions(("A", "call", -10, MONTH, 103)), market(returns, changes)
    assert amount(held, surfaces, **settings) == pytest.approx(Z * deviation, rel=1e-6)
    assert amount(held, surfaces, "es", **settings) == pytest.approx(
        stats.norm.pdf(Z) / 0.01 * deviation, rel=1e-6
    )


def test_the_smiles_slope_changes_the_delta():
    returns, changes = history()
    by_spot, by_vol = call_exposures(103, 31, skew=-0.15)
    expected = Z * np.sqrt(2 * mean_today((by_spot * returns + by_vol * changes) ** 2))
    found = amount(positions(("A", "call", 1, MONTH, 103)), market(returns, changes, skew=-0.15))
    assert found == pytest.approx(expected, rel=1e-4)


def test_student_form_agrees_with_simulating_its_hypotheses():
    returns, changes = history()
    beta, zeta = np.sqrt(mean_today(returns**2)), np.sqrt(mean_today(changes**2))
    rho, rng = mean_today(returns * changes) / beta / zeta, np.random.default_rng(2)
    by_spot, by_vol = call_exposures(100, 180)
    y, x = rng.standard_t(5, 2_000_000), rng.standard_normal(2_000_000)
    profit = np.sqrt(2) * ((by_spot - 50) * beta * y + by_vol * zeta * (rho * y + np.sqrt(1 - rho**2) * x))
    held = positions(("A", "call", 1, HALF_YEAR, 100), ("A", "stock", -0.5))
    assert amount(held, market(returns, changes), dof=5) == pytest.approx(
        np.quantile(-profit, 0.99), rel=0.005
    )


def test_f_is_a_buffered_quantile_of_each_points_ratio_to_the_money():
    returns, changes = history()
    long_changes = history(7)[1] / 2
    sizes = [
        pd.Series(each**2).ewm(alpha=0.03, adjust=False).mean() ** 0.5 for each in (long_changes, changes)
    ]
    factor = 1.1 * (sizes[0] / sizes[1])[-200:].quantile(0.9)
    by_spot, by_vol = call_exposures(100, 200)
    expected = Z * np.sqrt(2 * mean_today(((by_spot - 54) * returns + by_vol * factor * changes) ** 2))
    held = positions(("A", "call", 1, TODAY + dt.timedelta(200), 100), ("A", "stock", -0.54))
    found = amount(
        held, market(returns, changes, long_changes=long_changes), vol_of_vol="atm", atm_lookback=200
    )
    assert found == pytest.approx(expected, rel=1e-4)


def test_a_second_factor_sees_the_risk_of_a_vega_neutral_calendar():
    (returns, changes), long_changes = history(), history(7)[1]
    near, far = np.array(call_exposures(100, 31)), np.array(call_exposures(100, 200))
    count = near[1] / far[1]
    rows = [
        ("call", -1, MONTH, 100),
        ("call", count, TODAY + dt.timedelta(200), 100),
        ("stock", (near - count * far)[0] / 100),
    ]
    held, surfaces = (
        positions(*(("A", *row) for row in rows)),
        market(returns, changes, long_changes=long_changes),
    )
    expected = Z * near[1] * np.sqrt(2 * mean_today((changes - long_changes) ** 2))
    assert amount(held, surfaces, vol_factors=2) == pytest.approx(expected, rel=1e-4)
    assert amount(held, surfaces) < 0.3 * expected


def test_underlyings_offset_by_their_correlation():
    (x, x_vol), (own, y_vol) = history(), history(3)
    y = 0.8 * x + 0.6 * own
    markets = [market(x, x_vol), market(y, y_vol, name="Y")]
    by_spot, by_vol = call_exposures(100, 31)
    options = pd.concat(
        [positions(("A", "call", q, MONTH, 100), underlying=name) for q, name in ((1, "X"), (-1, "Y"))]
    )
    expected = Z * np.sqrt(2 * mean_today((by_spot * (x - y) + by_vol * (x_vol - y_vol)) ** 2))
    assert amount(options, markets) == pytest.approx(expected, rel=1e-6)
    expected = stats.t.ppf(0.99, 4) * 100 * np.sqrt(2 * mean_today((x - y) ** 2))
    assert amount(
        options.assign(type="stock").drop(columns=["expiry", "strike"]), markets, dof=4
    ) == pytest.approx(expected, rel=1e-6)


def test_black_scholes_formula_uses_delta_alone_and_says_so():
    returns, changes = history()
    result = margin(
        positions(("A", "call", -1, MONTH, 103)), market(returns, changes), use="short-term-black-scholes"
    )
    expected = Z * call_exposures(103, 31)[0] * np.sqrt(2 * mean_today(returns**2))
    assert result.accounts["initial_margin"].item() == pytest.approx(expected, rel=1e-6)
    assert any("does not move X vol" in warning for warning in result.warnings)


def test_a_price_that_crossed_zero_needs_absolute_returns():
    moves = history()[0] * 100
    prices = pd.DataFrame(
        {
            "date": pd.bdate_range(end=TODAY, periods=DAYS),
            "underlying": "X",
            "price": np.cumsum(moves) - moves.sum() + 1,
        }
    )
    with pytest.raises(InputError, match=r"returns: \{X: absolute}"):
        amount(positions(("A", "stock", 1)), prices)
    found = amount(positions(("A", "stock", 1)), prices, returns={"X": "absolute"})
    assert found == pytest.approx(Z * np.sqrt(2 * mean_today(moves**2)), rel=1e-6)


def test_what_would_understate_the_margin_is_refused_or_reported():
    (returns, changes), held = history(), positions(("A", "call", -1, MONTH, 100))
    with pytest.raises(InputError, match="too little history"):
        amount(held, market(returns[:10], changes[:10]))
    with pytest.raises(InputError, match="'gird' is no vol-of-vol"):
        amount(held, market(returns, changes), vol_of_vol="gird")
    assert any(
        "few for the EWMA" in each for each in margin(held, market(returns[:40], changes[:40])).warnings
    )
    assert any(
        "no volatility risk" in each
        for each in margin(held, market(returns, 0 * changes), vol_factors=2).warnings
    )


def test_the_preset_covers_what_the_formula_cannot_see():
    returns, changes = history()
    returns[100:160] *= 4
    delta = call_exposures(100, 31)[0] / 100
    rows = [
        ("gamma", "call", -1, MONTH, 100),
        ("gamma", "stock", delta),
        ("far", "put", -1, MONTH, 50),
        ("stock", "stock", 1),
    ]
    held, surfaces = positions(*rows), market(returns, changes)
    preset = margrave.margin("short-term", held, surfaces, record=False).accounts.set_index("account")
    formula = margin(held, surfaces, dof=5).accounts.set_index("account")["initial_margin"]
    assert formula["stock"] == pytest.approx(stats.t.ppf(0.99, 5) * 100 * np.sqrt(2 * mean_today(returns**2)))
    assert (preset["initial_margin"] >= formula).all()
    assert preset["initial_margin"]["gamma"] > 2 * formula["gamma"]
    assert formula["far"] < 1e-6 and preset["total"]["far"] == pytest.approx(0.2)


def test_a_foreign_holding_carries_its_exchange_rate_risk():
    returns, rates = history()[0], history(4)[0] / 2
    dates = pd.bdate_range(end=TODAY, periods=DAYS + 1)
    prices = [
        pd.DataFrame(
            {"date": dates, "underlying": name, "price": last * np.exp(np.append(0, np.cumsum(x)) - x.sum())}
        )
        for name, last, x in (("X", 100, returns), ("EURUSD", 1.25, rates))
    ]
    spec = one_group({"model": "short-term", "measure": "var"}) | {"currency": "USD"}
    result = margrave.margin(spec, positions(("A", "stock", 1)).assign(currency="EUR"), prices, record=False)
    expected = Z * 125 * np.sqrt(2 * mean_today((returns + rates) ** 2))
    assert result.accounts["initial_margin"].item() == pytest.approx(expected, rel=1e-6)


def test_the_formulas_agree_with_their_array_twins_on_the_74_portfolios():
    assert len(heston_experiment.HOLDINGS) == 74
    assert max(heston_experiment.disagreement(heston_experiment.Year(2), 100).values()) < 0.005


def test_a_calendar_spread_of_futures_has_the_risk_of_the_curve():
    dates, expiries = pd.bdate_range(end=TODAY, periods=DAYS + 1), [MONTH, HALF_YEAR]
    near = history()[0]
    moves = [near, 0.7 * near + 0.2 * history(5)[0]]
    prices = pd.concat(
        pd.DataFrame(
            {
                "date": dates,
                "underlying": "X",
                "expiry": pd.Timestamp(expiry),
                "price": last * np.exp(np.append(0, np.cumsum(x)) - x.sum()),
            }
        )
        for expiry, last, x in zip(expiries, (100, 110), moves, strict=True)
    )
    held = positions(("A", "future", 1, MONTH), ("A", "future", -1, HALF_YEAR))
    expected = Z * np.sqrt(2 * mean_today((100 * moves[0] - 110 * moves[1]) ** 2))
    spec = one_group({"model": "short-term", "measure": "var"}) | {"market": {"futures_by": "order"}}
    found = margrave.margin(spec, held, prices, record=False).accounts["initial_margin"].item()
    assert found == pytest.approx(expected, rel=1e-6)


def test_a_stale_price_keeps_its_volatility():
    returns, changes = history()
    returns[-60:] = 0
    expected = Z * 100 * np.sqrt(2 * mean_today(returns[:-60] ** 2))
    assert amount(positions(("A", "stock", 1)), market(returns, changes)) == pytest.approx(expected, rel=1e-6)


def test_a_price_that_never_moved_is_refused():
    returns, changes = history()
    with pytest.raises(InputError, match="X spot is stale"):
        amount(positions(("A", "stock", 1)), market(0 * returns, changes))
