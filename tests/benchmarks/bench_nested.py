"""The cost of the 99% ES of a sold call at equal error, against plain nested simulation.

    python -m tests.benchmarks.bench_nested

Plain nested simulation has the split of paths that minimises its error, at which the squared bias is half the
variance (Gordy and Juneja). It runs once, and its standard error and bias set the error that the others must
reach. Theirs is measured against quadrature over seeds. All simulate the call's inner paths; none uses Black's
formula in a scenario.
"""

import time

import numpy as np

from tests.sold_call import CONFIDENCE, exact_es, losses

SEEDS = 20
PLAIN = {
    "outer": {"paths": 98_304, "sampling": "plain", "importance": 1},
    "inner": {"paths": 4096, "sampling": "plain"},
}
FEW = {"paths": 512, "importance": 32, "linear_control": True}
METHODS = {
    "nested": {"outer": FEW, "inner": {"paths": 256}},
    "regression": {"outer": FEW, "inner": {"paths": 128}},
    "multilevel": {"outer": FEW, "inner": {"paths": 256}, "levels": 2},
}


def timed(method, settings, seeds):
    """CPU seconds a run, and the figures."""
    start = time.process_time()
    figures = [losses(method, seed, **settings).tail_mean(CONFIDENCE) for seed in range(seeds)]
    return (time.process_time() - start) / seeds, figures


def main():
    timed("nested", METHODS["nested"], 1)
    baseline, (plain,) = timed("nested", PLAIN, 1)
    target = np.hypot(plain.standard_error, plain.bias).item()
    assert abs(plain.value - exact_es()) < 3 * target
    print(f"{'method':36}{'error':>8}{'CPU s':>9}{'share of plain':>16}")
    print(f"{'plain nested':36}{target:8.4f}{baseline:9.3f}{'1':>16}")
    for method, settings in METHODS.items():
        seconds, figures = timed(method, settings, SEEDS)
        error = np.sqrt(np.mean([(each.value - exact_es()) ** 2 for each in figures]))
        share = f"1/{baseline / seconds:.0f}" if error <= target else "less exact"
        print(f"{method + ', variance reduced':36}{error:8.4f}{seconds:9.3f}{share:>16}")


if __name__ == "__main__":
    main()
