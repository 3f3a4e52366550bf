"""Today's volatilities and correlations as EWMAs, for the short-term formulas."""

from typing import Literal

import numpy as np
from pydantic import Field

from margrave_core.arrays import Dates, Floats, floats
from margrave_core.engine.context import Context
from margrave_core.errors import InputError
from margrave_core.market.factors import Factor, Series
from margrave_core.market.grid import TRADING_DAYS_PER_YEAR
from margrave_core.numerics.ewma import SEED_OBSERVATIONS, ewma_volatility
from margrave_core.plugin import Plugin

# The run warns while the EWMA's starting value still has this weight in it.
_HEAVY_START = 0.05


class EwmaDynamics(Plugin):
    decay: float = Field(default=0.97, gt=0, lt=1)
    """λ of every EWMA."""
    minimum: int = Field(default=SEED_OBSERVATIONS, ge=2)
    """With fewer daily returns than this, the run is refused."""
    returns: dict[str, Literal["log", "absolute"]] = Field(default_factory=dict)
    """By underlying, or `spot` for all. A price that can cross zero needs `absolute`; the default is `log`."""

    def require_history(self, count: int, subject: str, context: Context) -> None:
        found = f"the history of {subject} up to {context.market.as_of} has {max(count, 0)} daily returns"
        if count < self.minimum:
            raise InputError(f"too little history: {found}, and {self.name} needs at least {self.minimum}.")
        if self.decay**count > _HEAVY_START:
            context.notes.warn(f"{found}, which is few for the EWMA of {self.name} at decay {self.decay:g}.")

    def history(self, factor: Factor, context: Context) -> Series:
        series = context.market.series(factor)
        self.require_history(len(series.dates) - 1, str(factor), context)
        return series

    def _is_absolute(self, underlying: str) -> bool:
        return self.returns.get(underlying, self.returns.get("spot")) == "absolute"

    def spot_returns(self, underlying: str, dates: Dates, prices: Floats) -> Floats:
        if self._is_absolute(underlying):
            return np.diff(prices)
        if prices.min() <= 0:
            raise InputError(
                f"{underlying} is {prices[prices <= 0][-1]:g} on {dates[prices <= 0][-1]}, and a log return cannot "
                f"cross zero. Set returns: {{{underlying}: absolute}} on {self.name}."
            )
        return np.diff(np.log(prices))

    def spot_deviation(self, underlying: str, context: Context) -> float:
        """S β: the price's standard deviation per root year."""
        series = self.history(Factor(underlying), context)
        daily = ewma_volatility(self.spot_returns(underlying, series.dates, series.values), self.decay)[-1]
        if daily == 0:
            context.notes.warn(f"{underlying} has not moved, so {self.name} finds no price risk in it.")
        level = 1.0 if self._is_absolute(underlying) else series.values[-1]
        return float(level * daily * np.sqrt(TRADING_DAYS_PER_YEAR))

    def moments(self, moves: Floats) -> tuple[Floats, Floats]:
        """Today's EWMA deviations and correlation matrix of the columns, about a mean of zero."""
        days, seeded = len(moves), min(len(moves), SEED_OBSERVATIONS)
        weights = (1 - self.decay) * self.decay ** np.arange(days)[::-1]
        weights[:seeded] += self.decay**days / seeded
        covariance = (moves.T * weights) @ moves
        deviations = np.sqrt(np.diag(covariance))
        scale = np.where(deviations > 0, deviations, 1.0)
        correlation = covariance / np.outer(scale, scale)
        np.fill_diagonal(correlation, 1.0)
        return deviations, floats(correlation)
