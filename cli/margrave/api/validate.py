"""The standard validation of a spec: conformance, backtest, sensitivity and challenger, each a stored run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from margrave.api.backtest import STANDARD_TESTS, backtest
from margrave.api.backtest_result import BacktestResult, check_conditions
from margrave.api.backtest_variants import with_parameter
from margrave.api.inputs import DateLike
from margrave.api.jobs import Job, Outcome
from margrave.api.recording import run_job
from margrave.api.spec_sources import filled_in, registered_spec, resolve_spec
from margrave.reports.document import Row, label_of
from margrave.reports.method import name_of
from margrave.reports.stored import backtests
from margrave.reports.words import count, coverage
from margrave_core.backtest.sources import Method
from margrave_core.errors import InputError, nearest
from margrave_registry.kit import check_card
from margrave_registry.registry import Registry
from margrave_registry.spec_changes import changes
from margrave_registry.specs import SpecSource
from margrave_storage.files.market import MarketSources
from margrave_storage.files.tables import Source
from margrave_storage.inventory.contents import hash_of_spec
from margrave_storage.inventory.database import Location, NoInventoryError

STEPS = ("conformance", "backtest", "sensitivity", "challenger")
Sweep = tuple[str, Sequence[Any]]


@dataclass(frozen=True)
class Validation:
    """Each of `steps` has `step`, `run` and `result`. `failures` has broken laws and what met `fail_on`."""

    model: str
    spec_hash: str
    steps: tuple[Row, ...]
    failures: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def runs(self) -> list[int]:
        return [step["run"] for step in self.steps]

    def to_dict(self) -> Row:
        return {
            name: list(value) if isinstance(value, tuple) else value for name, value in vars(self).items()
        }


def model_validate(
    spec: SpecSource,
    market: MarketSources | None = None,
    positions: Source | None = None,
    instruments: Source | None = None,
    *,
    standard_portfolios: bool = False,
    portfolios: Source | None = None,
    method: Method | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    challenger: SpecSource | None = None,
    sweeps: Sequence[Sweep] = (),
    only: Sequence[str] = (),
    fail_on: Sequence[str] = (),
    progress: Callable[[Row], None] | None = None,
    db: Location = None,
) -> Validation:
    """Store the evidence that `report("validation", …)` shows. `progress` is given each step when it is stored.

    With neither `positions` nor `portfolios`, the standard portfolios are used. The challenger is by default
    `historical`, or `fhs` for a spec that is just that, at the spec's confidence and horizon.
    """
    wanted, conditions = (
        [each] if isinstance(each, str) else list(each) for each in (only or STEPS, fail_on)
    )
    if unknown := [step for step in wanted if step not in STEPS]:
        raise InputError(f"unknown step '{unknown[0]}'. {nearest(unknown[0], STEPS)}")
    if (market is None or (isinstance(market, tuple) and not market)) and set(wanted) != {"conformance"}:
        raise InputError("the backtests need --market. Without one, only `--only conformance` can run.")
    if conditions and "backtest" not in wanted:
        raise InputError("--fail-on judges the backtest, which --only leaves out.")
    check_conditions(conditions, STANDARD_TESTS)
    described = resolve_spec(spec, None, db)
    # A mistake in a later step must not wait for the earlier ones.
    rival = _challenger(described, challenger, db) if "challenger" in wanted else None
    planned = list(sweeps or standard_sweeps(described)) if "sensitivity" in wanted else []
    for name, values in planned:
        for value in values:
            filled_in(with_parameter(described, name, value))
    walk = partial(
        backtest,
        market=() if market is None else market,
        positions=positions,
        instruments=instruments,
        standard_portfolios=standard_portfolios or (positions is None and portfolios is None),
        portfolios=portfolios,
        method=method,
        start=start,
        end=end,
        db=db,
    )
    # A registered version goes by its name, so that the runs have its hash even after a release adds a default.
    source = described if registered_spec(spec, db) is None else label_of(described)
    steps: list[Row] = []
    failures: list[str] = []
    warnings: list[str] = []

    def done(step: str, run: int | None, result: str, raised: Sequence[str]) -> None:
        steps.append({"step": step, "run": run, "result": result})
        warnings.extend(raised)
        if progress:
            progress(steps[-1])

    if "backtest" in wanted:
        result = walk(source, fail_on=conditions)
        failures += result.failures
        done("backtest", result.run, _in_words(result), result.warnings)
    if "conformance" in wanted:
        run, outcome = run_job(_conformance_job(described, db), compute_conformance, db)
        laws = outcome.tables["laws"]
        broken = laws[laws["verdict"] == "fail"]
        failures += [f"{row.kind} {row.plugin}, {row.law}: {row.detail}" for row in broken.itertuples()]
        done("conformance", run, f"{len(broken):,} of {count(len(laws), 'test')} fail", outcome.warnings)
    for sweep in planned:
        result = walk(source, sweep=sweep)
        done("sensitivity", result.run, _in_words(result, 1), ())
    if rival is not None:
        result = walk([source, rival])
        done("challenger", result.run, _in_words(result, 1), ())
    return Validation(
        label_of(described),
        hash_of_spec(described),
        tuple(steps),
        tuple(failures),
        tuple(dict.fromkeys(warnings)),
    )


def _in_words(result: BacktestResult, first: int = 0) -> str:
    rows = result.tables["specs"].to_dict("records")
    return "; ".join(
        f"{row['spec']}: coverage {coverage(row['coverage'])}, "
        f"{row['portfolios_failing']:,} of {count(row['portfolios'], 'portfolio')} fail a test"
        for row in rows[first:] or rows
    )


def _challenger(described: Row, given: SpecSource | None, db: Location) -> Row:
    def differs(other: Row) -> bool:
        return any(each.path not in ("name", "version", "description") for each in changes(described, other))

    if given is not None:
        if not differs(rival := resolve_spec(given, None, db)):
            raise InputError(f"the challenger {label_of(rival)} is the same method as {label_of(described)}.")
        return rival
    shared = {
        key: described[key] for key in ("confidence", "horizon", "market", "currency") if key in described
    }
    rivals = []
    for preset in ("historical", "fhs"):
        # Each group keeps its instruments, pricers and terms, and takes the baseline's bare method.
        baseline = filled_in(preset)["groups"][0]
        kept = ("name", "match", "pricer", "pricing_model", "confidence", "horizon", "otc")
        groups = [
            baseline | {key: group[key] for key in kept if key in group} for group in described["groups"]
        ]
        rivals.append(filled_in(preset, shared | {"groups": groups, "name": f"{preset}-challenger"}))
    return next(each for each in rivals if differs(each))


def standard_sweeps(described: Row) -> list[Sweep]:
    """Each decay at half and twice its memory, and each look-back at half and twice its length.

    A spec with neither has its confidence varied: twice and half the chance of a breach.
    """
    places: dict[str, list[float]] = {}
    for name, value in _memories(described["groups"], "groups"):
        places.setdefault(name, []).append(value)
    sweeps: list[Sweep] = []
    for name, values in places.items():
        low, high = min(values), max(values)
        tried = (
            [round(2 * low - 1, 6), round((1 + high) / 2, 6)]
            if name.endswith("decay")
            else [low // 2, 2 * high]
        )
        if valid := [value for value in tried if value not in values and _accepts(described, name, value)]:
            sweeps.append((name, valid))
    own = described["groups"][0].get("confidence")
    name, level = ("groups.0.confidence", own) if own else ("confidence", described["confidence"])
    levels = [round(2 * level - 1, 6), round((1 + level) / 2, 6)]
    return sweeps or [(name, [each for each in levels if _accepts(described, name, each)])]


def _memories(value: Any, path: str) -> Iterator[tuple[str, float]]:
    """Each decay and look-back, named as a sweep names it: by its plugin, or else by its place."""
    items = (
        value.items() if isinstance(value, Mapping) else enumerate(value) if isinstance(value, list) else ()
    )
    for key, item in items:
        if key in ("decay", "lookback") and isinstance(item, int | float):
            yield f"{name_of(value) if 'use' in value else path}.{key}", item
        yield from _memories(item, f"{path}.{key}")


def _accepts(described: Row, name: str, value: float) -> bool:
    try:
        filled_in(with_parameter(described, name, value))
    except InputError:
        return False
    return True


def _conformance_job(described: Row, db: Location) -> Job:
    """Of the plugins that the spec names, and the products and pricers that its backtests called for."""
    registry = Registry()
    filled_in(described, registry=registry)
    plugins = set(registry.used)
    with suppress(NoInventoryError):
        for found in backtests(hash_of_spec(described), db)[:1]:
            pins = found.record["plugins"]
            plugins |= {
                (each["kind"], each["plugin"]) for each in pins if each["kind"] in ("pricer", "product")
            }
    return Job("conformance", {"plugins": sorted(plugins)}, (described,))


def compute_conformance(job: Job, registry: Registry) -> Outcome:
    rows = []
    for kind, label in job.arguments["plugins"]:
        card = registry.card(kind, label)
        registry.used[kind, card.label] = card
        rows += [{"kind": kind, "plugin": card.label, **law} for law in check_card(card)["laws"]]
    return Outcome({"laws": pd.DataFrame(rows)})
