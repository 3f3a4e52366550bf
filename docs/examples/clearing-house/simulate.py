"""Writes simulated oil futures, a coin and an exchange rate into the folder given. None of it is real data."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

folder = Path(sys.argv[1])
rng = np.random.default_rng(7)
weekdays = pd.bdate_range(end="2025-06-30", periods=1400)
every_day = pd.date_range(end="2025-06-30", periods=1400)


def walk(last, daily):
    logs = np.cumsum(daily * rng.standard_t(5, 1400) / np.sqrt(5 / 3))
    return last * np.exp(logs - logs[-1])


oil, slope = walk(70, 0.02), np.log(walk(1, 0.006))
expiries = pd.date_range("2020-01-01", "2026-06-30", freq="MS") + pd.Timedelta(days=19)
futures = [
    (date, "SIMOIL", expiry, round(price * np.exp(tilt * (expiry - date).days / 365), 2))
    for date, price, tilt in zip(weekdays, oil, slope, strict=True)
    for expiry in expiries[expiries > date][:6]
]
tables = {
    "oil": pd.DataFrame(futures, columns=["date", "underlying", "expiry", "price"]),
    "coin": pd.DataFrame({"date": every_day, "SIMCOIN": walk(60000, 0.03).round(1)}),
    "others": pd.DataFrame(
        {"date": weekdays, "SIMPEER": walk(75, 0.018).round(2), "EURUSD": walk(1.1, 0.005).round(4)}
    ),
}
for name, table in tables.items():
    table.to_csv(folder / f"simulated_{name}.csv", index=False)
