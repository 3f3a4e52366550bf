"""CME's expanded unpacked positional layout (format U2, .pa2). Columns count from 1, both ends included."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from margrave_core.errors import InputError
from margrave_storage.span.contents import Contents, Contract, read_date

_TYPES = {"FUT": "future", "PHY": "stock"}
_RIGHTS = {"C": "call", "P": "put"}
Family = tuple[str, str, str]


@dataclass(frozen=True)
class Line:
    text: str
    number: int = 0

    def at(self, first: int, last: int) -> str:
        return self.text[first - 1 : last].strip()

    def whole(self, first: int, last: int, required: bool = False) -> int:
        digits = self.at(first, last)
        cut_short = len(self.text) < last
        if (digits or required) and (cut_short or not (digits.isascii() and digits.isdecimal())):
            raise ValueError(f"columns {first} to {last} hold '{digits}', not a whole number")
        return int(digits or 0)

    def signed(self, first: int, last: int, required: bool = True) -> int:
        """A number whose sign is in the next column."""
        value, sign = self.whole(first, last, required), self.at(last + 1, last + 1)
        if sign not in ("+", "-") and value:
            raise ValueError(f"column {last + 1} holds '{sign}', not a sign")
        return -value if sign == "-" else value

    def repeats(self, first: int, last: int, stride: int, count: int) -> Iterator["Line"]:
        """The line shifted to each repeat whose field from `first` to `last` is filled in."""
        shifted = (Line(self.text[stride * repeat :]) for repeat in range(count))
        return (each for each in shifted if each.at(first, last).strip("0"))

    @property
    def family(self) -> Family:
        """Exchange, product and product type, of records B and P."""
        return self.at(3, 5), self.at(6, 15), self.at(16, 18)


@dataclass
class _Reader:
    contents: Contents = field(default_factory=Contents)
    links: dict[Family, tuple[str, float]] = field(default_factory=dict)
    exponents: dict[str, int] = field(default_factory=dict)
    products: dict[Family, Line] = field(default_factory=dict)
    series: dict[tuple[Family, str, str], Line] = field(default_factory=dict)
    first_halves: dict[str, Line] = field(default_factory=dict)

    def header(self, line: Line) -> None:
        if line.at(36, 37) != "U2":
            raise ValueError(f"the format is '{line.at(36, 37)}', and only the expanded layout U2 is read")
        self.contents.date = read_date(line.at(9, 16))

    def combined_commodity(self, line: Line) -> None:
        name = line.at(7, 12)
        self.exponents[name] = line.whole(13, 13)
        for each in line.repeats(33, 35, 16, 6):
            places = each.whole(36, 36) * (-1 if each.at(37, 37) == "-" else 1)
            self.links[line.at(3, 5), each.at(23, 32), each.at(33, 35)] = (
                name,
                10.0 ** (self.exponents[name] - places),
            )

    def product(self, line: Line) -> None:
        self.products[line.family] = line

    def expiry(self, line: Line) -> None:
        self.series[line.family, line.at(19, 26), line.at(28, 35)] = line

    def _rules(self, line: Line) -> tuple[dict[str, Any], int]:
        return self.contents.commodity(line.at(3, 8)), 10 ** self.exponents.get(line.at(3, 8), 0)

    def tiers(self, line: Line) -> None:
        rules, _ = self._rules(line)
        if line.at(9, 10) not in ("01", "10", ""):
            rules["unsupported"] = f"intra-commodity spread method {line.at(9, 10)}"
        for each in line.repeats(11, 12, 14, 4):
            rules["tiers"][str(each.whole(11, 12))] = {
                "first": each.whole(13, 18, True),
                "last": each.whole(19, 24, True),
            }

    def intra_spread(self, line: Line) -> None:
        rules, scale = self._rules(line)
        legs = [
            {"of": str(each.whole(24, 25)), "ratio": each.whole(26, 27), "side": each.at(28, 28)}
            for each in line.repeats(22, 23, 7, 8)
        ]
        if len(legs) != line.whole(13, 14):
            raise ValueError(f"the spread has {len(legs)} legs but says {line.whole(13, 14)}")
        rules["spreads"].append({"legs": legs, "charge": line.whole(15, 21, True) * scale})

    def delivery(self, line: Line) -> None:
        rules, scale = self._rules(line)
        if line.at(9, 10) == "10":
            for each in line.repeats(15, 20, 22, 2):
                charges = {"spread": each.whole(21, 27) * scale, "outright": each.whole(28, 34) * scale}
                rules["delivery"].append({"month": each.whole(15, 20), **charges})
        elif line.at(9, 10) not in ("01", ""):
            rules["unsupported"] = f"delivery method {line.at(9, 10)}"
        if any(line.whole(first, first + 2) > 100 for first in (70, 73, 76)):
            rules["unsupported"] = "a maintenance adjustment factor above 1"
        if line.at(63, 69):
            rules["short_option_minimum"] = line.whole(63, 69) * scale
            rules["short_options"] = "larger" if line.at(79, 79) == "1" else "sum"

    def inter_spread(self, line: Line) -> None:
        legs = [
            {"of": each.at(21, 26), "ratio": each.whole(27, 33) / 1e4, "side": each.at(34, 34)}
            for each in line.repeats(17, 19, 18, 4)
        ]
        unsupported = {
            f"spreads of method {line.at(89, 90)}": line.at(89, 90) not in ("", "01"),
            "flat-rate spreads": line.at(101, 101) == "F",
            "spreads between tiers": bool(line.at(102, 109).strip("0 ")),
            "super-spreads": line.at(110, 110) == "S",
            # Further legs may follow on another line.
            "spreads of four legs or more": len(legs) == 4 or len({leg["side"] for leg in legs}) < 2,
        }
        reason = next((what for what, applies in unsupported.items() if applies), None)
        self.contents.add_inter_spread(line.whole(6, 9), legs, line.whole(10, 16) / 1e6, reason)

    def first_half(self, line: Line) -> None:
        self.first_halves[line.text[2:54]] = line

    def second_half(self, line: Line) -> None:
        if (first := self.first_halves.pop(line.text[2:54], None)) is None:
            raise ValueError("record 82 has no record 81 for the same contract")
        family = (line.at(3, 5), line.at(6, 15), line.at(26, 28))
        if family not in self.links:
            raise ValueError(f"product {' '.join(family)} is in no combined commodity (record 2)")
        kind = _RIGHTS.get(line.at(29, 29)) or _TYPES.get(family[2])
        if kind is None:
            return
        commodity, scale = self.links[family]
        values = [first.signed(55 + 6 * n, 59 + 6 * n) for n in range(9)] + [
            line.signed(55 + 6 * n, 59 + 6 * n) for n in range(7)
        ]
        product, series = (
            self.products.get(family),
            self.series.get((family, line.at(30, 37), line.at(39, 46)), Line("")),
        )
        option = kind in _RIGHTS.values()
        if option and product is None:
            raise ValueError(f"product {' '.join(family)} has no record P, so its strikes have no decimals")
        settled = first.whole(109, 122) if first.at(123, 123) == "Y" else line.whole(111, 117)
        settled *= -1 if line.at(118, 118) == "-" else 1
        strike = line.whole(48, 54) * (-1 if line.at(119, 119) == "-" else 1)
        contract = Contract(
            commodity,
            underlying=line.at(16, 25) or family[1],
            root=family[1],
            type=kind,
            month=line.whole(30, 35) or line.whole(39, 44),
            expiry=read_date(series.at(92, 99)) if kind != "stock" and series.at(92, 99).strip("0") else None,
            strike=strike / 10 ** product.whole(37, 39) if option and product else None,
            price=settled / 10 ** product.whole(34, 36) if product else None,
            multiplier=product.whole(42, 55) / 1e7 if product else None,
            delta=line.signed(97, 101) / 1e4 * (series.whole(86, 91) / 1e4 or 1.0),
            losses=[value * scale for value in values],
        )
        self.contents.contracts.append(contract)


@contextmanager
def _placed(name: str, line: Line) -> Iterator[None]:
    try:
        yield
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name} line {line.number}: {error}.") from error


def read_positional(texts: Iterable[str], name: str) -> Contents:
    reader = _Reader()
    # In this order, so that each record finds those that it refers to wherever they stand in the file.
    handlers: dict[str, Callable[[Line], None]] = {
        "0": reader.header,
        "2": reader.combined_commodity,
        "P": reader.product,
        "B": reader.expiry,
        "3": reader.tiers,
        "C": reader.intra_spread,
        "4": reader.delivery,
        "6": reader.inter_spread,
        "81": reader.first_half,
        "82": reader.second_half,
    }
    records: dict[str, list[Line]] = {}
    for number, text in enumerate(texts, 1):
        records.setdefault(text[:2].strip(), []).append(Line(text.rstrip("\r\n"), number))
    records.get("C", []).sort(key=lambda line: line.at(11, 12))
    for kind, handle in handlers.items():
        for line in records.get(kind, []):
            with _placed(name, line):
                handle(line)
    for line in records.get("E", []):
        reader.contents.commodity(line.at(3, 8))["unsupported"] = "spreads between series (record E)"
    for line in reader.first_halves.values():
        raise InputError(f"{name} line {line.number}: record 81 has no record 82. Is the file cut short?")
    return reader.contents
