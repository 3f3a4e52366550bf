"""Work on a real scheduler and worker processes gives the local numbers, bit for bit."""

import re
import shutil
import socket
from importlib.util import find_spec

import pandas as pd
import pytest

import margrave
from margrave.api.resources import resources
from margrave.scale import identity
from margrave.scale.dask_cluster import DaskCluster
from margrave_core.market.history import MarketHistory
from tests.dask_support import LoopbackCluster
from tests.support import ROOT, need, one_group, positions, run, run_json, simulated_prices

PRICES = simulated_prices(420, ("X", "Y"))


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    need(find_spec("distributed"), "dask.distributed is not installed")
    with LoopbackCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def cluster(scheduler):
    scheduler.add_workers(2 - len(scheduler.workers))
    return scheduler


@pytest.fixture
def sent(monkeypatch):
    """What was packed for the workers."""
    values, original = [], DaskCluster._parcel
    monkeypatch.setattr(
        DaskCluster,
        "_parcel",
        lambda self, value, apart: values.append(value) or original(self, value, apart),
    )
    return values


def markets(sent):
    return sum(isinstance(each, MarketHistory) for each in sent)


def assert_same(remote, local):
    assert remote.warnings == local.warnings and list(remote.tables) == list(local.tables)
    for name, table in local.tables.items():
        pd.testing.assert_frame_equal(remote.tables[name], table, check_exact=True)


def plugins_of(result):
    return run_json("runs", "show", result.run)["plugins"]


def backtest(**options):
    return margrave.backtest(
        ["fhs", "recommended"], PRICES, standard_portfolios=True, start="2024-04-15", **options
    )


def test_margin_by_accounts(cluster, sent):
    """Y lacks some days, which changes the scenarios even of the accounts that hold only X."""
    prices = PRICES[(PRICES["underlying"] == "X") | (PRICES.index % 7 != 1)]
    book = positions(*[(f"A{n}", "stock", n - 4.5) for n in range(9)])
    book = pd.concat([book, positions(("A7", "stock", 3), ("A8", "stock", -2), underlying="Y")])
    local = margrave.margin("recommended", book, prices)
    with resources(cluster=cluster.client):
        assert_same(margrave.margin("recommended", book, prices), local)
    assert len(sent) == 2  # The losses per unit of each of its two generators.


def test_the_command_and_its_replay(cluster, starter, sent):
    command = (
        "margin",
        starter / "spec.yaml",
        "--positions",
        starter / "positions.csv",
        "--market",
        starter / "market",
    )
    remote = run_json(*command, "--cluster", cluster.address, "--threads", 1)
    assert sent and remote["accounts"] == run_json(*command)["accounts"]
    assert margrave.runs_replay(remote["run"]).match


def test_backtest_by_dates_sends_the_market_once(cluster, sent):
    local = backtest()
    with resources(cluster=cluster.address):
        remote = backtest()
    assert_same(remote, local)
    assert markets(sent) == 1
    assert plugins_of(remote) == plugins_of(local)


@pytest.mark.parametrize("method", ["nested", "multilevel"])
def test_nested_simulation(cluster, sent, method):
    model = {"use": "black-scholes", "sigma": 0.2}
    inner = {"products": ["european"], "paths": 8}
    nested = {"use": method, "model": model, "outer": {"paths": 2048}, "inner": inner}
    spec = one_group({"model": nested, "measure": "es"}, pricing_model=model)
    book = pd.concat([positions(("A", "call", -1, "2024-09-02", 100.0), underlying=name) for name in "XY"])
    local = margrave.margin(spec, book, PRICES)
    with resources(cluster=cluster.client):
        assert_same(margrave.margin(spec, book, PRICES), local)
    assert markets(sent) == 1


def test_network_study(cluster, sent):
    study = {"size": 6, "networks": 12, "samples": 20, "connectivities": (1, 2), "spots": (0.7,)}
    local = margrave.network_study(**study)
    with resources(cluster=cluster.client):
        pd.testing.assert_frame_equal(margrave.network_study(**study).table, local.table, check_exact=True)
    assert len(sent) == 1


def test_a_worker_killed_in_mid_run_loses_nothing(cluster):
    """It is the only one, so the market and the results not yet fetched die with it."""
    workers, days_left = cluster.workers, []
    cluster.kill(workers[1])

    def kill_once(done, total):
        if not days_left:
            days_left.append(total - done)
            cluster.kill(workers[0])
            cluster.add_workers(1)

    with resources(cluster=cluster.client):
        remote = backtest(progress=kill_once)
    assert days_left[0] > 0
    assert_same(remote, backtest())


def test_a_worker_with_other_plugin_versions_is_refused(cluster, tmp_path):
    shutil.copytree(ROOT / "plugins/margrave_plugins", tmp_path / "margrave_plugins")
    card = tmp_path / "margrave_plugins/measures/es.toml"
    card.write_text(re.sub(r'version = "[\d.]+"', 'version = "9.0.0"', card.read_text()))
    with resources(cluster=cluster.client):
        for worker in cluster.workers:
            cluster.kill(worker)
        (latecomer,) = cluster.add_workers(1, PYTHONPATH=str(tmp_path))
        try:
            with pytest.raises(margrave.PluginError, match=r"is refused: risk-measure es is 9\.0\.0"):
                backtest()
            refusal = run("network", "study", "--cluster", cluster.address, status=2).stderr
        finally:
            cluster.kill(latecomer)
    assert "is refused: risk-measure es is 9.0.0" in refusal and "restart it" in refusal


def test_a_cluster_that_is_not_there(scheduler):
    import dask

    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "no Dask scheduler answers" in run("network", "study", "--cluster", address, status=2).stderr
    assert "scheduler's address" in run("network", "study", "--cluster", "", status=2).stderr


def test_what_differs_is_named():
    assert identity.differences({"a": "1", "b": "1"}, {"a": "2", "b": "1", "c": "1"}) == [
        "a is 2 there but 1 here",
        "c is 1 there but not installed here",
    ]
