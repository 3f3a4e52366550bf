"""The ten CGMY lookbacks of Kudryavtsev's lecture: the default method beside the fast Wiener–Hopf method."""

import numpy as np

from tests.benchmarks.timing import best_of, report
from tests.levy_support import BENCHMARK, lookback_puts
from tests.support import build

TEN_POINTS = 0.02 * np.arange(1, 11)
PRINTED = [0, 1, 2, 3, 9]


def main():
    for t, printed in BENCHMARK.items():
        arguments = lookback_puts(t, TEN_POINTS)
        pricers = build("pricer", "wiener-hopf"), build("pricer", "fast-wiener-hopf", step=0.0002)
        (ours, default), (theirs, fast) = (best_of(lambda p=p, a=arguments: p.value(*a)[0]) for p in pricers)
        errors = [np.abs(prices[PRINTED] - printed).max() for prices in (default, fast)]
        assert errors[0] < 2e-5 and np.abs(default - fast).max() < 1e-3
        report(f"ten CGMY lookbacks, t = {t:g}", ours, "fast Wiener–Hopf at h = 0.0002", theirs, 1)
        print(
            f"  largest gap to the five prices printed to 1e-5: {errors[0]:.1e}; fast method: {errors[1]:.1e}"
        )


if __name__ == "__main__":
    main()
