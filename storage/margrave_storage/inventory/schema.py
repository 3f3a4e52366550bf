"""The inventory's tables, as the newest migration leaves them."""

import sqlalchemy as sa

VERSION_TABLE = "margrave_schema_version"
REVISION = "1"

metadata = sa.MetaData()
runs = sa.Table(
    "runs",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("command", sa.Text, nullable=False),
    sa.Column("recorded_at", sa.Text, nullable=False),
    sa.Column("actor", sa.Text, nullable=False),
    sa.Column("as_of", sa.Text),
    sa.Column("model", sa.Text),
    sa.Column("record", sa.Text, nullable=False),
)
run_tables = sa.Table(
    "run_tables",
    metadata,
    sa.Column("run", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("parquet", sa.LargeBinary, nullable=False),
)
