"""What every step of a margin calculation is given."""

from dataclasses import dataclass, field

import numpy as np

from margrave_core.horizon import Horizon
from margrave_core.market.view import Market
from margrave_core.notes import Notes
from margrave_core.numerics.streams import stream


@dataclass(frozen=True, eq=False)
class Context:
    market: Market
    horizon: Horizon
    confidence: float = 0.99
    seed: int = 0
    notes: Notes = field(default_factory=Notes)

    def rng(self, *purpose: str | int) -> np.random.Generator:
        """A random stream decided by the seed and the purpose alone, not by what ran before."""
        return stream(self.seed, *purpose)
