"""The `market` key of a spec: how history is made from the files."""

from pydantic import Field

from margrave_core.market.grid import Grid
from margrave_core.plugin import Settings


class MarketSettings(Settings):
    grid: Grid = Grid()
    rate: float = 0.0
    """The interest rate where put-call parity gives none."""
    dividend: float = 0.0
    """The dividend yield where neither options nor futures give a forward."""
    plausible_rates: tuple[float, float] = (-0.05, 0.25)
    """A rate from put-call parity outside this range is noise, and the day's other expiries stand in."""
    enough_traded: int = Field(default=6, ge=1)
    """Untraded quotes of an expiry are dropped when at least this many traded."""
