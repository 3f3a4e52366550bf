"""Breaches of preset fhs on WTI outrights and calendar spreads from 2018 to 2021, under both kinds of curve."""

import pandas as pd

import margrave
from tests.support import SHARED

SHAPES = {"1": {1: 1}, "2": {2: 1}, "1-2": {1: 1, 2: -1}, "2-3": {2: 1, 3: -1}, "6-7": {6: 1, 7: -1}}


def main():
    legs = pd.DataFrame(
        {"portfolio": f"{side} {name}", "type": "future", "quantity": sign * quantity, "rank": rank}
        for side, sign in (("long", 1), ("short", -1))
        for name, shape in SHAPES.items()
        for rank, quantity in shape.items()
    )
    for by in ("maturity", "order"):
        result = margrave.backtest(
            "fhs",
            SHARED / "data/prices/wti_futures_2007_2025.parquet",
            portfolios=legs,
            start="2018-01-01",
            end="2021-12-31",
            overrides={"market": {"futures_by": by}},
            tests=["coverage"],
            record=False,
        )
        print(f"futures_by: {by}")
        print(
            result.tables["portfolios"][["portfolio", "days", "breaches", "mean_margin"]].to_string(
                index=False
            )
        )


if __name__ == "__main__":
    main()
