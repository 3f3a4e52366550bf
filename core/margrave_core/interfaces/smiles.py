"""Smile models: implied volatility across the strikes of one expiry.

A model is fitted and shocked in coordinates: unbounded numbers of order 1, each choice of which gives valid
parameters. The first is the logarithm of the smile's level, and the others give its shape.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from margrave_core.arrays import Flags, Floats, Integers, floats
from margrave_core.errors import InputError
from margrave_core.numerics.many_fits import least_squares_by_row
from margrave_core.numerics.no_arbitrage import CONDITIONS, constraints, normalised_calls
from margrave_core.plugin import Build, Plugin

Parameters = Mapping[str, Any]
"""By name: numbers, or columns with a row per smile."""

_CHECKED_POINTS = 101


@dataclass(frozen=True)
class SmileFit:
    """Errors are in volatility. `arbitrage` names the conditions broken between the outermost quotes."""

    t: float
    parameters: dict[str, float]
    rmse: float
    largest_error: float
    converged: bool
    arbitrage: tuple[str, ...]


class Smile(Plugin):
    kind: ClassVar[str] = "smile"

    stiffness: float = Field(default=0.02, ge=0)
    """A unit of departure from the neutral shape costs as much as this relative error in one quote.

    It settles the parameters that the quotes leave open. With 0 the fit is plain least squares.
    """

    @abstractmethod
    def neutral_shape(self) -> Floats:
        """The coordinates after the first, where a fit starts."""

    @abstractmethod
    def parameters_at(self, coordinates: Floats, t: Floats | float) -> Parameters:
        """The model's own parameters, a column each, from smiles by coordinates."""

    @abstractmethod
    def volatility(self, parameters: Parameters, log_moneyness: Floats, t: Floats | float) -> Floats:
        """Implied volatility at ln(strike / forward)."""

    def departure(self, shape: Floats) -> Floats:
        """What `stiffness` holds back, a row per smile."""
        return shape - self.neutral_shape()

    def volatility_at(self, coordinates: Floats, log_moneyness: Floats, t: Floats | float) -> Floats:
        return self.volatility(self.parameters_at(coordinates, t), log_moneyness, t)

    def fit_many(self, log_moneyness: Floats, vols: Floats, t: Floats) -> tuple[Floats, Flags]:
        """Coordinates for smiles by points (`t` is a column), and whether each fit converged."""
        level = np.take_along_axis(vols, np.abs(log_moneyness).argmin(axis=1)[:, None], 1)

        def residuals(x: Floats, rows: Integers) -> Floats:
            errors = (self.volatility_at(x, log_moneyness[rows], t[rows]) - vols[rows]) / level[rows]
            return np.hstack([errors, self.stiffness * self.departure(x[:, 1:])])

        start = np.hstack([np.log(level), np.tile(self.neutral_shape(), (len(vols), 1))])
        with np.errstate(all="ignore"):
            return least_squares_by_row(residuals, start)

    def fit(self, log_moneyness: Floats, vols: Floats, t: float) -> SmileFit:
        """One expiry's parameters, fit error and arbitrage."""
        k, vols = floats(log_moneyness), floats(vols)
        usable = k.ndim == 1 and k.size and k.shape == vols.shape and np.isfinite(k + vols).all()
        if not (usable and vols.min() > 0 and t > 0):
            raise InputError(f"{self.name} needs a positive life and a positive volatility for each strike.")
        coordinates, converged = self.fit_many(k[None], vols[None], floats([[t]]))
        found = {name: floats(each).item() for name, each in self.parameters_at(coordinates, t).items()}
        errors = np.abs(self.volatility(found, k, t) - vols)
        broken = self.arbitrage([(t, found)], k.min(), k.max())
        rmse = float(np.sqrt(np.mean(errors**2)))
        return SmileFit(t, found, rmse, float(errors.max()), bool(converged[0]), broken)

    def arbitrage(self, smiles: list[tuple[float, Parameters]], low: float, high: float) -> tuple[str, ...]:
        """The conditions that (life, parameters) of one or more expiries break in a range of log-moneyness."""
        k = np.unique(np.linspace(low, high, _CHECKED_POINTS))
        ordered = sorted(smiles, key=lambda smile: smile[0])
        prices = np.concatenate([normalised_calls(self.volatility(each, k, t), k, t) for t, each in ordered])
        missed = constraints([k] * len(smiles)).violations(prices)
        return tuple(name for name, size in zip(CONDITIONS, missed, strict=True) if not size <= 0)

    def check(self, inputs: Mapping[str, Any], build: Build) -> Any:
        """The volatility at `strike` for the `forward`, the life `t` and the `smile`'s own parameters."""
        k = np.log(floats([inputs["strike"]]) / inputs["forward"])
        return self.volatility({"forward": inputs["forward"], **inputs["smile"]}, k, inputs["t"]).item()


def correlation(coordinate: Floats) -> Floats:
    """A coordinate as a number that stays strictly between −1 and 1, in floating point too."""
    return 0.9999 * np.tanh(coordinate)
