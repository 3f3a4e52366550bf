"""Manual overrides of an account's margin: requested by one person, approved by another, and never open-ended."""

import math

import sqlalchemy as sa

from margrave_core.errors import InputError
from margrave_storage.inventory import schema
from margrave_storage.inventory.trail import Entry, Row, numbered, rows_of, same_person

KINDS = ("total", "minimum", "add")


def load_overrides(connection: sa.Connection) -> list[Row]:
    """Oldest first. The status is requested, approved or revoked."""
    decisions = {
        (row["override"], row["status"]): row for row in rows_of(connection, schema.override_decisions)
    }
    listed = []
    for row in rows_of(connection, schema.overrides):
        approval, revocation = (decisions.get((row["id"], status), {}) for status in ("approved", "revoked"))
        listed.append(
            {
                "override": row["id"],
                "status": (revocation or approval).get("status", "requested"),
                **{name: row[name] for name in ("account", "kind", "amount", "starts", "expires", "reason")},
                "amount": float(row["amount"]),
                "requested_by": row["actor"],
                "approved_by": approval.get("actor"),
                "revoked_by": revocation.get("actor"),
            }
        )
    return listed


def in_force(overrides: list[Row], first: str | None, last: str) -> list[Row]:
    """The approved ones that cover any valuation date from `first` to `last`."""
    return [
        each
        for each in overrides
        if each["status"] == "approved"
        and (each["starts"] or "") <= last
        and (first or "") <= each["expires"]
    ]


def find_override(connection: sa.Connection, number: int | str) -> Row:
    row = numbered(connection, schema.overrides, number, "override", "override")
    return next(each for each in load_overrides(connection) if each["override"] == row["id"])


def request(
    connection: sa.Connection,
    account: str,
    kind: str,
    amount: float,
    reason: str,
    starts: str | None,
    expires: str,
) -> int:
    if kind not in KINDS:
        raise InputError(f"the kind of an override is one of {', '.join(KINDS)}, not '{kind}'.")
    if isinstance(amount, str) or not (math.isfinite(amount) and amount >= 0):
        raise InputError(f"the amount must be a number, zero or more; got {amount!r}.")
    if starts is not None and expires < starts:
        raise InputError(f"the override would expire on {expires}, before it starts on {starts}.")
    entry = Entry(connection)
    terms = {
        "account": account,
        "kind": kind,
        "amount": repr(float(amount)),
        "starts": starts,
        "expires": expires,
    }
    number = entry.add(schema.overrides, **terms, reason=reason)
    entry.seal("override request", f"override {number}", terms)
    return number


def decide(connection: sa.Connection, number: int | str, action: str, comment: str) -> None:
    """`action` is approve or revoke."""
    override, entry, status = find_override(connection, number), Entry(connection), f"{action}d"
    if override["status"] in (status, "revoked"):
        raise InputError(f"override {number} is already {override['status']}.")
    if action == "approve":
        if same_person(override["requested_by"], entry.actor):
            raise InputError(
                f"{entry.actor} requested override {number}, and so cannot approve it. A second person must."
            )
        for other in in_force(load_overrides(connection), override["starts"], override["expires"]):
            if other["account"] == override["account"]:
                raise InputError(
                    f"override {other['override']} covers account {other['account']} until {other['expires']}. "
                    "Revoke it, or request one that starts after that date."
                )
    entry.add(schema.override_decisions, override=override["override"], status=status, comment=comment)
    entry.seal(f"override {action}", f"override {override['override']}")
