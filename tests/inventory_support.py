"""A small book, a model's way to approval, and SQL behind the inventory's back."""

import datetime as dt
import os
import signal
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import sqlalchemy as sa

import margrave
from margrave_registry.registry import installed
from margrave_storage.inventory import trail
from margrave_storage.inventory.locations import url_of
from tests.support import positions, simulated_prices

PRICES = simulated_prices(400)
BOOK = positions(("long", "stock", 100), ("short", "stock", -50))


def spec(version="1", name="equity", **fields):
    margin = {"scenarios": {"use": "historical", "lookback": 250}, "measure": "var"}
    return {"name": name, "version": version, "groups": [{"name": "all", "margin": margin}], **fields}


def margin(source=None, **arguments):
    return margrave.margin(source or spec(), BOOK, PRICES, **arguments)


def acting(person):
    return mock.patch.dict(os.environ, MARGRAVE_USER=person)


def on_day(date):
    return mock.patch.object(trail, "now", lambda: dt.datetime.fromisoformat(f"{date}T12:00+00:00"))


def submitted(source=None):
    with acting("author"):
        label = "{name}@{version}".format(**margrave.model_register(source or spec()))
        margrave.model_submit(label)
    return label


def approved(source=None, effective="2024-01-01", **arguments):
    label = submitted(source)
    with acting("validator"):
        margrave.model_approve(label, effective=effective, **arguments)
    return label


def overridden(account="long", amount=5000.0, **terms):
    with acting("analyst"):
        terms = {"reason": "Election", "expires": "2024-06-30", **terms}
        number = margrave.override_request(account, amount, **terms)["override"]
    with acting("manager"):
        margrave.override_approve(number)
    return number


def engine(location=None):
    return sa.create_engine(url_of(location), poolclass=sa.NullPool)


def sql(statement, **values):
    with engine().begin() as connection:
        result = connection.execute(sa.text(statement), values)
        return result.all() if result.returns_rows else result.rowcount


@contextmanager
def installing(name, beside=False, /, **changes):
    """As if the plugin `name` were installed with another card, in place of its own or `beside` it."""
    catalogue = installed()
    card = next(each for each in catalogue.cards if each.name == name)
    kept = [each for each in catalogue.cards if beside or each is not card]
    with mock.patch.object(catalogue, "cards", [*kept, replace(card, **changes)]):
        yield


def work_beside_others(db, number, barrier):
    """One of several processes. All try to approve the same version, and each has one of its own."""
    os.environ.update(MARGRAVE_DB=db, MARGRAVE_USER=f"worker {number}")
    barrier.wait(120)
    margrave.model_register(spec(name="common"))
    approved(spec(name=f"model-{number}"))
    margin(f"model-{number}", production=True)
    for step, person in ((margrave.model_submit, "submitter"), (margrave.model_approve, f"judge {number}")):
        barrier.wait(120)
        try:
            with acting(person):
                step("common@1")
        except margrave.InputError as error:
            assert "its status is" in str(error) or "has just been" in str(error)


def die_while_writing(db):
    """Killed with a run's rows written and its event not, and more than SQLite's cache can hold back."""
    os.environ.update(MARGRAVE_DB=db, MARGRAVE_USER="victim")

    def seal(entry, *arguments):
        from margrave_storage.inventory.schema import pieces

        entry.add_contents(pieces, {"large": os.urandom(4_000_000)})
        os.kill(os.getpid(), signal.SIGKILL)

    trail.Entry.seal = seal
    margin(as_of="2024-05-01")
