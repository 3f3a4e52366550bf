"""One option under Black–Scholes, on which the simulated measures are held to quadrature."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.integrate import quad
from scipy.stats import norm

from margrave_core.interfaces.charges import book_for_check
from margrave_registry.registry import Registry
from tests.support import black_scholes

SIGMA, DAYS, HORIZON, CONFIDENCE = 0.2, 90, 2, 0.99
MODEL = {"use": "black-scholes", "sigma": SIGMA, "mu": 0.05}
build = cache(Registry)().build


def book(*positions):
    inputs = {"prices": [100, 100], "vol": SIGMA, "horizon": HORIZON, "confidence": CONFIDENCE}
    return book_for_check({**inputs, "positions": [{"days": DAYS, **each} for each in positions]}, build)


@cache
def sold_call(strike=100):
    return book(
        {"product": {"use": "european", "right": "call", "strike": strike}, "pricer": "black", "quantity": -1}
    )


def loss(z, strike=100):
    t = HORIZON / 252
    spot = 100 * np.exp((MODEL["mu"] - SIGMA**2 / 2) * t + SIGMA * np.sqrt(t) * z)
    return black_scholes(spot, strike, (DAYS - HORIZON) / 365, SIGMA) - black_scholes(
        100, strike, DAYS / 365, SIGMA
    )


def exact_var():
    return loss(norm.ppf(CONFIDENCE))


def exact_es(strike=100):
    return quad(lambda z: loss(z, strike) * norm.pdf(z), norm.ppf(CONFIDENCE), 12)[0] / (1 - CONFIDENCE)


def losses(method, seed=0, priced=None, **settings):
    """By default the call is simulated, although it has a formula."""
    priced, context = priced or sold_call()
    settings["inner"] = {"products": ["european"], **settings.get("inner", {})}
    model = build("risk-model", {"use": method, "model": MODEL, **settings})
    return model.losses(priced, replace(context, seed=seed))
