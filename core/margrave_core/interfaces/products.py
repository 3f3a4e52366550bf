"""Products: the terms of a contract, apart from its underlying, expiry and size."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator

from margrave_core.arrays import Floats, floats
from margrave_core.plugin import Build, Plugin

if TYPE_CHECKING:
    from margrave_core.book import Instrument
    from margrave_core.market.view import Market


def _read_right(value: Any) -> Any:
    text = str(value).strip().lower()
    return {"c": "call", "p": "put"}.get(text, text)


Right = Annotated[Literal["call", "put"], BeforeValidator(_read_right)]


class Product(Plugin):
    """An instance is one contract's terms. Its fields are columns of the instruments file."""

    kind: ClassVar[str] = "product"
    is_option: ClassVar[bool] = True
    """It has a premium, needs a volatility, and counts for the short option minimum. Otherwise it is linear."""
    expires: ClassVar[bool] = True
    in_chains: ClassVar[bool] = False
    """Option chains quote it, by its `strike` and `right`."""

    @abstractmethod
    def payoff(self, paths: Floats, times: Floats) -> Floats:
        """What is paid at expiry on each path.

        `paths` is paths by times by underlyings; `times` runs from 0 (now) to expiry, in years.
        """

    def underlyings(self, first: str) -> tuple[str, ...]:
        """The underlyings of its legs, given the instrument's own."""
        return (first,)

    def volatility_strike(self, leg: int) -> float | None:
        """The strike at which a leg's implied volatility is read; None is at the money."""
        return None

    def live(self, instrument: Instrument, market: Market) -> Self:
        """These terms on the valuation date, with dates turned into times and past fixings filled in."""
        return self

    def check(self, inputs: Mapping[str, Any], build: Build) -> Any:
        """The payoff on `path` (prices by time, or by time and underlying), evenly spaced over `t`."""
        path = floats(inputs["path"]).reshape(1, len(inputs["path"]), -1)
        steps = path.shape[1]
        return self.payoff(path, floats(range(steps)) * inputs.get("t", 1.0) / max(steps - 1, 1))[0]


class StruckOption(Product):
    """A call or a put."""

    right: Right
    strike: float

    @property
    def sign(self) -> float:
        return 1.0 if self.right == "call" else -1.0

    def volatility_strike(self, leg: int) -> float | None:
        return self.strike
