"""Finding the stored runs that several reports draw on."""

from collections.abc import Sequence

from margrave.api.runs import StoredRun, runs_show
from margrave_core.errors import InputError
from margrave_storage.inventory.database import Location

MARGIN_COMMAND = "margrave margin SPEC --positions FILE --market PATH"


def margin_run(run: int | str, db: Location, tables: Sequence[str] | None = None) -> StoredRun:
    stored = runs_show(run, tables=tables, db=db)
    if (command := stored.record["command"]) != "margin":
        raise InputError(
            f"run {run} is a {command} run, and this report needs a margin run. `margrave runs list` shows them."
        )
    return stored
