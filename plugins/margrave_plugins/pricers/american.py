"""American calls and puts: the European value plus the premium along the exercise boundary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from margrave_core.arrays import Floats
from margrave_core.interfaces.pricers import MarketState, Pricer, terms
from margrave_core.numerics.american import american

_TILE_CELLS = 200_000


class ExerciseBoundary(Pricer):
    def value(self, contracts: Sequence[Any], state: MarketState, model: Any = None) -> Floats:
        values = np.empty(state.shape(len(contracts)))
        strike, sign = terms(contracts, "strike"), terms(contracts, "sign")
        given = (state.spot, strike, state.t, state.rate, state.dividend, state.vol, sign)
        arguments = np.broadcast_arrays(*given)
        step = max(1, _TILE_CELLS // values.shape[1])
        for start in range(0, len(values), step):
            rows = slice(start, start + step)
            spot, strike, t, rate, dividend, vol, sign = (each[rows] for each in arguments)
            values[rows] = american(spot, strike, t, rate, dividend, vol, sign)
        return values
