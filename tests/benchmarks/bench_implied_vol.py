"""A million implied volatilities to 1e-10, beside QuantLib from Python."""

import numpy as np
import QuantLib as ql

from margrave_core.numerics.black import black_plain
from margrave_core.numerics.implied_vol import implied_vol
from tests.benchmarks.timing import best_of, report


def main(count=1_000_000):
    rng = np.random.default_rng(0)
    forward, vol, t = rng.uniform(50, 150, count), rng.uniform(0.1, 0.8, count), rng.uniform(0.02, 2, count)
    strike = forward * np.exp(rng.uniform(-3, 3, count) * vol * np.sqrt(t))
    discount, sign = np.exp(-0.03 * t), rng.choice([-1.0, 1.0], count)
    price = black_plain(forward, strike, vol, t, discount, sign)
    columns = [each.tolist() for each in (sign.astype(int), strike, forward, price, discount)]

    def by_quantlib():
        invert, no_guess = ql.blackFormulaImpliedStdDev, ql.nullDouble()
        found = [
            invert(w, k, f, p, df, 0.0, no_guess, 1e-11) for w, k, f, p, df in zip(*columns, strict=True)
        ]
        return np.array(found) / np.sqrt(t)

    ours, (found, _) = best_of(lambda: implied_vol(price, forward, strike, t, discount, sign))
    theirs, expected = best_of(by_quantlib, 1)
    for each in (found, expected):
        np.testing.assert_allclose(each, vol, rtol=0, atol=1e-10)
    report("A million implied volatilities", ours, "QuantLib", theirs, 20)


if __name__ == "__main__":
    main()
