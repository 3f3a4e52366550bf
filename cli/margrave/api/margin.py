"""Margin for a book."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from margrave.api.inputs import DateLike, book_inputs, book_of, history_of, market_inputs
from margrave.api.jobs import Job, Outcome
from margrave.api.recording import run_job
from margrave.api.spec_sources import resolve_spec
from margrave_core.engine import breakdown
from margrave_core.engine.requirement import Requirement, compute_requirement
from margrave_core.notes import Notes
from margrave_registry.registry import Registry
from margrave_registry.specs import SpecSource, load_spec
from margrave_storage.files.market import MarketSources
from margrave_storage.files.tables import Source
from margrave_storage.inventory.database import Location


@dataclass(frozen=True)
class MarginResult:
    """`tables` holds `accounts` and the detail: `branches`, `scenarios`, `holdings` and `instruments`."""

    run: int | None
    as_of: dt.date
    model: str
    tables: Mapping[str, pd.DataFrame]
    warnings: tuple[str, ...]

    @property
    def accounts(self) -> pd.DataFrame:
        return self.tables["accounts"]

    def to_dict(self) -> dict[str, Any]:
        accounts = self.accounts.to_dict("records")
        return {
            "run": self.run,
            "as_of": str(self.as_of),
            "accounts": accounts,
            "warnings": list(self.warnings),
        }


def margin(
    spec: SpecSource,
    positions: Source,
    market: MarketSources,
    instruments: Source | None = None,
    as_of: DateLike | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    db: Location = None,
    record: bool = True,
) -> MarginResult:
    """The requirement of each account on `as_of`, by default the market's last date."""
    notes = Notes()
    inputs, date = market_inputs(market, as_of, notes)
    resolved = resolve_spec(spec, overrides, db, date)
    inputs |= book_inputs(positions, instruments, date, notes)
    job = Job("margin", {"as_of": str(date)}, (resolved,), inputs, tuple(notes))
    run, outcome = run_job(job, compute, db, record)
    return MarginResult(
        run, date, f"{resolved['name']}@{resolved['version']}", outcome.tables, outcome.warnings
    )


def requirement_of(job: Job, registry: Registry) -> Requirement:
    methodology = load_spec(job.specs[0], registry)
    market = history_of(job.inputs, methodology.spec.market).on(dt.date.fromisoformat(job.arguments["as_of"]))
    return compute_requirement(methodology, market, book_of(job.inputs, registry))


def compute(job: Job, registry: Registry) -> Outcome:
    requirement = requirement_of(job, registry)
    tables = {
        "accounts": requirement.accounts,
        "branches": breakdown.branches(requirement),
        "scenarios": breakdown.worst_scenarios(requirement),
        "holdings": breakdown.holdings(requirement),
        "instruments": breakdown.instruments(requirement),
    }
    return Outcome(tables, tuple(requirement.notes), requirement.notes.details)
