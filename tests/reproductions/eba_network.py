"""The 121 banks of the EBA's 2020 transparency exercise. docs/methods/networks.md states the assumptions."""

import pandas as pd

import margrave
from tests.support import shared


def balance_sheets():
    rows = pd.read_csv(shared("data/networks/eba_exposures_2020.csv"))
    totals = rows[rows["Country"] == "Total"].pivot(
        index="Bank_name", columns="Exposure", values="Total_Amount"
    )
    assets, lent = totals["Total assets"], totals["Institutions"]
    debt = assets - totals["Common tier1 equity capital"]
    columns = {
        "assets": assets - lent,
        "debt": debt,
        "lent": lent,
        "borrowed": debt * lent.sum() / debt.sum(),
    }
    return pd.DataFrame(columns).rename_axis("firm").reset_index()


def main():
    banks = balance_sheets()
    for fall in (0.0, 0.03, 0.04, 0.05, 0.06):
        shocked = banks.assign(assets=banks["assets"] * (1 - fall))
        alone = (shocked["assets"] + banks["lent"] < banks["debt"]).sum()
        line = f"external assets fall {fall:.0%}: {alone} fail alone"
        for kept in (1.0, 0.9):
            firms = margrave.network_value(
                shocked, None, {"use": "rogers-veraart", "alpha": kept, "beta": kept}
            ).firms
            lost = (banks["debt"] - firms["recovery"]).sum() / 1000
            line += f"; keeping {kept:.0%}, {(~firms['solvent']).sum()} fail and EUR {lost:,.0f} bn is unpaid"
        print(line)
    firms = margrave.network_greeks(banks, sigma=0.03, correlation=0.5, samples=8000).firms
    print(
        f"sigma 3%, correlation 0.5: {(1 - firms['solvency']).sum():.1f} defaults, mean pi {firms['pi'].mean():.4f}"
    )


if __name__ == "__main__":
    main()
