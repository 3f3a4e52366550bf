"""Contracts that one call to a pricer values: one product, on the same underlyings, with one expiry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from margrave_core.arrays import Floats, floats
from margrave_core.book import Instrument
from margrave_core.engine.context import Context
from margrave_core.engine.marks import log_moneyness, state_today
from margrave_core.errors import InputError, PluginError
from margrave_core.interfaces.models import RiskModel
from margrave_core.interfaces.pricers import Leg, MarketState, Pricer
from margrave_core.interfaces.products import Product
from margrave_core.market.factors import VOL_FLOOR_SHARE, Factor
from margrave_core.numerics.smile_lookup import shocked_vols
from margrave_core.plugin import blame


@dataclass(frozen=True, eq=False)
class Batch:
    """`places` is, per leg, where each contract reads the smile; it is empty unless volatilities are implied."""

    instruments: Sequence[Instrument]
    contracts: Sequence[Product]
    pricer: Pricer
    model: RiskModel | None
    today: MarketState
    places: tuple[Floats, ...]

    @classmethod
    def of(
        cls, instruments: Sequence[Instrument], pricer: Pricer, model: RiskModel | None, context: Context
    ) -> "Batch":
        implied = instruments[0].product.is_option and model is None
        today = state_today(instruments, context, implied).under(model)
        legs = range(len(today.legs) if implied else 0)
        places = tuple(log_moneyness(instruments, leg, today.forward(leg).item(), context) for leg in legs)
        contracts = [each.product.live(each, context.market) for each in instruments]
        return cls(instruments, contracts, pricer, model, today, places)

    @property
    def factors(self) -> list[Factor]:
        kinds = ("spot", "vol") if self.places else ("spot",)
        return [Factor(name, kind) for name in self.instruments[0].underlyings for kind in kinds]

    def value(self, state: MarketState) -> Floats:
        """Contracts by states, checked."""
        with blame(self.pricer):
            values = np.broadcast_to(
                self.pricer.value(self.contracts, state, self.model), state.shape(len(self.contracts))
            )
        if not np.isfinite(values.sum()):
            culprit = self.instruments[int(np.argmin(np.isfinite(values).all(axis=1)))]
            if any((leg.spot <= 0).any() for leg in state.legs):
                raise InputError(
                    f"{culprit.place}: the price of {culprit.underlying} is zero or less in some scenario, where "
                    f"pricer {self.pricer.name} has no value for {culprit.symbol}. Use log returns or another pricer."
                )
            raise PluginError(
                f"pricer {self.pricer.label} gave a value that is not finite for {culprit.symbol}."
            )
        return values

    def moved(
        self, levels: Mapping[Factor, Floats], elapsed: float, context: Context
    ) -> tuple[MarketState, int]:
        """The state in each scenario, `elapsed` years on, and how many volatilities had to be floored.

        Rates and dividend yields stay as they are. A factor that `levels` lacks keeps today's level.
        """
        t = max(self.today.t.item() - elapsed, 0.0)
        legs, raised = [], 0
        for number, (name, leg) in enumerate(
            zip(self.instruments[0].underlyings, self.today.legs, strict=True)
        ):
            spots = levels.get(Factor(name), leg.spot[0])
            vols = leg.vol
            if self.places and t > 0:
                vols, count = self._vols(number, spots, levels, t, context)
                raised += count
            legs.append(Leg(spots[None, :], leg.dividend, vols))
        return replace(
            self.today, t=floats([[t]]), legs=tuple(legs), elapsed=elapsed, start=self.today
        ), raised

    def _vols(
        self, leg: int, spots: Floats, levels: Mapping[Factor, Floats], t: float, context: Context
    ) -> tuple[Floats, int]:
        factor, grid = Factor(self.instruments[0].underlyings[leg], "vol"), context.market.grid
        start, life, surface = self.today.legs[leg], self.today.t.item(), context.market.level(factor)
        own = start.vol[:, 0]
        offsets = own - grid.volatility(surface, self.places[leg], life)
        smiles = grid.smile_at(levels.get(factor, surface[None]), t)
        growth = (self.today.rate - start.dividend).item()
        ratios = np.maximum(spots / start.spot.item(), np.finfo(float).tiny)
        shifts = (np.log(ratios) + growth * (t - life)) / (grid.reference_vol * np.sqrt(t))
        if all(contract.volatility_strike(leg) is None for contract in self.contracts):
            shifts = np.zeros(1)
        count = max(len(smiles), len(shifts))
        smiles, shifts = np.broadcast_to(smiles, (count, len(grid.points))), np.broadcast_to(shifts, count)
        places = grid.point_of(self.places[leg], t)
        return shocked_vols(smiles, grid.points, places, shifts, offsets, VOL_FLOOR_SHARE * own)
