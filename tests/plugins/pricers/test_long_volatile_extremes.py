"""Lives and volatilities at which the mean of 1 over the lowest price is enormous."""

import pytest

import margrave

KOU_WITHOUT_JUMPS = {"model": "kou", "intensity": 0, "p_up": 0.4, "eta_up": 10, "eta_down": 5}


# The expected prices are QuantLib's, under Black–Scholes.
@pytest.mark.parametrize(
    ("contract", "expected"),
    [
        ({"product": "one-touch", "barrier": 95, "pay": "expiry"}, 0.7407779678),
        ({"product": "lookback", "right": "call"}, 54.6482212476),
    ],
)
def test_contracts_on_the_minimum(contract, expected):
    table = margrave.price(
        spot=100, t=10, rate=0.03, dividend=0.06, sigma=1.5, **KOU_WITHOUT_JUMPS, **contract
    ).table
    assert table["price"][0] == pytest.approx(expected, rel=1e-6)
