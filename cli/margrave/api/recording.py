"""Runs a job and records it in the inventory."""

from dataclasses import replace

from margrave.api.jobs import Compute, Job, Outcome
from margrave_registry.registry import Registry
from margrave_storage.inventory.database import Location
from margrave_storage.inventory.runs import store_run


def run_job(
    job: Job, compute: Compute, db: Location = None, record: bool = True
) -> tuple[int | None, Outcome]:
    """The run's number, None if it is not recorded, and its outcome. A job that fails stores nothing."""
    registry = Registry()
    outcome = compute(job, registry)
    outcome = replace(outcome, warnings=tuple(dict.fromkeys((*job.warnings, *outcome.warnings))))
    if not record:
        return None, outcome
    model = ", ".join(f"{spec['name']}@{spec['version']}" for spec in job.specs)
    heading = {"command": job.command, "as_of": job.arguments.get("as_of"), "model": model or None}
    body = {
        "arguments": job.arguments,
        "specs": job.specs,
        "plugins": [{"kind": kind, "plugin": label} for kind, label in sorted(registry.used)],
        "warnings": outcome.warnings,
        "details": outcome.details,
        "tables": list(outcome.tables),
    }
    return store_run(db, heading, body, outcome.tables), outcome
