"""Transactions on the inventory. Writers take turns, and a transaction is stored whole or not at all."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa

from margrave_core.errors import InputError
from margrave_core.notes import some_of
from margrave_storage.inventory.locations import Location as Location
from margrave_storage.inventory.locations import label_of, url_of, without_passwords
from margrave_storage.inventory.schema import REVISIONS, VERSION_TABLE

_WRITERS_LOCK = int.from_bytes(b"margrave")
_LOCKED = "is locked by another process. Try again, or wait longer with MARGRAVE_DB_TIMEOUT (seconds)"
# By SQLite's result code and PostgreSQL's SQLSTATE.
_CAUSES: dict[int | str, str] = {
    sqlite3.SQLITE_BUSY: _LOCKED,
    "55P03": _LOCKED,
    sqlite3.SQLITE_READONLY: "is read-only",
    "25006": "is read-only",
    sqlite3.SQLITE_FULL: "is on a full disk",
    "53100": "is on a full disk",
    sqlite3.SQLITE_IOERR: "could not be read or written: the disk is full or failing",
    sqlite3.SQLITE_CANTOPEN: "cannot be opened. Check its folder and its permissions",
    sqlite3.SQLITE_NOTADB: "is not a Margrave inventory: it is no SQLite file",
    sqlite3.SQLITE_CORRUPT: "is damaged. Restore it from a backup",
}


class NoInventoryError(InputError):
    """Nothing has been stored at this location yet."""


@contextmanager
def reading(location: Location) -> Iterator[sa.Connection]:
    """One consistent view of the inventory."""
    url = url_of(location)
    with _transaction(url, write=False, create=False) as connection:
        if _revision(connection, url, create=False) == REVISIONS[-1]:
            yield connection
            return
    with writing(location) as connection:
        yield connection


@contextmanager
def writing(location: Location, create: bool = False) -> Iterator[sa.Connection]:
    """No other writer runs meanwhile, so what was read inside still holds at the commit."""
    url = url_of(location)
    with _transaction(url, write=True, create=create) as connection:
        if _revision(connection, url, create) != REVISIONS[-1]:
            _migrate(connection)
        yield connection


def check_usable(location: Location) -> None:
    """Refuse a wrong location before a long calculation, not after it."""
    with suppress(NoInventoryError), reading(location):
        pass


@contextmanager
def _transaction(url: sa.URL, write: bool, create: bool) -> Iterator[sa.Connection]:
    if url.get_backend_name() == "sqlite":
        _check_file(url, create)
    committing = False
    try:
        with _engine(url).connect() as connection:
            _begin(connection, write)
            yield connection
            committing = write
            connection.commit()
    except sa.exc.DBAPIError as error:
        outcome = " Nothing was stored." if write else ""
        if committing and error.connection_invalidated:
            outcome = " The record is stored whole or not at all: look before you repeat the command."
        # The driver's own exception can hold the password.
        raise InputError(f"the inventory {label_of(url)} {_cause(error, url)}.{outcome}") from None


def _check_file(url: sa.URL, create: bool) -> None:
    path = Path(str(url.database))
    if not os.path.isdir(path.parent):
        raise InputError(f"the inventory {path} cannot be opened: there is no folder {path.parent}.")
    if not create and not os.path.exists(path):
        raise _absent(url)


def _absent(url: sa.URL) -> NoInventoryError:
    return NoInventoryError(
        f"there is no inventory at {label_of(url)}. Give --db, or first record a run or register a model."
    )


def _patience() -> float:
    text = os.environ.get("MARGRAVE_DB_TIMEOUT") or "60"
    with suppress(ValueError):
        if 0.001 <= float(text) <= 1e6:
            return float(text)
    raise InputError(f"MARGRAVE_DB_TIMEOUT is a positive number of seconds, not '{text}'.")


def _engine(url: sa.URL) -> sa.Engine:
    arguments: dict[str, object]
    if url.get_backend_name() == "sqlite":
        # The driver would otherwise begin late, and leave a migration outside the transaction.
        arguments = {"timeout": _patience(), "isolation_level": None}
    else:
        defaults = {"connect_timeout": 15, "keepalives_idle": 30, "client_encoding": "utf8"}
        arguments = {key: value for key, value in defaults.items() if key not in url.query}
    try:
        return sa.create_engine(url, poolclass=sa.NullPool, connect_args=arguments, hide_parameters=True)
    except ImportError as error:
        raise InputError("PostgreSQL needs its driver: pip install 'margrave[postgres]'.") from error
    except sa.exc.ArgumentError as error:
        raise InputError(
            f"the inventory's URL cannot be used: {without_passwords(str(error), url)}"
        ) from None


def _begin(connection: sa.Connection, write: bool) -> None:
    driver = connection.connection.driver_connection
    if isinstance(driver, sqlite3.Connection):
        # Text that was tampered with must reach the audit, whatever its bytes.
        driver.text_factory = lambda raw: raw.decode(errors="replace")
        statements = ["PRAGMA foreign_keys = ON", "BEGIN IMMEDIATE" if write else "BEGIN"]
    else:
        # A writer must see what was committed while it waited, whatever the server's default.
        statements = [
            f"SET TRANSACTION ISOLATION LEVEL {'READ COMMITTED' if write else 'REPEATABLE READ, READ ONLY'}",
            f"SET LOCAL lock_timeout = {round(_patience() * 1000)}",
            *([f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})"] if write else []),
        ]
    for statement in statements:
        connection.exec_driver_sql(statement)


def _cause(error: sa.exc.DBAPIError, url: sa.URL) -> str:
    code = getattr(error.orig, "sqlstate", None) or getattr(error.orig, "sqlite_errorcode", 0) & 0xFF
    said = without_passwords(str(error.orig).strip().partition("\n")[0].rstrip("."), url)
    if error.connection_invalidated:
        return f"lost its connection ({said})"
    return _CAUSES.get(code, f"cannot be used: {said}")


def _revision(connection: sa.Connection, url: sa.URL, create: bool) -> str | None:
    """None for an empty database."""
    inspector = sa.inspect(connection)
    tables = inspector.get_table_names()
    if VERSION_TABLE not in tables:
        if others := sorted(tables + inspector.get_view_names()):
            raise InputError(
                f"{label_of(url)} is not a Margrave inventory: it holds {some_of(others)}. "
                "It was left untouched. Give --db a new file or an empty database."
            )
        if not create:
            raise _absent(url)
        return None
    found = [str(each) for each in connection.scalars(sa.text(f"SELECT version_num FROM {VERSION_TABLE}"))]
    if len(found) != 1:
        raise InputError(f"the inventory {label_of(url)} is damaged: {VERSION_TABLE} must hold one row.")
    if found[0] not in REVISIONS:
        raise InputError(
            f"the inventory {label_of(url)} has schema {found[0]}, from a newer release; this one reads up "
            f"to schema {REVISIONS[-1]}. It was left untouched. Upgrade Margrave."
        )
    return found[0]


def _migrate(connection: sa.Connection) -> None:
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", "margrave_storage.inventory:migrations")
    command.upgrade(settings, "head")
