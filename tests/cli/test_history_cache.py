"""Days of history that were built once are read back, and never change a number."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import margrave
from margrave_core.market import chain, repair
from margrave_storage.cache import Cache
from tests.support import one_group, positions, simulated_chain, simulated_prices

SPEC = one_group({"scenarios": {"use": "historical", "lookback": 10}, "measure": "es"}, confidence=0.9)
BOOK = positions(("A", "put", -1, "2024-09-02", 95.0)).assign(listed=False)


@pytest.fixture
def quotes():
    vols = 0.2 + 0.02 * np.random.default_rng(0).random(14)
    return simulated_chain(simulated_prices(14), vols, lives=(91, 182), rate=0.03)


@pytest.fixture
def built(monkeypatch, tmp_path):
    """The number of days in each call that inverts quotes."""
    calls, original = [], chain.as_european

    def counted(quotes, *others):
        calls.append(len(np.unique(quotes.date)))
        return original(quotes, *others)

    monkeypatch.setenv("MARGRAVE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(chain, "_FEWEST_KEPT", 0)
    monkeypatch.setattr(chain, "as_european", counted)
    return calls


def outcome(quotes, as_of=None, **market):
    result = margrave.margin({**SPEC, "market": market}, BOOK, quotes, as_of=as_of, record=False)
    return result.tables["scenarios"]["loss"].tolist(), result.accounts["total"].item(), result.warnings


@pytest.mark.parametrize("market", [{}, {"american": ["X"]}], ids=["european", "american"])
def test_tomorrow_builds_one_day_and_gives_the_same_bits(quotes, built, monkeypatch, market):
    outcome(quotes, "2024-05-31", **market)
    cached = outcome(quotes, **market)
    assert outcome(quotes.sample(frac=1, random_state=0), **market) == cached
    assert built == [13, 1]
    monkeypatch.setenv("MARGRAVE_CACHE", "off")
    assert outcome(quotes, **market) == cached
    assert built == [13, 1, 14]


@pytest.mark.parametrize("column", ["settle", "strike", "underlying_price"])
def test_a_corrected_day_is_built_again(quotes, built, monkeypatch, column):
    outcome(quotes)
    quotes.loc[quotes["date"] == "2024-05-28", column] *= 1.01
    cached = outcome(quotes)
    assert built == [14, 1]
    monkeypatch.setenv("MARGRAVE_CACHE", "off")
    assert outcome(quotes) == cached


def test_other_settings_other_code_and_a_replay_build_anew(quotes, built, monkeypatch):
    run = margrave.margin(SPEC, BOOK, quotes).run
    outcome(quotes, rate=0.01)
    margrave.runs_replay(run)
    monkeypatch.setattr("margrave.api.recording.engine_and_processor", lambda: "another release")
    outcome(quotes)
    assert built == [14] * 4


def test_repairs_are_kept(quotes, built, monkeypatch):
    quotes.loc[(quotes["strike"] / quotes["underlying_price"]).between(0.93, 0.97), "settle"] += 0.8
    repaired, original = [], repair.Repair.of
    monkeypatch.setattr(repair.Repair, "of", lambda smiles: repaired.append(1) or original(smiles))
    outcome(quotes, "2024-05-31", repair=True)
    cached = outcome(quotes, repair=True)
    assert len(repaired) == 14
    monkeypatch.setenv("MARGRAVE_CACHE", "off")
    assert outcome(quotes, repair=True) == cached
    assert cached[1] != outcome(quotes)[1]


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty", "rewritten"])
def test_a_damaged_file_is_replaced(quotes, built, tmp_path, damage):
    expected = outcome(quotes)
    (path,) = (tmp_path / "cache").iterdir()
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    if damage == "rewritten":
        with np.load(path) as stored:
            columns = dict(stored)
        np.savez(path, **{**columns, "vol": columns["vol"] / 2})
    else:
        path.write_bytes({"cut": content[:999], "flipped": content, "empty": b""}[damage])
    assert outcome(quotes) == outcome(quotes) == expected
    assert built == [14, 14]


def test_a_folder_that_cannot_be_written_costs_only_time(quotes, built, tmp_path):
    (tmp_path / "cache").write_text("in the way")
    assert outcome(quotes) == outcome(quotes)
    assert built == [14, 14]


def test_runs_at_the_same_time_read_whole_files(tmp_path):
    cache = Cache(tmp_path, lambda: "code")

    def write_and_read(number):
        cache.save("X", {"a": np.full(20_000, number), "b": np.full(20_000, -number)})
        return pd.DataFrame(cache.load("X"))

    with ThreadPoolExecutor(4) as pool:
        assert all((each["a"] == -each["b"]).all() for each in pool.map(write_and_read, range(24)))
    assert len(list(tmp_path.iterdir())) == 1
