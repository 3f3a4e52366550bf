"""The affine factor model on the SSE 50 options: (19) against a million scenarios, and (21) against (19)."""

from dataclasses import replace

import pandas as pd

from margrave_core.horizon import Horizon
from margrave_core.market.history import MarketHistory
from margrave_core.notes import Notes
from margrave_storage.files.market import read_market
from tests.support import SHARED, build
from tests.surface_support import context_of, priced

LAWS = ("lognormal", "normal", "student-t")


def var(context, **parameters):
    book = priced(context, underlying="SSE50ETF")
    figure = build("risk-model", "affine-factor", **parameters).losses(book, context).quantile(0.99)
    return pd.Series(figure.value, book.accounts), figure.standard_error


def main():
    context = context_of(
        MarketHistory(read_market(SHARED / "data/options/sse50etf_2015_2021.parquet", Notes()))
    )
    rows = {}
    for spot in LAWS:
        simulated, error = var(
            context, spot=spot, formula="euler", steps=1, confine=False, scenarios=1_000_000
        )
        rows[spot] = (var(context, spot=spot)[0] - simulated) / error
    print("(19) less a million scenarios, in standard errors", pd.DataFrame(rows).round(2).T, sep="\n")
    rows = {}
    for spot in LAWS:
        for days in (2, 1, 0.1, 0.01, 1e-4):
            short = replace(context, horizon=Horizon(0, context.market.as_of, days / 365, days / 252))
            rows[spot, days] = var(short, spot=spot, formula="closed-form")[0] / var(short, spot=spot)[0]
    print("\n(21) over (19), by horizon in days", pd.DataFrame(rows).round(3).T, sep="\n")


if __name__ == "__main__":
    main()
