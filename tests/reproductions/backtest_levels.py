"""How often each test rejects a right model when losses overlap, and how often one with 80% of its margin.

python -m tests.reproductions.backtest_levels
"""

import numpy as np

from margrave_core.interfaces.backtesters import Record, Shortfalls
from tests.support import build

TESTS = ("kupiec", "independence", "conditional-coverage", "duration", "traffic-light", "acerbi-szekely")
# A simulated p-value holds its level with any number of draws.
_QUICKER = {"duration": {"simulations": 99}}


def overlapping_losses(rng, freedom, days, horizon):
    count = days + horizon - 1
    returns = rng.standard_t(freedom, count) if freedom else rng.standard_normal(count)
    return np.convolve(returns, np.ones(horizon), "valid")


def rejection_rates(tests, days, confidence, horizon, freedom, trials, told=None, scale=1.0):
    """`told` is the horizon that the tests are given; 1 switches the correction off."""
    rng = np.random.default_rng(7)
    population = overlapping_losses(rng, freedom, 2_000_000, horizon)
    var = np.quantile(population, confidence)
    forecast = Shortfalls(
        np.full(days, scale * population[population > var].mean()), np.full(days, scale * var), confidence
    )
    backtesters, rejected = (
        [build("backtester", name, **_QUICKER.get(name, {})) for name in tests],
        np.zeros(len(tests)),
    )
    for _ in range(trials):
        losses = overlapping_losses(rng, freedom, days, horizon)
        record = Record.of(scale * var, losses, confidence, told or horizon, shortfalls=forecast)
        rejected += [
            each.test(record).verdict not in ("pass", "green", "not testable") for each in backtesters
        ]
    return dict(zip(tests, rejected / trials, strict=True))


def main():
    cases = [
        {"horizon": 1, "freedom": None},
        {"horizon": 2, "freedom": None},
        {"horizon": 2, "freedom": 4},
        {"horizon": 5, "freedom": None},
        {"horizon": 5, "freedom": 4},
        {"horizon": 2, "freedom": 4, "told": 1},
        {"horizon": 5, "freedom": 4, "told": 1},
        {"horizon": 2, "freedom": 4, "scale": 0.8},
    ]
    for case in cases:
        rates = rejection_rates(TESTS, 2500, 0.99, trials=1000, **case)
        print(case, *(f"{name} {rate:.1%}" for name, rate in rates.items()), flush=True)


if __name__ == "__main__":
    main()
