"""File readers: a layout of its own in, canonical tables out."""

from abc import abstractmethod
from typing import ClassVar

import pandas as pd

from margrave_core.plugin import Plugin


class FileReader(Plugin):
    kind: ClassVar[str] = "file-reader"

    @abstractmethod
    def recognises(self, table: pd.DataFrame) -> bool:
        """Whether the table is in this layout."""

    @abstractmethod
    def read(self, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Canonical tables by kind: `prices`, `chains`, `surfaces`."""
