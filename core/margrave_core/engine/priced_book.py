"""A book valued today and ready to be revalued. Each distinct contract is priced once, whoever holds it."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from margrave_core.arrays import Flags, Floats, Integers, floats
from margrave_core.book import Book, Instrument
from margrave_core.engine.batch import Batch
from margrave_core.engine.context import Context
from margrave_core.engine.greeks import greeks_of
from margrave_core.errors import InputError, PluginError
from margrave_core.interfaces.models import RiskModel
from margrave_core.interfaces.pricers import Pricer
from margrave_core.interfaces.products import Product
from margrave_core.interfaces.scenarios import ScenarioGenerator, Scenarios
from margrave_core.losses import LossSample
from margrave_core.market.factors import VOL_FLOOR_SHARE, Factor
from margrave_core.notes import some_of
from margrave_core.plugin import blame, describe

ChoosePricer = Callable[[Product, RiskModel | None], Pricer]


@dataclass(frozen=True, eq=False)
class PricedBook:
    """Arrays over instruments run through the batches in order; `index` points back into `book.instruments`.

    It covers the accounts `book.accounts[n] for n in holders`.
    """

    book: Book
    batches: tuple[Batch, ...]
    index: Integers
    holders: Integers
    choose_pricer: ChoosePricer
    pricing_model: RiskModel | None = None
    _samples: dict[Hashable, tuple[Scenarios, LossSample]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        book: Book,
        context: Context,
        choose_pricer: ChoosePricer,
        pricing_model: RiskModel | None = None,
        chosen: Sequence[int] | None = None,
        holders: Integers | None = None,
    ) -> "PricedBook":
        """Of the `chosen` instruments (default all), for `holders` (default the accounts that hold any)."""
        members: dict[Hashable, list[int]] = {}
        for number in range(len(book.instruments)) if chosen is None else chosen:
            each = book.instruments[number]
            key = (each.underlyings, type(each.product), each.expiry, each.futures_style, each.listed)
            members.setdefault(key, []).append(number)
        fitted: dict[tuple[str, ...], RiskModel] = {}
        batches = []
        for numbers in members.values():
            instruments = [book.instruments[number] for number in numbers]
            first, model = instruments[0], None
            try:
                if pricing_model and first.product.is_option:
                    if first.underlyings not in fitted:
                        fitted[first.underlyings] = pricing_model.fitted(
                            context.market, first.underlyings, context.notes
                        )
                    model = fitted[first.underlyings]
                batches.append(Batch.of(instruments, choose_pricer(first.product, model), model, context))
            except InputError as error:
                raise InputError(f"{first.place} ({first.symbol}): {error}") from error
        index = np.array([number for numbers in members.values() for number in numbers], dtype=np.int64)
        if holders is None:
            holders = np.flatnonzero(np.diff(book.quantities[:, index].indptr))
        return cls(book, tuple(batches), index, holders, choose_pricer, pricing_model)

    def only(self, keep: Callable[[Instrument], bool]) -> "PricedBook":
        """The same accounts, with the batches whose first instrument passes `keep`."""
        kept = [(batch, rows) for batch, rows in self.spans() if keep(batch.instruments[0])]
        index = np.concatenate([self.index[:0], *(self.index[rows] for _, rows in kept)])
        batches = tuple(batch for batch, _ in kept)
        return PricedBook(self.book, batches, index, self.holders, self.choose_pricer, self.pricing_model)

    def spans(self) -> Iterator[tuple[Batch, slice]]:
        """Each batch, with its rows in the arrays over instruments."""
        start = 0
        for batch in self.batches:
            yield batch, slice(start, start + len(batch.instruments))
            start += len(batch.instruments)

    @cached_property
    def accounts(self) -> tuple[str, ...]:
        return tuple(self.book.accounts[number] for number in self.holders)

    @cached_property
    def instruments(self) -> tuple[Instrument, ...]:
        return tuple(each for batch in self.batches for each in batch.instruments)

    @cached_property
    def factors(self) -> list[Factor]:
        return sorted({factor for batch in self.batches for factor in batch.factors})

    @cached_property
    def underlyings(self) -> list[str]:
        return sorted({factor.underlying for factor in self.factors})

    @cached_property
    def multipliers(self) -> Floats:
        return floats([each.multiplier for each in self.instruments])

    @cached_property
    def is_option(self) -> Flags:
        return np.array([each.product.is_option for each in self.instruments], dtype=bool)

    @cached_property
    def quantities(self) -> sparse.csr_array:
        """Net contracts, accounts by instruments."""
        return self.book.quantities[:, self.index][self.holders].sorted_indices()

    @cached_property
    def units(self) -> sparse.csr_array:
        """Contracts times multiplier, accounts by instruments."""
        held = self.quantities
        return sparse.csr_array(
            (held.data * self.multipliers[held.indices], held.indices, held.indptr), held.shape
        )

    def per_instrument(self, read: Callable[[Batch], Any]) -> Floats:
        """Something of each batch, one number or one per contract, laid out over the instruments."""
        out = np.empty(len(self.index))
        for batch, rows in self.spans():
            out[rows] = np.ravel(read(batch))
        return out

    @cached_property
    def values(self) -> Floats:
        """Today's value of one unit of each instrument."""
        return self.per_instrument(lambda batch: batch.value(batch.today))

    @cached_property
    def spots(self) -> Floats:
        return self.per_instrument(lambda batch: batch.today.spot)

    @cached_property
    def greeks(self) -> Mapping[str, Floats]:
        """Per unit, by name; 0 for an instrument that lacks one."""
        found: dict[str, Floats] = {}
        for batch, rows in self.spans():
            with blame(batch.pricer):
                for name, values in greeks_of(
                    batch.pricer, batch.contracts, batch.today, batch.model
                ).items():
                    found.setdefault(name, np.zeros(len(self.index)))[rows] = np.ravel(values)
        return found

    def unit_losses(self, scenarios: Scenarios, context: Context, elapsed: float | None = None) -> Floats:
        """The loss on one long unit, instruments by scenarios, after `elapsed` years (default the horizon)."""
        if still := [factor for factor in self.factors if factor not in scenarios.levels]:
            context.notes.warn(f"the scenarios do not move {some_of(still)}, so that risk is not in them.")
        elapsed = context.horizon.elapsed if elapsed is None else elapsed
        losses, raised = np.empty((len(self.index), len(scenarios))), 0
        for batch, rows in self.spans():
            state, count = batch.moved(scenarios.levels, elapsed, context)
            np.subtract(self.values[rows, None], batch.value(state), out=losses[rows])
            raised += count
        if raised:
            context.notes.warn(
                f"{raised:,} of {self.is_option.sum() * len(scenarios):,} shocked option volatilities were raised to "
                f"{VOL_FLOOR_SHARE:.0%} of today's, to stay positive."
            )
        return losses

    def losses(self, scenarios: Scenarios, context: Context) -> LossSample:
        unit_losses = self.unit_losses(scenarios, context)
        return LossSample(unit_losses, scenarios.weights, scenarios.labels, self.units, scenarios.simulated)

    def sample(self, generator: ScenarioGenerator, context: Context) -> tuple[Scenarios, LossSample]:
        """A generator's scenarios and the losses in them, worked out once however many measures ask."""
        key = (repr(describe(generator)), context.market, context.horizon, context.seed)
        if key not in self._samples:
            with blame(generator):
                scenarios = generator.generate(self.factors, context)
                _check(generator, scenarios, context)
            self._samples[key] = scenarios, self.losses(scenarios, context)
        return self._samples[key]


def _check(generator: ScenarioGenerator, scenarios: Scenarios, context: Context) -> None:
    subject = f"scenario generator {generator.label}"
    if not scenarios.levels or not len(scenarios):
        raise PluginError(f"{subject} gave no scenarios.")
    for factor, levels in scenarios.levels.items():
        if levels.shape != (shape := (len(scenarios), *context.market.level(factor).shape)):
            raise PluginError(f"{subject} gave {factor} the shape {levels.shape}, not {shape}.")
        if not np.isfinite(levels).all() or (factor.kind == "vol" and levels.min() <= 0):
            raise PluginError(
                f"{subject} gave {factor} a level that is not finite, or a volatility of zero or less."
            )
    weights = scenarios.weights
    if weights is not None and not (
        len(weights) == len(scenarios) and weights.min() >= 0 and abs(weights.sum() - 1) < 1e-9
    ):
        raise PluginError(f"{subject} gave weights that are negative or do not sum to 1.")
