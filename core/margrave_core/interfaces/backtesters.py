"""Backtesters: margins and realised losses in, a verdict out."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from margrave_core.arrays import Dates, Floats
from margrave_core.plugin import Plugin


@dataclass(frozen=True, eq=False)
class Record:
    """One portfolio's margin on each date, and the loss over the `horizon` days that followed."""

    dates: Dates
    margins: Floats
    losses: Floats
    confidence: float
    horizon: int


@dataclass(frozen=True)
class Verdict:
    statistic: float | None
    p_value: float | None
    verdict: str


class Backtester(Plugin):
    kind: ClassVar[str] = "backtester"

    @abstractmethod
    def test(self, record: Record) -> Verdict:
        """Judge one portfolio."""
