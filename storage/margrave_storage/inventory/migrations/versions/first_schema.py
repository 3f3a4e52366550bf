"""The first schema. It repeats `schema.py` on purpose: that file moves on, and this one must not."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def _required(*names: str, kind: type[sa.Text | sa.Integer] = sa.Text) -> list[sa.schema.SchemaItem]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _optional(*names: str) -> list[sa.schema.SchemaItem]:
    return [sa.Column(name, sa.Text) for name in names]


def _child_of(table: str, name: str) -> sa.schema.SchemaItem:
    return sa.Column(name, sa.Integer, sa.ForeignKey(f"{table}.id"), nullable=False)


def _spec() -> sa.schema.SchemaItem:
    return sa.Column("spec_hash", sa.Text, sa.ForeignKey("specs.hash"), nullable=False)


def upgrade() -> None:
    for name, content in (("specs", sa.Text()), ("pieces", sa.LargeBinary())):
        op.create_table(
            name, sa.Column("hash", sa.Text, primary_key=True), sa.Column("content", content, nullable=False)
        )
    acts = {
        "audit_events": _required("action", "subject", "detail", "records", "previous", "hash"),
        "model_versions": [
            *_required("name", "version", "owner", "purpose", "limits", "next_review", "plugins"),
            *_required("tier", kind=sa.Integer),
            _spec(),
            sa.UniqueConstraint("name", "version"),
        ],
        "model_decisions": [
            _child_of("model_versions", "model"),
            *_required("status", "comment", "evidence"),
            *_optional("effective"),
            sa.UniqueConstraint("model", "status"),
        ],
        "findings": [_child_of("model_versions", "model"), *_required("severity", "description")],
        "finding_closures": [
            _child_of("findings", "finding"),
            *_required("comment"),
            sa.UniqueConstraint("finding"),
        ],
        "overrides": [*_required("account", "kind", "amount", "reason", "expires"), *_optional("starts")],
        "override_decisions": [
            _child_of("overrides", "override"),
            *_required("status", "comment"),
            sa.UniqueConstraint("override", "status"),
        ],
        "runs": [
            *_required("command", "record"),
            *_optional("as_of", "model"),
            *_required("production", kind=sa.Integer),
        ],
        "run_specs": [_child_of("runs", "run"), _spec()],
    }
    for name, columns in acts.items():
        number = sa.Column("id", sa.Integer, primary_key=True, autoincrement=False)
        op.create_table(name, number, *_required("recorded_at", "actor"), *columns)
    op.create_index("ix_audit_events_subject", "audit_events", ["subject"])
    op.create_index("ix_runs_as_of", "runs", ["as_of"])
