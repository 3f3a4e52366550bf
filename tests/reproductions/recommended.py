"""Preset `recommended` against `fhs` on the standard portfolios. Name data sets to run only those."""

import sys

import numpy as np
import pandas as pd

import margrave
from tests.support import SHARED

# Name: market, first date, and the last date that was used to choose the parameters.
DATA = {
    "SSE 50 options": ("options/sse50etf_2015_2021.parquet", None, "2018-12-31"),
    "ten stocks": ("prices/ten_stocks_1990_2022.csv.gz", None, "2006-12-31"),
    "S&P 500": ("SPX=prices/sp500_index_stooq.csv", "1990-01-01", "2008-12-31"),
    "bitcoin": ("BTC=prices/btc_usd_investing_2010_2024.csv", "2014-01-01", "2018-12-31"),
    "NIFTY 50": ("NIFTY=prices/nifty50_index.csv", None, None),
}


def ratios(daily):
    """Pooled coverage, and the medians over portfolios of recommended / fhs."""

    def figures(days):
        margin, beyond = days["margin"].to_numpy(), np.maximum(days["loss"] - days["margin"], 0)
        rise = (margin[20:] - margin[:-20]).max() / margin.mean()
        return pd.Series(
            {
                "margin": margin.mean(),
                "beyond": beyond.mean(),
                "per breach": beyond[beyond > 0].mean(),
                "rise": rise,
            }
        )

    (_, fhs), (_, ours) = daily.groupby("spec")
    ratio = ours.groupby("portfolio").apply(figures) / fhs.groupby("portfolio").apply(figures)
    return {"fhs": 1 - fhs["breach"].mean(), "coverage": 1 - ours["breach"].mean(), **ratio.median()}


def main(names):
    for name in names or DATA:
        source, start, chosen_until = DATA[name]
        underlying, equals, path = source.rpartition("=")
        market = f"{underlying}{equals}{SHARED / 'data' / path}"
        result = margrave.backtest(
            ["fhs", "recommended"],
            market,
            standard_portfolios=True,
            start=start,
            tests=["kupiec"],
            record=False,
        )
        daily, figures = result.tables["daily"], result.tables["figures"]
        p_values = figures[
            figures["spec"].str.startswith("recommended") & (figures["figure"] == "p_too_many")
        ]["value"]
        periods = {"all": daily} | ({"held out": daily[daily["date"] > chosen_until]} if chosen_until else {})
        print(f"{name}: {(p_values < 0.01).sum()} of {len(p_values)} portfolios rejected at 1%")
        print(pd.DataFrame({period: ratios(days) for period, days in periods.items()}).T.round(4), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
