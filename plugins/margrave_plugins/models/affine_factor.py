"""The affine factor, or neural-SDE, model of option prices (Zeliade 3.4, 5 and 6.4).

Normalised calls are c = G₀ + G ξ, with G from principal components. The price S and the factors ξ follow
(3), so a book's profit is A(h, S) + B(h, S) · Δξ (14). Its law comes from simulation (3.4.1), from the
integral (19), or from the short-horizon limit (21).
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from margrave_core.arrays import Dates, Floats
from margrave_core.engine.context import Context
from margrave_core.engine.priced_book import PricedBook
from margrave_core.errors import InputError
from margrave_core.interfaces.charges import book_for_check
from margrave_core.interfaces.models import RiskModel
from margrave_core.loss_laws import NormalLosses, NormalPlusStudentLosses
from margrave_core.losses import LossDistribution, LossSample
from margrave_core.market.factors import Factor
from margrave_core.market.grid import TRADING_DAYS_PER_YEAR
from margrave_core.notes import some_of
from margrave_core.plugin import Build
from margrave_core.surfaces.arbitrage import calls_on, constraints_on
from margrave_core.surfaces.call_factors import CallFactors
from margrave_plugins.models.affine.dynamics import ConstantDynamics, Dynamics
from margrave_plugins.models.affine.mixture_law import NODES, ConditionallyNormal
from margrave_plugins.models.affine.network import Network
from margrave_plugins.models.affine.polytope import Polytope
from margrave_plugins.models.affine.simulation import simulate
from margrave_plugins.models.affine.spot_law import SpotLaw, SpotLawName
from margrave_plugins.models.affine.values import AffineValues

_SPOT_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Estimate:
    """`surfaces` and `factors` are those of the days that G was fitted to."""

    surfaces: Floats
    factors: Floats
    today: Floats
    dynamics: Dynamics
    polytope: Polytope | None


class AffineFactor(RiskModel):
    factors: int = Field(default=2, ge=1, le=8)
    """The number of factors ξ."""
    lookback: int = Field(default=1260, ge=2)
    """The days of history to fit."""
    minimum: int = Field(default=250, ge=2)
    """With fewer days than this (or than `lookback`, if that is less), the run is refused."""
    refit: Literal["daily", "monthly"] = "monthly"
    """G and the network are fitted to history up to today, or up to the end of last month."""
    estimator: Literal["network", "ewma"] = "network"
    """Of drift and diffusion. `ewma` has no drift, and a diffusion that does not depend on the factors."""
    decay: float = Field(default=0.97, gt=0, lt=1)
    """Of the `ewma` estimator."""
    units: int = Field(default=8, ge=1, le=256)
    """In the network's hidden layer."""
    weight_decay: float = Field(default=10.0, gt=0)
    """The precision of a normal prior on the network's output weights."""
    spot: SpotLawName = "lognormal"
    """The law of the price over a step."""
    dof: float = Field(default=5.0, gt=2)
    """The degrees of freedom of `student-t`."""
    unit_variance: bool = False
    """Scale the t to variance 1, as Lemma 5.8 says. By default it is the standard t of Corollary 5.10."""
    formula: Literal["quasi-explicit", "closed-form", "euler", "tamed-euler"] = "quasi-explicit"
    """(19), (21), or a simulation."""
    scenarios: int = Field(default=10_000, ge=1, le=10_000_000)
    """The number of simulated paths."""
    steps: int | None = Field(default=None, ge=1, le=10_000)
    """In a simulated path; by default one a day. With 1, the coefficients stay at today's, as in (4)."""
    confine: bool = True
    """Keep simulated factors inside the no-arbitrage polytope. (19) and (21) cannot."""
    clearance: float = Field(default=0.5, gt=0)
    """A face that history has crossed is moved this far beyond it, in deviations of the factors."""

    def losses(self, book: PricedBook, context: Context) -> LossDistribution:
        for batch in book.batches:
            first = batch.instruments[0]
            if first.product.is_option and (first.product.name != "european" or not batch.places):
                raise InputError(
                    f"{first.place}: {self.name} covers European options valued from implied volatilities, and "
                    f"linear contracts, but not {first.symbol}. Put it in a group with another margin."
                )
        estimate = self.estimate(book.underlyings[0], bool(book.is_option.any()), context)
        now = self._values(book, estimate, 0.0, context)
        spots = context.market.spot(book.underlyings[0]) * (1 + _SPOT_STEP * np.array([0.0, 1.0, -1.0]))
        around = np.concatenate([each.at(spots) for each in now])
        values = around[..., 0] + around[..., 1:] @ estimate.today
        self._warn_of_poor_fit(book, values[:, 0], context)
        if self.formula == "closed-form":
            by_price = (values[:, 1] - values[:, 2]) / (2 * _SPOT_STEP)
            return self._closed_form(
                book.units @ np.column_stack([by_price, around[:, 0, 1:]]), estimate, context
            )
        later = self._values(book, estimate, context.horizon.elapsed, context)
        law = self._quasi_explicit if self.formula == "quasi-explicit" else self._simulated
        return law(book, later, values[:, :1], estimate, context)

    @property
    def spot_law(self) -> SpotLaw:
        return SpotLaw(self.spot, self.dof, np.sqrt(1 - 2 / self.dof) if self.unit_variance else 1.0)

    def _values(
        self, book: PricedBook, estimate: Estimate, elapsed: float, context: Context
    ) -> list[AffineValues]:
        return [
            AffineValues(each, elapsed, estimate.surfaces, estimate.factors, context) for each in book.batches
        ]

    def _over_horizon(self, estimate: Estimate, context: Context) -> tuple[Floats, Floats]:
        days = context.horizon.risk_time * TRADING_DAYS_PER_YEAR
        drift, diffusion = estimate.dynamics.coefficients(estimate.today[None])
        return drift[0] * days, diffusion[0] * np.sqrt(days)

    def _closed_form(self, slopes: Floats, estimate: Estimate, context: Context) -> LossDistribution:
        """(20) and (21). `slopes` is S ∂Π/∂S, then ∂Π/∂ξ, for each account."""
        exposure = slopes @ self._over_horizon(estimate, context)[1]
        c, q = exposure[:, 0], np.linalg.norm(exposure[:, 1:], axis=1)
        if self.spot == "student-t":
            return NormalPlusStudentLosses(q, c * self.spot_law.scale, self.dof)
        return NormalLosses(np.hypot(c, q))

    def _quasi_explicit(
        self,
        book: PricedBook,
        later: list[AffineValues],
        values: Floats,
        estimate: Estimate,
        context: Context,
    ) -> LossDistribution:
        """(18) and (19)."""
        drift, diffusion = self._over_horizon(estimate, context)
        shocks = self.spot_law.shocks_at(NODES)
        spots = context.market.spot(book.underlyings[0]) * self.spot_law.growth(
            drift[0], diffusion[0, 0], shocks
        )
        expected = estimate.today + drift[1:] + shocks[:, None] * diffusion[1:, 0]
        affine = np.concatenate([each.at(spots) for each in later])
        mean = book.units @ (values - affine[..., 0] - (affine[..., 1:] * expected).sum(axis=2))
        variance = np.zeros_like(mean)
        for response in diffusion[1:, 1:].T:
            variance += (book.units @ (affine[..., 1:] @ response)) ** 2
        return ConditionallyNormal(mean, np.sqrt(variance))

    def _simulated(
        self,
        book: PricedBook,
        later: list[AffineValues],
        values: Floats,
        estimate: Estimate,
        context: Context,
    ) -> LossDistribution:
        name, count = book.underlyings[0], self.steps or max(context.horizon.days, 1)
        steps = np.full(count, context.horizon.risk_time * TRADING_DAYS_PER_YEAR / count)
        tamed, rng = self.formula == "tamed-euler", context.rng("affine-factor paths", name)
        with np.errstate(over="ignore", invalid="ignore"):
            growth, factors, stopped = simulate(
                estimate.dynamics,
                estimate.today,
                self.spot_law,
                estimate.polytope,
                tamed,
                steps,
                self.scenarios,
                rng,
            )
        if not np.isfinite(growth.sum() + factors.sum()):
            raise InputError(
                f"{self.name}: paths of {name} explode. Use formula: tamed-euler, or more steps."
            )
        if stopped:
            context.notes.warn(
                f"{self.name}: {stopped:,} of {self.scenarios:,} paths of {name} were stopped at the edge of "
                "the no-arbitrage polytope, which may lower the margin."
            )
        spots, ends = context.market.spot(name) * growth, np.column_stack([np.ones(len(growth)), factors])
        losses = np.empty((len(values), self.scenarios))
        for each, (_, rows) in zip(later, book.spans(), strict=True):
            losses[rows] = values[rows] - np.einsum("csf,sf->cs", each.at(spots), ends)
        return LossSample(losses, holdings=book.units, simulated=True)

    def estimate(self, underlying: str, has_options: bool, context: Context) -> Estimate:
        """Factors, dynamics and polytope, which are also stored with the run."""
        spot, vol, grid = Factor(underlying), Factor(underlying, "vol"), context.market.grid
        # Futures alone take the factors too, where there are any: an account's margin must not depend on
        # whether another account holds options.
        with_factors = has_options or context.market.has_volatilities(underlying)
        dates, history = context.market.aligned([spot, vol] if with_factors else [spot], context.notes)
        first, stop = self._fitted_days(dates, underlying, context)
        if history[spot][first:].min() <= 0:
            raise InputError(f"{self.name} needs positive prices, and {underlying} has been zero or less.")
        surfaces = (
            history[vol][first:] if with_factors else np.ones((len(dates) - first, *grid.log_moneyness.shape))
        )
        fitted, prices = stop - first, history[spot][first:]
        digest = hashlib.sha256(surfaces[:fitted].tobytes() + prices[:fitted].tobytes()).digest()
        settings = (self.factors, self.units, self.weight_decay, context.seed, grid, underlying)
        kept = context.memo.setdefault((AffineFactor, digest, settings), {})
        calls = calls_on(surfaces, grid)
        if "model" not in kept:
            kept["model"] = CallFactors.of(calls[:fitted], self.factors)
        model: CallFactors = kept["model"]
        factors = model.factors(calls)
        moves = np.diff(np.column_stack([np.log(prices), factors]), axis=0)
        dynamics: Dynamics
        if self.estimator == "ewma":
            dynamics = ConstantDynamics.by_ewma(moves, self.decay)
        else:
            if "network" not in kept:
                rng = context.rng("affine-factor network", underlying)
                seen = factors[: fitted - 1], moves[: fitted - 1]
                kept["network"] = Network.trained(*seen, self.units, self.weight_decay, rng)
            dynamics = kept["network"]
            if (
                (factors[-1] < factors[:fitted].min(axis=0)) | (factors[-1] > factors[:fitted].max(axis=0))
            ).any():
                context.notes.warn(
                    f"{self.name}: the factors of {underlying} lie outside the network's training range."
                )
        polytope = Polytope.of(constraints_on(grid), model, factors, self.clearance)
        confined = self.confine and "euler" in self.formula
        if confined and polytope.outside.any():
            context.notes.warn(
                f"{self.name}: model prices of {underlying} held arbitrage on {polytope.outside.sum():,} of "
                f"{len(factors):,} past days, so the polytope was widened to contain those days."
            )
        record = {
            "fitted_to": [str(dates[first]), str(dates[stop - 1])],
            "explained": model.explained,
            "g0": model.mean.tolist(),
            "g": model.loadings.tolist(),
            "factors": factors[-1].tolist(),
            "days_with_arbitrage": int(polytope.outside.sum()),
            "polytope": {name: getattr(polytope, name).tolist() for name in ("normals", "offsets", "layers")},
            self.estimator: dynamics.stored(),
        }
        tag = hashlib.sha256(repr(self.parameters()).encode()).hexdigest()[:6]
        context.notes.keep(f"fit of {self.name} for {underlying} ({tag})", record)
        return Estimate(
            surfaces[:fitted], factors[:fitted], factors[-1], dynamics, polytope if confined else None
        )

    def _fitted_days(self, dates: Dates, underlying: str, context: Context) -> tuple[int, int]:
        stop, least = len(dates), min(self.minimum, self.lookback)
        if stop < least:
            raise InputError(
                f"too little history: {underlying} has {stop} days up to {context.market.as_of}, "
                f"and {self.name} needs at least {least}."
            )
        if self.refit == "monthly":
            stop = max(int(np.searchsorted(dates, dates[-1].astype("datetime64[M]"))), least)
        if stop < self.lookback:
            context.notes.warn(
                f"{self.name} is fitted to {stop} days of {underlying}, fewer than the {self.lookback} it asks for."
            )
        return max(stop - self.lookback, 0), stop

    def _warn_of_poor_fit(self, book: PricedBook, values: Floats, context: Context) -> None:
        poor = book.is_option & (np.abs(values - book.values) > 0.1 * book.values + 1e-4 * book.spots)
        if poor.any():
            symbols = [book.instruments[n].symbol for n in np.flatnonzero(poor).tolist()]
            context.notes.warn(
                f"{self.name} misses today's price by over 10%, so its risk is in doubt too: {some_of(symbols)}. "
                "Use more factors or a shorter lookback, and the add-on market-model."
            )

    def check(self, inputs: Mapping[str, Any], build: Build) -> Any:
        """The value at risk of the book of `book_for_check`."""
        book, context = book_for_check(inputs, build)
        return self.losses(book, context).quantile(context.confidence).value[0]
