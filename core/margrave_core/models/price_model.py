"""Models of the underlying's price: S_t = S_0 exp(g t + X_t), with E[exp X_t] = 1."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from margrave_core.arrays import Floats, floats
from margrave_core.interfaces.models import GivesUnitLosses, HasCharacteristicFunction, RiskModel
from margrave_core.numerics.streams import stream
from margrave_core.plugin import Build


class PriceModel(RiskModel):
    mu: float = 0.0
    """Real-world growth: E[S_t] = S_0 exp(mu t)."""

    @abstractmethod
    def simulate(self, times: Floats, paths: int, rng: np.random.Generator) -> Floats:
        """X at each of the rising `times`: paths by times by assets."""

    def growths(self) -> Floats:
        """`mu`, one per asset."""
        return floats([self.mu])

    def check(self, inputs: Mapping[str, Any], build: Build) -> Any:
        """Over `t`: the `measure` at `confidence` of a long unit, or E[(S_t/S_0)^p] for p = `moment`.

        With several assets `moment` lists one power each, and the mean of the product is simulated.
        """
        t = inputs["t"]
        if "moment" not in inputs and isinstance(self, GivesUnitLosses):
            measure = build("risk-measure", inputs.get("measure", "var"))
            return measure.measure(self.unit_losses(np.ones(1), t), inputs["confidence"]).value[0]
        powers = np.atleast_1d(floats(inputs["moment"]))
        growth = np.exp(powers @ self.growths() * t)
        if isinstance(self, HasCharacteristicFunction):
            return growth * np.exp(self.log_characteristic(-1j * powers, t)[0].real)
        return growth * np.exp(self.simulate(floats([t]), 250_000, stream(0, "check"))[:, 0] @ powers).mean()
