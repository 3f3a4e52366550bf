"""Lévy models and helpers that several test files share."""

import numpy as np

from margrave_core.interfaces.pricers import MarketState
from tests.support import build

PARAMETERS = {
    "kou": {"sigma": 0.2, "intensity": 3, "p_up": 0.3, "eta_up": 25, "eta_down": 10},
    "cgmy": {"c": 0.23953638935, "g": 3, "m": 10, "y": 1.2},
    "tempered-stable": {"c_up": 0.3, "c_down": 0.5, "g": 4, "m": 10, "y_up": 0.6, "y_down": 1.4},
    "variance-gamma": {"sigma": 0.12, "nu": 0.2, "theta": -0.14},
    "nig": {"alpha": 15, "beta": -5, "delta": 0.5},
}

# Kudryavtsev, section 6: fixed-strike lookback puts under PARAMETERS["cgmy"], with K = 100 and r = 0.04.
LOG_MONEYNESS = np.array([0.02, 0.04, 0.06, 0.08, 0.2])
BENCHMARK = {
    0.1: np.array([5.37205, 4.24803, 3.37586, 2.69765, 0.81512]),
    2.0: np.array([28.25454, 27.11439, 26.01360, 24.94750, 19.19671]),
}


def levy(name, **changes):
    return build("risk-model", name, **{**PARAMETERS[name], **changes})


def lookback_puts(t, x=LOG_MONEYNESS):
    """The arguments of a pricer's `value` for the lecture's benchmark."""
    put = build("product", "lookback", right="put", strike=100)
    return [put], MarketState.of(100 * np.exp(x)[None], t, 0.04), levy("cgmy")
