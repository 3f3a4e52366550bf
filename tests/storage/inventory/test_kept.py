"""What each released schema stored must still open, verify and replay."""

import shutil

import pytest
import sqlalchemy as sa
from alembic import command, config

import margrave
from margrave_storage.inventory.schema import REVISIONS, VERSION_TABLE
from tests.inventory_support import engine
from tests.keep_inventory import kept


def copy_to_server(path, revision):
    tables = sa.MetaData()
    tables.reflect(engine(path))
    with engine(path).connect() as source, engine().begin() as target:
        settings = config.Config(attributes={"connection": target})
        settings.set_main_option("script_location", "margrave_storage.inventory:migrations")
        command.upgrade(settings, revision)
        for table in (each for each in tables.sorted_tables if each.name != VERSION_TABLE):
            target.execute(table.insert(), source.execute(table.select()).mappings().all())


@pytest.mark.parametrize("revision", REVISIONS)
def test_a_kept_inventory_opens_verifies_and_replays(db, revision):
    if "://" in db:
        copy_to_server(shutil.copy(kept(revision), "kept.db"), revision)
    else:
        shutil.copy(kept(revision), db)
    assert margrave.audit_verify(kept(revision).with_suffix(".head").read_text()).ok
    assert [row["version"] for row in margrave.model_list("2024-02-15") if row["in_effect"]] == ["1"]
    assert margrave.model_show("kept@2")["evidence"][0]["run"] == 1
    assert margrave.spec_diff("kept@1", "kept@2")
    assert margrave.runs_list()["command"].tolist() == ["margin", "margin", "price"]
    for number in (1, 2, 3):
        result = margrave.runs_replay(number)
        assert result.match, result
    assert margrave.explain(2).tables["accounts"]["override"].notna().sum() == 1
    margrave.finding_open("kept@2", "low", "The chain goes on")
    assert margrave.audit_verify().ok
