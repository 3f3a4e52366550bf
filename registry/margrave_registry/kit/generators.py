"""The laws of a scenario generator."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from margrave_core.interfaces.scenarios import Scenarios
from margrave_core.market.factors import Factor
from margrave_registry.kit import world
from margrave_registry.kit.laws import Call, Law, Laws, Subject, Trial, require, require_close

Generate = Callable[..., Scenarios]
"""Remembers its results by its arguments as they are written."""
_FACTOR_SETS = (world.FACTORS, world.FACTORS[:2], world.FACTORS[:1])


def _same(one: Scenarios, other: Scenarios, rounding: float = 0.0) -> bool:
    if set(one.levels) != set(other.levels) or list(one.labels) != list(other.labels):
        return False
    pairs = [(levels, other.levels[factor]) for factor, levels in one.levels.items()]
    pairs.append(tuple(np.ones(1) if each.weights is None else each.weights for each in (one, other)))  # type: ignore[arg-type]
    return all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, rounding, 0, equal_nan=True) for a, b in pairs
    )


def _weights(generate: Generate) -> None:
    if (weights := generate().weights) is not None:
        require(weights >= 0, "a weight is negative.")
        require_close(weights.sum(), 1.0, 1e-9, "the sum of the weights")


def _seed(generate: Generate) -> None:
    first, other = generate(), generate(seed=1)
    require(_same(first, generate(seed=0)), "the same seed gave other scenarios. Draw from context.rng.")
    if first.simulated:
        varies = any(np.ptp(levels, axis=0).any() for levels in first.levels.values())
        require(
            not (varies and _same(first, other)), "another seed gave the same draws. Draw from context.rng."
        )
    else:
        require(_same(first, other), "the seed moves its scenarios, so mark them simulated=True.")


def _no_future(generate: Generate) -> None:
    require(
        _same(generate(), generate(knows_later=True), 1e-9),
        "days after the valuation date changed its scenarios.",
    )


def _positive_vols(generate: Generate) -> None:
    for factor, levels in generate().levels.items():
        require(factor.kind != "vol" or levels > 0, "a scenario has a volatility of zero or less.")


def _generate(plugin: Any, factors: tuple[Factor, ...], **setting: Any) -> Scenarios:
    scenarios: Scenarios = plugin.generate(list(factors), world.context(**setting))
    return scenarios


def _law(test: Callable[[Generate], None]) -> Law:
    def trials(subject: Subject) -> Iterator[Trial]:
        for plugin, factors in product(subject.plugins, _FACTOR_SETS):
            generate = subject.memo.setdefault(
                (id(plugin), factors), cache(partial(_generate, plugin, factors))
            )
            yield partial(test, generate)

    return trials


def _calls(subject: Subject) -> Iterator[Call]:
    def run(plugin: Any, factors: tuple[Factor, ...]) -> Any:
        scenarios = _generate(plugin, factors)
        require(bool(scenarios.levels) and len(scenarios) > 0, "it gave no scenarios.")
        outputs = {
            str(factor): (levels, (len(scenarios), *world.market().level(factor).shape))
            for factor, levels in scenarios.levels.items()
        }
        return outputs | (
            {} if scenarios.weights is None else {"the weights": (scenarios.weights, (len(scenarios),))}
        )

    for plugin in subject.plugins:
        for factors in _FACTOR_SETS:
            yield Call(world.market_arrays(), partial(run, plugin, factors))


LAWS = Laws(
    "scenario-generator",
    _calls,
    {
        "weights sum to 1": _law(_weights),
        "seed decides": _law(_seed),
        "future not used": _law(_no_future),
        "positive volatilities": _law(_positive_vols),
    },
)
