"""Exchange rates. They are underlyings like any other: EURUSD is the price of one euro in dollars."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from margrave_core.arrays import Floats
from margrave_core.errors import InputError
from margrave_core.market.factors import Factor
from margrave_core.market.view import Market


@dataclass(frozen=True)
class Conversion:
    """Today's `rate`: the product of some exchange rates (`factor`, `level`), each to the `power` 1 or −1."""

    legs: tuple[tuple[Factor, float, int], ...] = ()

    @property
    def rate(self) -> float:
        return float(np.prod([level**power for _, level, power in self.legs]))

    def change(self, levels: Mapping[Factor, Floats]) -> Floats | float:
        """The rate in each scenario over today's."""
        ratio: Floats | float = 1.0
        for factor, level, power in self.legs:
            if factor in levels:
                ratio = ratio * (levels[factor] / level) ** power
        return ratio


def _quoted(market: Market, source: str) -> Iterator[tuple[str, str, int]]:
    """The currencies with a rate against `source`, each with that rate's name and power."""
    for name in market.underlyings:
        pair = name.removesuffix("=X")
        if pair.startswith(source) and pair != source:
            yield pair.removeprefix(source).lstrip("/"), name, 1
        elif pair.endswith(source) and pair != source:
            yield pair.removesuffix(source).rstrip("/"), name, -1


def quoted_currencies(market: Market) -> set[str]:
    """The codes in the names that have the form of an exchange rate."""
    pairs = (re.fullmatch(r"([A-Z]{3})/?([A-Z]{3})(?:=X)?", name) for name in market.underlyings)
    return {code for pair in pairs if pair for code in pair.groups()}


def conversion(market: Market, source: str | None, target: str | None) -> Conversion:
    """By the pair's own rate, or else through one other currency."""
    if source == target:
        return Conversion()
    if source is None or target is None:
        raise InputError(
            f"an amount with no currency cannot be added to one in {source or target}. Give the spec a currency."
        )
    first = list(_quoted(market, source))
    routes = [[(name, power)] for other, name, power in first if other == target]
    for middle, name, power in first:
        routes += [
            [(name, power), (then, way)] for other, then, way in _quoted(market, middle) if other == target
        ]
    if not routes:
        raise InputError(
            f"the market has no exchange rate from {source} to {target}. "
            f"Add the prices of {source}{target} or {target}{source}."
        )
    legs = tuple((Factor(name), market.spot(name), power) for name, power in routes[0])
    if bad := next((factor for factor, level, _ in legs if level <= 0), None):
        raise InputError(f"the exchange rate {bad.underlying} is not positive on {market.as_of}.")
    return Conversion(legs)
