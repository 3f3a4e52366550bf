"""What a loaded book and a backtest save over separate runs, and what a day of cached history saves."""

import os
import tempfile
import time

import numpy as np
import pandas as pd

import margrave
from tests.benchmarks.standard_book import standard_book, surfaces
from tests.benchmarks.timing import best_of, report
from tests.support import positions, simulated_chain, simulated_prices

# Every tenth of the separate runs is made, and their time is scaled up.
EVERY = 10


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def what_if():
    spec, book, market, instruments = standard_book().arguments
    trade = pd.DataFrame({"account": ["A0000012"], "symbol": "S00017", "quantity": -500})
    loaded, traded = (
        margrave.load_book(spec, book, market, instruments),
        pd.concat([book, trade], ignore_index=True),
    )
    ours, answer = best_of(lambda: loaded.what_if({"S00017": -500}, account="A0000012"), 50)
    theirs, full = best_of(lambda: margrave.margin(spec, traded, market, instruments, record=False), 2)
    assert answer.accounts[list(full.accounts)].iloc[0].equals(full.accounts.iloc[12])
    assert full.accounts["initial_margin"][12] != loaded.accounts["initial_margin"][12]
    report("One what-if trade", ours, "a full run, from DataFrames and unrecorded", theirs, 500)


def backtest(name, market, book):
    dates = np.sort(market["date"].unique())[-1002:-2]
    walk = {"start": dates[0], "end": dates[-1], "method": "synthetic", "record": False}
    ours, result = best_of(lambda: margrave.backtest("fhs", market, book, **walk), 1)
    runs, theirs = timed(
        lambda: [margrave.margin("fhs", book, market, as_of=date, record=False) for date in dates[::EVERY]]
    )
    expected = [each.accounts["initial_margin"].item() for each in runs]
    np.testing.assert_array_equal(result.tables["daily"]["margin"][::EVERY], expected)
    report(f"1,000-day backtest of {name}", ours, "1,000 unrecorded runs from DataFrames", theirs * EVERY, 20)


def cache(style, **market):
    quotes = simulated_chain(simulated_prices(1002), 0.2 + 0.01 * np.sin(np.arange(1002)), rate=0.03)
    book = positions(("A", "put", -1, "2024-09-02", 95.0)).assign(listed=False)

    def margin(as_of=None):
        return margrave.margin("fhs", book, quotes, as_of=as_of, overrides={"market": market}, record=False)

    with tempfile.TemporaryDirectory() as os.environ["MARGRAVE_CACHE"]:
        margin("2024-05-31")
        cached, ours = timed(margin)
    os.environ["MARGRAVE_CACHE"] = "off"
    fresh, theirs = timed(margin)
    pd.testing.assert_frame_equal(cached.accounts, fresh.accounts, check_exact=True)
    report(f"The next day's run on 1,002 days of {style} chains", ours, "with no cache", theirs, "none")


def main():
    os.environ["MARGRAVE_CACHE"] = "off"
    what_if()
    market = surfaces(["X"], 2100, np.random.default_rng(1))
    strangle = positions(("A", "call", -1, "2024-12-20", 110.0), ("A", "put", -1, "2024-12-20", 90.0))
    backtest("a short strangle", market, strangle)
    backtest("a share", simulated_prices(2100), positions(("A", "stock", 1)))
    cache("European")
    cache("American", american=["X"])


if __name__ == "__main__":
    main()
