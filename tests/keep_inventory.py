"""Makes the kept inventory of the newest schema, from simulated data: `python -m tests.keep_inventory`.

Run it before a schema's first release. Never make a released schema's file again: it stands for users' data.
"""

import os
import shutil
import tempfile
from pathlib import Path

import pandas as pd

import margrave
from margrave_storage.inventory.schema import REVISIONS
from tests.inventory_support import acting, approved, overridden
from tests.support import ROOT, positions, simulated_chain, simulated_prices


def kept(revision):
    return ROOT / f"tests/storage/inventory/kept/schema_{revision}.sqlite"


def fill():
    prices = simulated_prices(260)
    market = [prices, simulated_chain(prices, lives=(91,))]
    book = positions(("stock", "stock", 100), ("puts", "put", -10, "2024-09-02", 95.0))
    branches = [
        {"scenarios": name, "measure": measure} for name, measure in (("fhs", "es"), ("historical", "var"))
    ]
    group = {"margin": {"max": branches}, "floor": {"use": "short-option-minimum", "rate": 0.002}}
    first = {"name": "kept", "version": "1", "groups": [group]}
    second = {**first, "version": "2", "confidence": 0.995}
    approved(first, "2024-01-01")
    label = approved(second, "2024-03-01", evidence=margrave.margin(second, book, market).run)
    margrave.finding_close(margrave.finding_open(label, "medium", "Short history")["finding"], "Accepted")
    overridden("puts", 250.0, kind="add")
    margrave.margin("kept", book, market, production=True)
    case = {"product": "european", "right": "call", "model": "black-scholes", "sigma": 0.2}
    margrave.price(pd.DataFrame([{**case, "spot": 100, "strike": 95, "t": 0.5, "rate": 0.03}]), record=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, acting("analyst"):
        os.environ["MARGRAVE_DB"] = made = str(Path(folder, "kept.sqlite"))
        fill()
        path = Path(shutil.copy(made, kept(REVISIONS[-1])))
        path.with_suffix(".head").write_text(margrave.audit_verify().head + "\n")
    print(f"Wrote {path.relative_to(ROOT)}, {path.stat().st_size // 1024} KiB.")
