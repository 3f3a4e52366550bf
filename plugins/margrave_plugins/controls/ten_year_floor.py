"""Article 28(1)(c) of regulation (EU) 153/2013: margin is no lower than ten years of history would give."""

from margrave_core.engine.context import Context
from margrave_core.engine.priced_book import PricedBook
from margrave_core.figure import Figure, largest
from margrave_core.interfaces.controls import Article28Option, Branch
from margrave_core.interfaces.scenarios import ScenarioGenerator
from margrave_core.plugin import by_default
from margrave_plugins.controls.beside import SecondSample
from margrave_plugins.scenarios.historical import Historical

TEN_YEARS = 2520


class TenYearFloor(SecondSample):
    scenarios: ScenarioGenerator = by_default({"use": "historical", "lookback": TEN_YEARS})
    """The long history, unfiltered. A market that trades every day needs a lookback of 3650."""

    def apply(self, margin: Branch, book: PricedBook, context: Context) -> Figure:
        return largest([margin(book, context), self.second_margin(margin, book, context)], self.name)

    def article_28(self) -> Article28Option | None:
        return (
            "c" if isinstance(self.scenarios, Historical) and self.scenarios.lookback >= TEN_YEARS else None
        )
