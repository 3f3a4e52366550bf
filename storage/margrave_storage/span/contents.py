"""What a SPAN file holds, whichever its layout, and that as canonical tables."""

import datetime as dt
import json
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from margrave_core.errors import InputError
from margrave_core.notes import Notes

SCENARIOS = 16


@dataclass
class Contract:
    """`root` is its product family, `month` the futures month that its delta counts in, `losses` per contract."""

    commodity: str
    underlying: str
    root: str
    type: str
    month: int
    expiry: dt.date | None
    strike: float | None
    price: float | None
    multiplier: float | None
    delta: float
    losses: list[float]


@dataclass
class Contents:
    """`commodities` holds each one's parameters, with the keys that the `span` plugin has for them."""

    date: dt.date | None = None
    contracts: list[Contract] = field(default_factory=list)
    commodities: dict[str, dict[str, Any]] = field(default_factory=dict)

    def commodity(self, name: str) -> dict[str, Any]:
        return self.commodities.setdefault(
            name, {"tiers": {}, "spreads": [], "delivery": [], "inter_spreads": []}
        )

    def add_inter_spread(
        self, priority: int, legs: list[dict[str, Any]], credit: float, unsupported: str | None
    ) -> None:
        """Each commodity lists the spreads that it is a leg of. Leaving a credit out only raises the margin."""
        if len({leg["of"] for leg in legs}) < len(legs):
            unsupported = unsupported or "spreads within one commodity"
        for leg in legs:
            rules = self.commodity(leg["of"])
            if unsupported:
                rules["credits_left_out"] = unsupported
            else:
                rules["inter_spreads"].append(
                    {"priority": [priority, json.dumps(legs)], "legs": legs, "credit": credit}
                )

    def tables(self, name: str, notes: Notes) -> dict[str, pd.DataFrame]:
        if self.date is None or not self.contracts:
            raise InputError(
                f"{name} is not a whole SPAN file: it has no {'risk arrays' if self.date else 'business date'}."
            )
        dated = [each for each in self.contracts if each.expiry or each.type == "stock"]
        if len(dated) < len(self.contracts):
            notes.warn(
                f"{name}: {len(self.contracts) - len(dated):,} contracts have no expiry date and were left out."
            )
        if not dated:
            raise InputError(f"{name} gives no contract an expiry date.")
        arrays = pd.DataFrame([vars(each) for each in dated]).astype(
            {"strike": float, "price": float, "multiplier": float}
        )
        losses = pd.DataFrame(
            arrays.pop("losses").tolist(), columns=[f"loss_{n + 1}" for n in range(SCENARIOS)]
        )
        date = pd.Timestamp(self.date).as_unit("s")
        arrays = arrays.assign(date=date, expiry=arrays["expiry"].astype("datetime64[s]")).join(losses)
        rules = {name: json.dumps(self.commodity(name)) for name in arrays["commodity"].unique()}
        options = arrays["type"].isin(["call", "put"])
        chains = arrays[options].rename(columns={"type": "right", "price": "settle"})
        tables = {
            "risk_arrays": arrays,
            "span_rules": pd.DataFrame(
                {"date": date, "underlying": list(rules), "rules": list(rules.values())}
            ),
            "prices": arrays.loc[~options, ["date", "underlying", "expiry", "price"]].dropna(subset="price"),
            "chains": chains[["date", "underlying", "expiry", "strike", "right", "settle", "root"]],
        }
        return {kind: table.reset_index(drop=True) for kind, table in tables.items() if len(table)}


def read_date(text: str) -> dt.date:
    if len(text) != 8 or not text.isdecimal():
        raise ValueError(f"'{text}' is not a date like 20250620")
    return dt.date(int(text[:4]), int(text[4:6]), int(text[6:]))
