"""Figure 1 of Šiška's Margins and Credit Risk on Vega: the ES of a sold call, by strike.

    python -m tests.reproductions.control_variate [figure.png]

The paper gives no parameters, so these are those of tests/sold_call.py.
"""

import sys

import numpy as np
import pandas as pd
from scipy.stats import norm

from tests.sold_call import CONFIDENCE, DAYS, HORIZON, MODEL, SIGMA, exact_es, losses, sold_call

SEEDS = 20
LOOPS = {
    "plain 50,000": {"paths": 50_000},
    "control 5,000": {"paths": 5_000, "linear_control": True},
}


def delta_hedge_approximation(strike):
    """Equation (11), with no interest."""
    t, life = HORIZON / 252, DAYS / 365
    delta = norm.cdf(np.log(100 / strike) / (SIGMA * np.sqrt(life)) + SIGMA * np.sqrt(life) / 2)
    return (
        100
        * delta
        * (MODEL["mu"] * t + SIGMA * np.sqrt(t) * norm.pdf(norm.ppf(CONFIDENCE)) / (1 - CONFIDENCE))
    )


def row(strike):
    found = {"strike": strike, "exact": exact_es(strike), "approximation": delta_hedge_approximation(strike)}
    for name, loop in LOOPS.items():
        outer = {"sampling": "plain", "importance": 1, **loop}
        laws = (
            losses("nested", seed, sold_call(strike), outer=outer, inner={"products": []})
            for seed in range(SEEDS)
        )
        values = np.array([law.tail_mean(CONFIDENCE).value[0] for law in laws])
        found |= {name: values[0], f"rmse {name}": np.sqrt(np.mean((values - found["exact"]) ** 2))}
    return found


def draw(table, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for name, style in (
        ("exact", "k-"),
        ("approximation", "C2--"),
        ("plain 50,000", "C0o"),
        ("control 5,000", "C1x"),
    ):
        left.plot(table["strike"], table[name], style, label=name)
        if name in LOOPS:
            right.semilogy(table["strike"], table[f"rmse {name}"], f"{style}-", label=name)
    left.set(xlabel="Strike", ylabel="99% ES of a sold call")
    right.set(xlabel="Strike", ylabel=f"Root mean square error over {SEEDS} seeds")
    left.legend()
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    table = pd.DataFrame([row(strike) for strike in range(80, 121, 10)])
    print(table.to_string(index=False, float_format="{:.4f}".format))
    if len(sys.argv) > 1:
        draw(table, sys.argv[1])
