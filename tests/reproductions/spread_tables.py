"""Tables 2.1 and 2.4 of Maksimov (2018): python -m tests.reproductions.spread_tables"""

import numpy as np
import pandas as pd

import margrave

# Table 2.1 by sigma1 and then t, followed by Table 2.4. Carmona and Durrleman's row repeats the second.
KIRK = """4.8853 6.9049 11.933 15.370  5.1450 7.2715 12.563 16.178  5.7835 8.1726 14.111 18.159
    6.6926 9.4547 16.307 20.963  7.7771 10.983 18.914 24.279  8.1726 7.9965 7.6940 7.3143"""
BOUND = """4.8850 6.9041 11.928 15.361  5.1447 7.2708 12.559 16.170  5.7833 8.1720 14.108 18.153
    6.6925 9.4544 16.305 20.959  7.7771 10.983 18.913 24.277  8.1720 7.9956 7.6929 7.3140"""
NORMAL = """4.8399 6.8061 11.404 14.228  5.1124 7.1577 12.103 15.121  5.7503 8.0437 13.445 16.897
    6.6062 9.2315 15.358 18.908  7.7153 10.651 17.074 20.852  8.0114 7.8902 7.5557 7.2108"""
PRINTED = {
    "kirk": KIRK.split(),
    "bjerksund-stensland": BOUND.split(),
    "carmona-durrleman": BOUND.split(),
    "spread-normal-exercise": NORMAL.split(),
}


def prices(pricer):
    rows = [(sigma, t, 5) for sigma in (0.1, 0.15, 0.2, 0.25, 0.3) for t in (0.5, 1, 3, 5)]
    cases = pd.DataFrame([*rows, *((0.2, 1, k) for k in (5, 10, 20, 40))], columns=["sigma1", "t", "strike"])
    cases["spot2"] = 105 - cases["strike"]
    return margrave.price(cases, product="spread", pricer=pricer, spot1=105, sigma2=0.2, rho=0.5).table[
        "price"
    ]


def digits_that_differ(pricer):
    """The printed and computed values, where they do not agree to five figures."""
    pairs = zip(PRINTED[pricer], (f"{value:#.5g}" for value in prices(pricer)), strict=True)
    return [pair for pair in pairs if pair[0] != pair[1]]


def main():
    exact = prices("spread-quadrature")
    for pricer in (*PRINTED, "spread-normal", "lo", "spread-bachelier", "spread-lattice"):
        values = prices(pricer)
        errors = 100 * (values / exact - 1)
        line = f"{pricer:23} error {errors.min():+8.4f}% to {errors.max():+8.4f}%"
        if pricer in PRINTED:
            gap = np.abs(values / np.array(PRINTED[pricer], dtype=float) - 1).max()
            line += f"; {24 - len(digits_that_differ(pricer))} of 24 as printed, the largest gap {gap:.3%}"
        print(line)


if __name__ == "__main__":
    main()
