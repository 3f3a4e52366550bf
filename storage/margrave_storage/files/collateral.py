"""The collateral file as a canonical table."""

import pandas as pd

from margrave_core.errors import InputError, nearest
from margrave_core.notes import Notes
from margrave_storage.files.tables import Source, lower_headers, read_table

_TEXTS = ("account", "asset", "currency")
_NUMBERS = ("quantity", "amount", "price", "haircut", "lockup_days")


def read_collateral(source: Source, notes: Notes) -> pd.DataFrame:
    """`account` and `quantity` (or `amount`), and as needed the other columns named above."""
    table = lower_headers(read_table(source, "collateral", notes))
    size = "amount" if "amount" in table and "quantity" not in table else "quantity"
    table.require("account", size)
    # An unread column could be the one that says that this is not cash, or not this currency.
    for name in table.others((*_TEXTS, *_NUMBERS, "member", "comment")):
        raise InputError(
            f"{table.name} has the unknown column '{name}'. {nearest(name, (*_TEXTS, *_NUMBERS, 'comment'))}"
        )
    columns = {name: table.text(name, name == "account") for name in _TEXTS if name in table}
    for name in (name for name in (size, "price", "haircut", "lockup_days") if name in table):
        values = columns["quantity" if name == size else name] = table.numbers(name, name == size)
        table.refuse(name, values < 0, "is negative")
    if "haircut" in columns:
        table.refuse("haircut", columns["haircut"] > 1, "is more than 1; write 8% as 0.08")
    return pd.DataFrame(columns).assign(file=table.name, row=table.cells.index).reset_index(drop=True)
