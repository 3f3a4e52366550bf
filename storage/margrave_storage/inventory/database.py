"""Opens the inventory and brings its schema up to date."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from margrave_core.errors import InputError
from margrave_storage.inventory.schema import REVISION, VERSION_TABLE

Location = str | os.PathLike[str] | None


def url_of(location: Location) -> sa.URL:
    """A URL or a SQLite file; by default MARGRAVE_DB, else margrave.db in the working folder."""
    text = os.fspath(location or os.environ.get("MARGRAVE_DB") or "margrave.db")
    return sa.make_url(text) if "://" in text else sa.URL.create("sqlite", database=text)


@contextmanager
def transaction(location: Location, create: bool = False) -> Iterator[sa.Connection]:
    url = url_of(location)
    if not create and url.get_backend_name() == "sqlite" and not Path(url.database or "").exists():
        raise InputError(f"there is no inventory at {url.database}. Give --db, or run a margin first.")
    try:
        with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
            _migrate(connection)
            yield connection
    except sa.exc.DBAPIError as error:
        raise InputError(f"the inventory {url.database} cannot be used: {error.orig}.") from error


def _migrate(connection: sa.Connection) -> None:
    if sa.inspect(connection).has_table(VERSION_TABLE):
        current = connection.scalar(sa.select(sa.column("version_num")).select_from(sa.table(VERSION_TABLE)))
        if current == REVISION:
            return
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", "margrave_storage.inventory:migrations")
    command.upgrade(settings, "head")
