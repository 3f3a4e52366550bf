"""Zeliade's Table 4 and Figure 2, redone on the SSE 50 ETF chain for 2019.

python -m tests.reproductions.sse_procyclicality [FIGURE.svg]
"""

import sys

import pandas as pd
from matplotlib.figure import Figure

from tests.reproductions.sse_comparison import backtest, var_of

LEGS = pd.DataFrame(
    [
        {"portfolio": "calendar", "quantity": -1, "days": 30},
        {"portfolio": "calendar", "quantity": 1, "days": 180, "strike_days": 30},
        *(
            {"portfolio": "butterfly", "quantity": q, "days": 90, "moneyness": m}
            for q, m in ((1, 0.9), (-2, 1), (1, 1.1))
        ),
    ]
).assign(type="call")
RISES = ["rise_1d", "rise_5d", "rise_10d", "rise_20d"]


def in_2019(method):
    return backtest(method, "2019-01-01", "2019-12-31", portfolios=LEGS)


def table_4():
    """The formula is that of 6.3: normal, with the 1M at-the-money vol-of-vol times F."""
    columns = {}
    for name, method in (
        ("fhs", var_of("scenarios", "fhs")),
        ("short-term", var_of("model", "short-term", vol_of_vol="atm")),
    ):
        tables = in_2019(method)
        rises = tables["procyclicality"].set_index("portfolio")
        record = tables["portfolios"].set_index("portfolio")[["breaches", "days", "mean_margin"]]
        columns[name] = pd.concat([rises["peak_to_trough"], 100 * rises[RISES], record], axis=1)
    return pd.concat(columns).swaplevel().sort_index().T


def figure_2():
    """Days by portfolios: the gap between the simulated VaR and (21), in percent of the portfolio's value."""
    simulated, closed = (
        in_2019(var_of("model", "affine-factor", **how))["daily"].set_index(["date", "portfolio"])
        for how in (
            {"formula": "euler", "steps": 1, "confine": False, "scenarios": 10_000},
            {"formula": "closed-form"},
        )
    )
    return (100 * (simulated["margin"] - closed["margin"]).abs() / closed["value"].abs()).unstack()


def main(path=None):
    print(table_4().round(4).to_string())
    gaps = figure_2()
    print(gaps.describe().round(2).to_string())
    if path:
        figure = Figure(figsize=(10, 3.2), layout="constrained")
        for axes, name in zip(figure.subplots(1, 2), ("calendar", "butterfly"), strict=True):
            axes.plot(gaps[name].dropna(), linewidth=1)
            axes.set(title=name, ylabel="gap, % of portfolio value", ylim=0)
        figure.savefig(path, dpi=80)


if __name__ == "__main__":
    main(*sys.argv[1:])
