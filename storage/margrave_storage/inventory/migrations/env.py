"""Alembic runs this file, on the connection that `database.py` hands it."""

from alembic import context

from margrave_storage.inventory.schema import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
with context.begin_transaction():
    context.run_migrations()
