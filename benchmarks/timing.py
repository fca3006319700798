"""Timing that other work on the machine disturbs little."""

import time


def best_s(work, repeats=5):
    """The shortest of some runs."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)
