"""Hedgers: the best partial hedge of a sold claim for a given capital."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from margrave_core.plugin import Plugin


class Hedger(Plugin):
    kind: ClassVar[str] = "hedger"

    @abstractmethod
    def hedge(self, claim: Any, capital: float, confidence: float) -> Mapping[str, float]:
        """The risk that remains, and the holdings that leave it."""
