import numpy as np
import pytest

from margrave_core.numerics.no_arbitrage import CONDITIONS, constraints, normalised_calls

K = np.log([0.9, 1.0, 1.1])


@pytest.mark.parametrize(
    ("smiles", "expected"),
    [
        ([[0.12, 0.05, 0.02]], {}),
        ([[0.12, 0.08, 0.02]], {"convex": 0.2}),
        ([[0.12, 0.05, 0.06]], {"monotone": 0.1}),
        ([[0.09, 0.04, 0.02]], {"bounds": 0.01}),
        ([[0.12, 0.05, 0.02], [0.13, 0.045, 0.03]], {"calendar": 0.005}),
        # From the call struck at zero the slope is −0.5, and then −0.9.
        ([[0.55, 0.46, 0.40]], {"convex": 0.4}),
    ],
)
def test_each_condition_measures_its_own_arbitrage(smiles, expected):
    missed = constraints([K] * len(smiles)).violations(np.ravel(smiles))
    assert missed == pytest.approx([expected.get(name, 0) for name in CONDITIONS])


def test_black_prices_are_free_of_arbitrage_on_strikes_that_differ_by_expiry():
    rng = np.random.default_rng(0)
    ks = [np.sort(rng.uniform(-width, width, 9)) for width in (0.5, 0.2, 1.5, 1.0)]
    prices = np.concatenate(
        [normalised_calls(0.3, k, t) for k, t in zip(ks, (0.5, 0.501, 1, 2), strict=True)]
    )
    assert not constraints(ks).violations(prices).any()


def test_a_calendar_spread_is_seen_between_the_later_strikes():
    missed = constraints([K[1:2], K[::2]]).violations(np.array([0.08, 0.12, 0.02]))
    assert missed[CONDITIONS.index("calendar")] == pytest.approx(0.01)
