import numpy as np
import pytest

from margrave_core.errors import InputError
from tests.support import black_scholes, build
from tests.surface_support import GRID, context_of, history_of, priced, simulated_surfaces

FLAT = {"use": "lognormal-mixture", "components": 1}
CALLS = {
    "long": [("call", 1.0, 365, 1)],
    "short": [("call", 1.0, 365, -1)],
    "stock": [("stock", None, None, 1)],
}


def charge(surfaces, **parameters):
    context = context_of(history_of(surfaces), confidence=0.9)
    return build("add-on", "market-model", **parameters).charge(priced(context, CALLS), context, np.zeros(3))


def dented(depths):
    """Surfaces of mean 20% that lie lower by `depths` at the money."""
    shape = np.where(np.abs(np.arange(17) - 8) <= 2, -1.0, 5 / 12)
    return 0.2 + np.reshape(depths, (-1, 1, 1)) * np.broadcast_to(shape, GRID.log_moneyness.shape)


def call(vol):
    return black_scholes(100, 100, 1, vol)


def test_a_gap_that_may_close_is_charged_to_the_side_that_would_lose():
    found = charge(dented([0.01] * 21), smile=FLAT, lookback=20)
    assert found == pytest.approx([0, call(0.2) - call(0.19), 0], abs=1e-4)


def test_past_changes_in_the_gap_are_charged_at_the_confidence():
    depths = np.append(np.random.default_rng(0).normal(0, 0.005, 20), 0.0)
    changes = np.sort(-np.diff(depths))
    expected = [call(0.2) - call(0.2 + changes[1]), call(0.2 + changes[-2]) - call(0.2), 0]
    assert charge(dented(depths), smile=FLAT, lookback=20) == pytest.approx(expected, abs=1e-4)


def test_moves_that_the_model_fits_cost_nothing():
    levels = np.random.default_rng(1).uniform(0.1, 0.4, (21, 1, 1)) + 0 * GRID.log_moneyness
    assert charge(levels, smile="spline", lookback=20) == pytest.approx(0, abs=1e-6)


def test_more_factors_of_call_prices_leave_less_to_charge():
    surfaces = simulated_surfaces(120)[0]
    surfaces[-1] = 0.2
    one, five = (charge(surfaces, smile=FLAT, factors=count)[:2] for count in (1, 6))
    assert (one > 1e-3).all() and (five < one / 5).all()


def test_a_short_history_is_refused():
    with pytest.raises(InputError, match="gives 20 changes"):
        charge(dented([0.01] * 21))
