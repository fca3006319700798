"""The kernels from band-passed signals to class probabilities."""

import numpy as np

from sessionkit.decoding.kernels.arithmetic import exp, log
from sessionkit.decoding.kernels.cache import kernel
from sessionkit.decoding.kernels.simd import LANES, load, splat, store

POWER_FLOOR = 1e-20
"""Added to every power, so that a dead signal has a logarithm."""


@kernel
def hop_power(
    x: np.ndarray, filters: np.ndarray, hop: int, first: int, end: int, out: np.ndarray, offset: int
) -> None:
    for h in range(first, end):
        for f in range(0, filters.shape[1], LANES):
            power, t, stop = splat(0.0), h * hop, (h + 1) * hop
            while t + 4 <= stop:
                s0 = s1 = s2 = s3 = splat(0.0)
                for c in range(len(filters)):
                    weight = load(filters, (c, f))
                    s0 = s0 + splat(x[t, c]) * weight
                    s1 = s1 + splat(x[t + 1, c]) * weight
                    s2 = s2 + splat(x[t + 2, c]) * weight
                    s3 = s3 + splat(x[t + 3, c]) * weight
                power = power + s0 * s0 + s1 * s1 + s2 * s2 + s3 * s3
                t += 4
            for single in range(t, stop):
                s0 = splat(0.0)
                for c in range(len(filters)):
                    s0 = s0 + splat(x[single, c]) * load(filters, (c, f))
                power = power + s0 * s0
            store(out, (h, offset + f), power)


@kernel
def window_mean(values: np.ndarray, ring: np.ndarray, done: int, out: np.ndarray) -> None:
    """Each window is summed afresh: a running sum would keep a spike's rounding error for ever."""
    for h in range(len(values)):
        slot, filled = (done + h) % len(ring), min(done + h + 1, len(ring))
        for f in range(0, values.shape[1], LANES):
            store(ring, (slot, f), load(values, (h, f)))
            total = splat(0.0)
            for k in range(filled):
                total = total + load(ring, (k, f))
            store(out, (h, f), total / splat(filled))


@kernel
def take_log_power(sums: np.ndarray, hop: int) -> None:
    for h in range(len(sums)):
        for f in range(0, sums.shape[1], LANES):
            store(sums, (h, f), log(load(sums, (h, f)) / splat(hop) + splat(POWER_FLOOR)))


@kernel
def take_softmax(scores: np.ndarray, classes: int) -> None:
    for h in range(len(scores)):
        top, total = scores[h, 0], 0.0
        for c in range(1, classes):
            top = max(top, scores[h, c])
        for c in range(classes):
            scores[h, c] = exp(scores[h, c] - top)
            total += scores[h, c]
        for c in range(classes):
            scores[h, c] /= total
