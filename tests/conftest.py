from copy import copy

import pytest
from hypothesis import HealthCheck, settings

from margrave_registry.registry import installed

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, tmp_path_factory, monkeypatch):
    """Each test works in an empty folder, with an inventory of its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MARGRAVE_DB", raising=False)
    monkeypatch.setenv("MARGRAVE_USER", "tester")
    monkeypatch.setenv("MARGRAVE_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture(autouse=True)
def own_plugins():
    """A plugin that a test registers is gone for the next."""
    catalogue = installed()
    before = {name: copy(value) for name, value in vars(catalogue).items()}
    yield
    vars(catalogue).update(before)


@pytest.fixture(scope="session")
def starter(tmp_path_factory):
    """The folder that `margrave init` writes. Tests must not change it."""
    import margrave

    folder = tmp_path_factory.mktemp("starter")
    margrave.init(folder)
    return folder
