"""Tests a spec against a regime: bounds, given as data, on a few facts about each group."""

import math
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ValidationError, model_validator

from margrave_core.errors import InputError, nearest
from margrave_core.plugin import Plugin, Settings, plugins_in
from margrave_core.spec import Group, Margin, Spec, Text
from margrave_registry.documents import read_document
from margrave_registry.validation import first_fault

Fact = Literal["confidence", "lookback", "horizon", "offset_cap", "anti_procyclicality"]
_MINUTES_A_DAY = 24 * 60


class Remark(Settings):
    article: Text
    text: str


class Rule(Remark):
    fact: Fact
    at_least: float | None = None
    at_most: float | None = None
    otc: float | None = None
    """The bound for a group marked `otc`."""

    @model_validator(mode="after")
    def _has_one_bound(self) -> Self:
        if (self.at_least is None) == (self.at_most is None):
            raise InputError("give one of at_least and at_most.")
        return self


class Regime(Settings):
    name: str
    source: str = ""
    rules: tuple[Rule, ...]
    not_judged: tuple[Remark, ...] = ()


def load_regime(source: str | PathLike[str]) -> Regime:
    """A built-in regime by name, or a file."""
    built_in = {path.stem: path for path in (Path(__file__).parent / "regimes").glob("*.yaml")}
    path = built_in.get(str(source), Path(source))
    if not path.is_file():
        raise InputError(
            f"'{source}' is neither a file of rules nor a known regime. {nearest(str(source), built_in)}"
        )
    document = read_document(path)
    try:
        return Regime.model_validate(document.data)
    except ValidationError as error:
        keys, message = first_fault(error)
        raise InputError(f"{document.place(keys)}: {message}") from error


def check_rules(spec: Spec, regime: Regime) -> list[dict[str, Any]]:
    """A row per rule and group with the verdict pass, fail or not judged; then what no spec can show."""
    rows = [_judge(rule, group, spec) for rule in regime.rules for group in spec.groups]
    remarks = [(each.article, each.text) for each in regime.not_judged]
    if any(rule.otc for rule in regime.rules) and not all(group.otc for group in spec.groups):
        remarks.append(("", "whether groups without `otc: true` hold only listed instruments"))
    empty = dict.fromkeys(rows[0] if rows else ())
    return rows + [
        empty | {"article": article, "rule": text, "verdict": "not judged"} for article, text in remarks
    ]


def _judge(rule: Rule, group: Group, spec: Spec) -> dict[str, Any]:
    found = _fact(rule.fact, group, spec)
    bound = (
        rule.otc
        if group.otc and rule.otc is not None
        else rule.at_most
        if rule.at_least is None
        else rule.at_least
    )
    assert bound is not None
    if found is None or math.isnan(found):
        verdict = "not judged"
    else:
        verdict = "pass" if (found <= bound if rule.at_least is None else found >= bound) else "fail"
    required = f"{'at most' if rule.at_least is None else 'at least'} {bound:g}"
    shown = None if verdict == "not judged" else found
    return {
        "article": rule.article,
        "group": group.name,
        "rule": rule.text,
        "required": required,
        "found": shown,
        "verdict": verdict,
    }


def _fact(fact: Fact, group: Group, spec: Spec) -> float | None:
    if fact == "offset_cap":
        named = group.match.get("underlying", ())
        one_underlying = len(named) == 1 and not set(named[0]) & set("*?[")
        return 0.0 if one_underlying else group.offset_cap
    if fact == "anti_procyclicality":
        return _tools(group.margin)

    def of_leaf(leaf: Margin, confidence: float, horizon: int | str) -> float:
        if fact == "horizon":
            return horizon if isinstance(horizon, int) else int(horizon[:-1]) / _MINUTES_A_DAY
        return _confidence(leaf, confidence) if fact == "confidence" else _lookback(leaf)

    return _assured(
        group.margin,
        of_leaf,
        group.confidence or spec.confidence,
        group.horizon or spec.horizon,
        fact == "confidence",
    )


def _assured(
    node: Margin,
    of_leaf: Callable[[Margin, float, int | str], float],
    confidence: float,
    horizon: int | str,
    scales: bool,
) -> float:
    """What a node guarantees: a max or a sum has that of its best branch, a blend that of its worst."""
    confidence, horizon = node.confidence or confidence, node.horizon or horizon
    if not node.parts:
        found = of_leaf(node, confidence, horizon)
    elif node.blend:
        values = [
            _assured(part.model_copy(update={"weight": None}), of_leaf, confidence, horizon, scales)
            for part in node.parts
            if part.weight
        ]
        known = [value for value in values if not math.isnan(value)]
        found = min(known) if known and (len(known) == len(values) or not scales) else math.nan
    else:
        values = [_assured(part, of_leaf, confidence, horizon, scales) for part in node.parts]
        found = max((value for value in values if not math.isnan(value)), default=math.nan)
    # A margin that is scaled down no longer has its measure's confidence.
    return 0.0 if scales and node.weight is not None and node.weight < 1 else found


def _confidence(leaf: Margin, confidence: float) -> float:
    """A method's scan ranges may be given outright, so its confidence cannot be told."""
    return math.nan if leaf.method else confidence


def _lookback(leaf: Margin) -> float:
    source = leaf.scenarios or leaf.model or leaf.method
    return max(_lookbacks(source), default=math.nan) if source else math.nan


def _lookbacks(source: Plugin) -> Iterator[float]:
    for plugin in plugins_in(source):
        parameters = plugin.parameters()
        fit = parameters.get("calibrate", {})
        lookback = fit.get("lookback") if fit.get("to") == "returns" else parameters.get("lookback")
        if isinstance(lookback, int):
            yield lookback


def _tools(node: Margin) -> int:
    """Those on the node itself, else the fewest on any branch that can decide the margin."""
    own = sum(control.article_28() is not None for control in node.controls or ())
    if own or not node.parts:
        return own
    below = [_tools(part) for part in node.parts]
    if node.blend and sum(part.weight or 0 for part in node.blend if _source(part, "stressed")) >= 0.25:
        return 1
    if node.max and any(_source(part, "ten_years") and part.weight in (None, 1) for part in node.max):
        return 1
    return min(below)


def _source(node: Margin, wanted: Literal["stressed", "ten_years"]) -> bool:
    """Whether a branch is one of Article 28's tools written out by hand."""
    generator = node.scenarios
    if generator is None:
        return False
    if wanted == "stressed":
        return generator.name == "stress-periods"
    return generator.name == "historical" and generator.parameters()["lookback"] >= 2520
