"""Option symbols that spell out their contract: OCC (OSI) and Deribit."""

import datetime as dt
import re
from typing import NamedTuple

_OCC = re.compile(r"(?:O:)?([A-Z][A-Z0-9./]{0,5}) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})")
_DERIBIT = re.compile(r"([A-Z0-9]+)(?:_USD[CT])?-(\d\d?)([A-Z]{3})(\d\d)(?:-(\d+(?:[D.]\d+)?)-([CP]))?")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
# Roots of an index's weekly and afternoon-settled options.
_INDEX_OF_ROOT = {"SPXW": "SPX", "SPXQ": "SPX", "SPXPM": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}


class Spelled(NamedTuple):
    """`type` is call, put or future. Only an OCC symbol has a `root`."""

    underlying: str
    expiry: dt.date
    type: str
    strike: float | None = None
    root: str | None = None


def read_symbol(symbol: str) -> Spelled | None:
    """`SPXW  190621C02900000`, with or without the spaces; `BTC-26MAR21-8000-P`; `BTC-26MAR21`."""
    rights, text = {"C": "call", "P": "put", None: "future"}, symbol.strip().upper()
    try:
        if match := _OCC.fullmatch(text):
            root, year, month, day, right, strike = match.groups()
            expiry = dt.date(2000 + int(year), int(month), int(day))
            return Spelled(_INDEX_OF_ROOT.get(root, root), expiry, rights[right], int(strike) / 1000, root)
        if match := _DERIBIT.fullmatch(text):
            coin, day, month, year, strike, right = match.groups()
            expiry = dt.date(2000 + int(year), _MONTHS.index(month) + 1, int(day))
            return Spelled(coin, expiry, rights[right], float(strike.replace("D", ".")) if strike else None)
    except ValueError:
        pass  # It has the shape of a symbol, but no such date.
    return None
