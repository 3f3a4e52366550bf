"""What many tests share: the reference data, the command line, and small simulated markets."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.special import ndtr

from margrave.cli import main
from margrave_registry.registry import Registry

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def need(available, reason):
    """Skip without something that CI must have."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def shared(relative):
    need((SHARED / relative).exists(), f"../shared/{relative} is not here")
    return SHARED / relative


def shared_rows(relative):
    """The rows of a shared CSV file, without their empty cells."""
    rows = pd.read_csv(shared(relative)).to_dict("records")
    assert rows
    return [{name: cell for name, cell in row.items() if not pd.isna(cell)} for row in rows]


def build(kind, name, **parameters):
    return Registry().build(kind, {"use": name, **parameters})


def run(*arguments, status=0):
    """Run the command in this process; the result has `stdout` and `stderr`."""
    result = CliRunner().invoke(
        main, [str(each) for each in arguments], prog_name="margrave", catch_exceptions=False
    )
    assert result.exit_code == status, result.output
    return result


def run_json(*arguments, status=0):
    return json.loads(run(*arguments, "--format", "json", status=status).stdout)


def black_scholes(spot, strike, t, vol, sign=1, rate=0.0, dividend=0.0):
    """The textbook formula, independent of the code under test."""
    d1 = (np.log(spot / strike) + (rate - dividend + vol**2 / 2) * t) / (vol * np.sqrt(t))
    d2 = d1 - vol * np.sqrt(t)
    return sign * (
        spot * np.exp(-dividend * t) * ndtr(sign * d1) - strike * np.exp(-rate * t) * ndtr(sign * d2)
    )


def simulated_prices(days=400, names=("X",), seed=1, end="2024-06-03"):
    """Long-form prices that end at 100, by default on a Monday."""
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range(end=end, periods=days)
    logs = np.cumsum(0.01 * rng.standard_t(5, (len(names), days)), axis=1)
    tables = [
        pd.DataFrame({"date": dates, "underlying": name, "price": 100 * np.exp(log - log[-1])})
        for name, log in zip(names, logs, strict=True)
    ]
    return pd.concat(tables, ignore_index=True)


def simulated_chain(prices, vols=0.2, lives=(30, 91, 182, 365), rate=0.0, dividend=0.0):
    """Exact quotes on a flat smile: `vols` is one number or one a day; expiries lie `lives` days ahead."""
    grid = pd.MultiIndex.from_product(
        [lives, np.arange(-15, 20, 5.0), [1, -1]], names=["life", "step", "sign"]
    )
    rows = prices.assign(vol=vols).merge(grid.to_frame(index=False), how="cross")
    strike = (rows["price"].round() * (1 + rows["step"] / 100)).round(2)
    return pd.DataFrame(
        {
            "date": rows["date"],
            "underlying": rows["underlying"],
            "expiry": rows["date"] + pd.to_timedelta(rows["life"], unit="D"),
            "strike": strike,
            "right": np.where(rows["sign"] > 0, "call", "put"),
            "settle": black_scholes(
                rows["price"], strike, rows["life"] / 365, rows["vol"], rows["sign"], rate, dividend
            ),
            "underlying_price": rows["price"],
        }
    )


def positions(*rows, underlying="X"):
    """From (account, type, quantity) or (account, type, quantity, expiry, strike)."""
    names = ("account", "type", "quantity", "expiry", "strike")
    return pd.DataFrame([dict(zip(names, row, strict=False)) for row in rows]).assign(underlying=underlying)


def one_group(margin, **group):
    return {"name": "test", "groups": [{"margin": margin, **group}]}
