"""The Black kernel beside vectorised NumPy with scipy.special.ndtr: 10,000 options in 2,500 states."""

import numpy as np
from scipy.special import ndtr

from margrave_core.numerics.black import black
from tests.benchmarks.timing import best_of, report


def main():
    rng = np.random.default_rng(0)
    forward, strike = 100 * np.exp(rng.normal(0, 0.03, (1, 2500))), rng.uniform(70, 130, (10_000, 1))
    vol, t = rng.uniform(0.1, 0.5, (10_000, 2500)), rng.uniform(0.02, 2, (10_000, 1))
    discount, sign, out = np.exp(-0.03 * t), rng.choice([-1.0, 1.0], (10_000, 1)), np.empty(vol.shape)

    def with_numpy():
        deviation = vol * np.sqrt(t)
        d1 = (np.log(forward) - np.log(strike)) / deviation + deviation / 2
        return discount * sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))

    ours, values = best_of(lambda: black(forward, strike, vol, t, discount, sign, out))
    theirs, expected = best_of(with_numpy, 3)
    np.testing.assert_allclose(values, expected, rtol=0, atol=3e-12)
    report("Black kernel", ours, "NumPy and ndtr", theirs, 10)


if __name__ == "__main__":
    main()
