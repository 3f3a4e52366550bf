import pytest

from tests.postgres import running_server


@pytest.fixture(scope="session")
def postgres():
    with running_server() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def db(request, own_folder, tmp_path, monkeypatch):
    """An empty database of each kind, as MARGRAVE_DB."""
    on_server = request.param == "postgresql"
    location = (
        request.getfixturevalue("postgres").new_database() if on_server else str(tmp_path / "inventory.db")
    )
    monkeypatch.setenv("MARGRAVE_DB", location)
    return location
