"""Barriers and Asians that began before the valuation date."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from margrave_core.book import Instrument
from margrave_core.errors import InputError
from margrave_core.market.history import MarketHistory
from margrave_plugins.products.asian import Asian
from margrave_plugins.products.barrier import Barrier

DOWN_AND_OUT = {"right": "call", "strike": 100, "barrier": 92, "direction": "down", "knock": "out"}


def live(product):
    """On Monday 3 June, expiring that Wednesday."""
    dates = pd.bdate_range("2024-05-27", "2024-06-03")
    prices = pd.DataFrame({"date": dates, "underlying": "X", "price": [99, 90, 96, 98, 102, 100.0]})
    return product.live(
        Instrument("N", "X", product, dt.date(2024, 6, 5)), MarketHistory({"prices": prices}).on()
    )


@pytest.mark.parametrize(
    ("terms", "hit"),
    [
        ({"start": "2024-05-27"}, True),
        ({"start": "2024-05-29"}, False),
        ({"start": "2024-05-29", "hit": True}, True),
        ({"start": "2024-05-27", "monitoring_dates": 3}, False),
        ({"start": "2024-05-20", "monitoring_dates": 2}, True),
    ],
)
def test_past_hits_are_found_on_the_dates_that_count(terms, hit):
    assert live(Barrier(**DOWN_AND_OUT, **terms)).hit is hit


def test_a_barrier_with_no_past_says_so():
    assert any("taken as not yet hit" in caveat for caveat in live(Barrier(**DOWN_AND_OUT)).caveats)


def test_history_that_starts_too_late_is_an_error():
    with pytest.raises(InputError, match="from 2024-01-02 to 2024-05-27"):
        live(Barrier(**DOWN_AND_OUT, start="2024-01-02"))
    with pytest.raises(InputError, match="2024-01-02"):
        live(Asian(right="call", strike=1, first_fixing="2024-01-02"))


@pytest.mark.parametrize(
    ("terms", "average"),
    [
        ({}, (96 + 98 + 102 + 100 + 104 + 108) / 6),
        ({"average": "geometric"}, (96 * 98 * 102 * 100 * 104 * 108) ** (1 / 6)),
        ({"average_so_far": 80}, (3 * 80 + 100 + 104 + 108) / 6),
        ({"fixings": 2}, (96 + 108) / 2),
    ],
)
def test_an_asian_counts_its_past(terms, average):
    contract = live(Asian(right="call", strike=50, first_fixing="2024-05-29", **terms))
    assert contract.payoff(np.array([[[100], [104], [108]]], float), np.arange(3) / 365) == pytest.approx(
        average - 50
    )
