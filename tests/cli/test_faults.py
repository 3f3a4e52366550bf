"""Each fault gives one message, leaves no partial file or record, and the audit trail verifies afterwards.

A locked or read-only database and a lost connection are in tests/storage/inventory/test_databases.py.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import need, positions, run, run_json, simulated_prices

MARGIN = ("margin", "historical", "--positions", "positions.csv", "--market", "prices.parquet")


@pytest.fixture(autouse=True)
def one_run(own_folder):
    simulated_prices(1002).to_parquet("prices.parquet")
    positions(*[(f"A{number}", "stock", number + 1) for number in range(300)]).to_csv(
        "positions.csv", index=False
    )
    run(*MARGIN)


def in_a_process(*arguments, before="", **streams):
    code = f"{before}\nfrom margrave.cli import main\nmain()"
    streams = {"stdout": subprocess.DEVNULL, **streams}
    return subprocess.run(
        [sys.executable, "-c", code, *arguments], stderr=subprocess.PIPE, text=True, **streams
    )


def assert_clean(result, status, said, runs=1):
    assert (result.returncode, result.stderr.count("\n")) == (status, 1), result.stderr
    assert said in result.stderr
    assert {path.name for path in Path().iterdir() if not path.name.startswith("margrave.db")} == {
        "positions.csv",
        "prices.parquet",
    }
    assert len(run_json("runs", "list")) == runs
    run("audit", "verify")


def test_ctrl_c_in_the_middle_of_a_write():
    before = """
import signal, sqlalchemy
signal.signal(signal.SIGINT, signal.default_int_handler)
@sqlalchemy.event.listens_for(sqlalchemy.Engine, "after_cursor_execute")
def interrupt(connection, cursor, statement, *rest):
    if statement.startswith("INSERT INTO runs"):
        signal.raise_signal(signal.SIGINT)
"""
    assert_clean(in_a_process(*MARGIN, "--out", "detail.csv", before=before), 130, "interrupted")


def disk_with_room_for(size):
    need(sys.platform != "win32", "file size limits need a Unix system")
    return f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"


@pytest.mark.parametrize("name", ["detail.csv", "detail.parquet", "detail.xlsx"])
def test_the_disk_fills_while_a_file_is_written(name):
    code = f"""
from margrave_storage.files import output
write = output.write_tables
def on_a_full_disk(*arguments):
    {disk_with_room_for(2000)}
    write(*arguments)
output.write_tables = on_a_full_disk
"""
    assert_clean(
        in_a_process("runs", "show", "1", "--out", name, before=code), 2, f"{name} cannot be written"
    )


def test_the_disk_fills_while_a_run_is_recorded():
    positions(*[(f"B{number}", "stock", number + 1) for number in range(5000)]).to_csv(
        "positions.csv", index=False
    )
    room = disk_with_room_for(Path("margrave.db").stat().st_size)
    assert_clean(in_a_process(*MARGIN, before=room), 2, "margrave.db")


def test_standard_output_is_a_closed_pipe_or_a_full_disk():
    reading, writing = os.pipe()
    os.close(reading)
    assert_clean(in_a_process("runs", "show", "1", stdout=writing), 141, "output was closed")
    os.close(writing)
    if Path("/dev/full").exists():
        with open("/dev/full", "w") as full:
            assert_clean(in_a_process("runs", "show", "1", stdout=full), 2, "No space left")


def test_a_truncated_parquet_file():
    Path("prices.parquet").write_bytes(Path("prices.parquet").read_bytes()[:-100])
    assert_clean(in_a_process(*MARGIN, "--out", "detail.csv"), 2, "prices.parquet")
