"""Cboe's delayed-quotes download: the price and date in the titles, calls and puts side by side."""

import re

import pandas as pd

from margrave_core.errors import InputError
from margrave_core.interfaces.readers import FileReader, RawTable, has, picked


class Cboe(FileReader):
    def recognises(self, table: RawTable) -> bool:
        return has(table, "calls", "puts", "bid", "ask", "bid#2", "ask#2")

    def read(self, table: RawTable) -> dict[str, pd.DataFrame]:
        titles = "\n".join(table.titles)
        date = re.search(r"[A-Z][a-z]{2,8} \d\d?,? \d{4}", titles)
        last = re.search(r"Last: *([\d,]*\d(?:\.\d+)?)", titles)
        if not (date and last):
            raise InputError(
                f"{table.name} lacks the title lines of a Cboe download, with 'Last:' and the date."
            )
        sides = [
            picked(table, symbol=symbol, **{n: n + again for n in ("bid", "ask", "volume", "open_interest")})
            for symbol, again in (("calls", ""), ("puts", "#2"))
        ]
        return {
            "chains": pd.concat(sides).assign(date=date[0], underlying_price=float(last[1].replace(",", "")))
        }
