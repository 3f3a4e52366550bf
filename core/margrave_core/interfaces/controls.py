"""Anti-procyclicality controls."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

from margrave_core.engine.context import Context
from margrave_core.engine.priced_book import PricedBook
from margrave_core.figure import Figure
from margrave_core.plugin import Plugin

Margin = Callable[[PricedBook, Context], Figure]


class Control(Plugin):
    kind: ClassVar[str] = "control"

    @abstractmethod
    def apply(self, margin: Margin, book: PricedBook, context: Context) -> Figure:
        """The controlled margin. `margin` gives the uncontrolled one, for any book and context."""
