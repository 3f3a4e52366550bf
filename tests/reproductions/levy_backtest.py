"""Kou and CGMY on the S&P 500 and bitcoin, beside lognormal-es. Each is fitted anew on every day."""

import pandas as pd

import margrave
from tests.support import positions, shared

MARKETS = {"SPX": "sp500_index_stooq.csv", "BTC": "btc_usd_investing_2010_2024.csv"}
MODELS = ("black-scholes", "kou", "cgmy")
START, END = "2020-01-02", "2020-12-31"


def spec(model, measure):
    fitted = {"use": model, "mu": 0, "calibrate": {"lookback": 500}}
    return {"name": f"{model}-{measure}", "groups": [{"margin": {"model": fitted, "measure": measure}}]}


def main():
    for name, file in MARKETS.items():
        market = f"{name}={shared(f'data/prices/{file}')}"
        for model in MODELS:
            fit = margrave.calibrate(model, market, as_of=END, lookback=500).fits[0]
            numbers = {**fit["parameters"], **fit["statistics"]}
            print(name, model, {k: float(f"{v:.5g}") for k, v in numbers.items() if isinstance(v, float)})
        held = positions(("long", "stock", 1), ("short", "stock", -1), underlying=name)
        specs = ["lognormal-es", *(spec(model, "es") for model in MODELS)]
        result = margrave.backtest(specs, market, positions=held, start=START, end=END, record=False)
        daily = result.tables["daily"].assign(share=lambda table: table["margin"] / table["value"].abs())
        summary = daily.groupby(["spec", "portfolio"], sort=False).agg(
            days=("breach", "size"), breaches=("breach", "sum"), mean_margin=("share", "mean")
        )
        with pd.option_context("display.float_format", "{:.2%}".format):
            print(summary, f"\nskipped: {len(result.tables['skipped'])}\n", flush=True)


if __name__ == "__main__":
    main()
