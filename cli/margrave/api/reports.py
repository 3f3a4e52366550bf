"""Governance reports, made from the inventory alone and recorded in its audit trail."""

import inspect
import json
import os
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

from margrave import __version__
from margrave.api.audit import audit_head, record_event
from margrave.reports.result import Report
from margrave_core.errors import InputError, nearest
from margrave_storage.files.output import check_destination, replacing, write_tables
from margrave_storage.inventory import trail
from margrave_storage.inventory.database import Location, reading
from margrave_storage.inventory.locations import url_of
from margrave_storage.inventory.verification import require_intact_governance

KINDS = ("daily", "validation", "change", "disclosure", "inventory")
SUFFIXES = (".html", ".htm", ".json", ".xlsx", ".csv")
Destination = str | os.PathLike[str]


def report(
    kind: str,
    *subjects: Any,
    out: Destination | Sequence[Destination] | None = None,
    db: Location = None,
    **options: Any,
) -> Report:
    """Make a report, write it to each `out` (.html, .json, .xlsx or .csv), and record that in the audit trail.

    - `report("daily", run=None, previous=None)`
    - `report("validation", model, rules="emir")`
    - `report("change", old, new, threshold=0.1, run=None)`
    - `report("disclosure", quarter=None, model=None, method="listed")`
    - `report("inventory", as_of=None)`
    """
    if kind not in KINDS:
        raise InputError(f"unknown report '{kind}'. {nearest(str(kind), KINDS)}")
    paths = [Path(each) for each in ([out] if isinstance(out, str | os.PathLike) else out or ())]
    for path in paths:
        check_destination(path, SUFFIXES)
        if path.is_dir() or os.path.realpath(path) == os.path.realpath(str(url_of(db).database)):
            raise InputError(f"{path} is a folder or the inventory itself. Write the report to another file.")
    build = import_module(f"margrave.reports.{kind}").build
    try:
        inspect.signature(build).bind(*subjects, **options)
    except TypeError as error:
        raise InputError(f"report {kind}: {error}.") from None
    with reading(db) as connection:
        require_intact_governance(connection)
    document = build(*subjects, **options, db=db)
    made_at = trail.now().isoformat(timespec="seconds")
    made = Report(kind, document, audit_head(db=db), made_at, trail.acting_person(), __version__)
    # The files take their places only once the event is stored, so none exists unrecorded.
    with ExitStack() as stack:
        files = [
            {"file": path.name, "sha256": _write(made, stack.enter_context(replacing(path)))}
            for path in paths
        ]
        sources = {"runs": made.runs, "spec_hashes": list(made.specs), "audit_head": made.audit_head}
        detail = {"conclusion": made.headline, **sources, "files": files}
        record_event(f"report {kind}", document.subject, detail, db=db)
    return made


def _write(made: Report, path: Path) -> str:
    """Gives the file's digest."""
    suffix = path.suffix.lower()
    if suffix == ".json":
        path.write_text(json.dumps(made.to_dict(), ensure_ascii=False, allow_nan=False), encoding="utf-8")
    elif suffix in (".xlsx", ".csv"):
        write_tables(made.sheets() if suffix == ".xlsx" else {"main": made.main_table}, path)
    else:
        path.write_text(made.html(), encoding="utf-8")
    return trail.sha256(path.read_bytes())
