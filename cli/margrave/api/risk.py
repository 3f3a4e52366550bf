"""The risk of one unit, long and short, under a model."""

from collections.abc import Mapping
from typing import Any

from margrave.api.cases import Case, CasesResult, each_case, run_cases
from margrave.api.jobs import Job, Outcome
from margrave_core.arrays import floats
from margrave_core.errors import InputError
from margrave_core.interfaces.models import GivesUnitLosses
from margrave_core.plugin import blame
from margrave_registry.registry import Registry
from margrave_storage.files.tables import Source
from margrave_storage.inventory.database import Location


def risk(
    cases: Source | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    db: Location = None,
    record: bool = False,
    **columns: Any,
) -> CasesResult:
    """`long` and `short` for each case, as fractions of the underlying's price. Keywords supply columns."""
    return run_cases("risk", compute, cases, {**(overrides or {}), **columns}, db, record)


def compute(job: Job, registry: Registry) -> Outcome:
    return each_case(job, registry, risk_factors)


def risk_factors(case: Case) -> dict[str, Any]:
    model = case.plugin("risk-model", "model")
    measure = case.plugin("risk-measure", "measure")
    if not isinstance(model, GivesUnitLosses):
        raise InputError(f"model {model.name} gives no law for the loss on one unit.")
    with blame(measure):
        figure = measure.measure(
            model.unit_losses(floats([1, -1]), case.number("t", least=0)), case.confidence()
        )
    return {"long": figure.value[0], "short": figure.value[1]}
