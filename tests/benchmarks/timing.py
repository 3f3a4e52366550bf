"""What the benchmarks share."""

import time


def best_of(work, repeats=5):
    """The least wall-clock time in seconds after one call to warm up, and the result."""
    result, times = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def report(work, ours, peer, theirs, target):
    print(f"{work}: {ours:.4g} s; {peer}: {theirs:.4g} s; {theirs / ours:.1f} times (target {target})")
