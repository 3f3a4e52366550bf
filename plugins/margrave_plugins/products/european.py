"""The European call and put."""

from typing import ClassVar, Literal

import numpy as np

from margrave_core.arrays import Floats
from margrave_core.interfaces.products import StruckOption


class European(StruckOption):
    in_chains: ClassVar[bool] = True
    watches: ClassVar[Literal["end", "path", "extremes"]] = "end"

    def payoff(self, paths: Floats, times: Floats) -> Floats:
        return np.maximum(self.sign * (paths[:, -1, 0] - self.strike), 0.0)
