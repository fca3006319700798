"""The kernels that pick, clean and filter the channels."""

import numpy as np

from sessionkit.decoding.kernels.cache import kernel
from sessionkit.decoding.kernels.simd import LANES, if_within, load, splat, store

_LARGEST_SAMPLE = 1e30


@kernel
def pick_channels(values: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    leading = 0
    while leading < len(columns) and columns[leading] == leading:
        leading += 1
    for t in range(len(values)):
        for c in range(leading):
            out[t, c] = values[t, c]
        for c in range(leading, len(columns)):
            out[t, c] = values[t, columns[c]]


@kernel
def clean_channels(
    x: np.ndarray, hop: int, max_step: float, state: np.ndarray, activity: np.ndarray, broken: np.ndarray
) -> None:
    """Rebuild each channel from its steps, leaving out those that no brain makes.

    One rule thus keeps DC offsets, spikes and NaNs out of the filters, which would ring or never recover.
    """
    zero, limit = splat(0.0), splat(max_step)
    for h in range(len(activity)):
        for c in range(0, x.shape[1], LANES):
            last, level, moved, faults = load(state, (0, c)), load(state, (1, c)), zero, zero
            for t in range(h * hop, (h + 1) * hop):
                value = load(x, (t, c))
                step = value - last
                faults = faults + if_within(step, limit, zero, splat(1.0))
                step = if_within(step, limit, step, zero)
                last = if_within(value, splat(_LARGEST_SAMPLE), value, last)
                level = level + step
                moved = moved + step * step
                store(x, (t, c), level)
            store(state, (0, c), last)
            store(state, (1, c), level)
            store(activity, (h, c), moved)
            store(broken, (h, c), faults)


@kernel
def run_filter(x: np.ndarray, sos: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
    """Second-order sections in transposed direct form II. `state` is sections × 2 × channels."""
    count = len(sos)
    for c in range(0, x.shape[1], LANES):
        for s in range(0, count, 2):
            # Two sections at once hide each other's latency, and their state stays in registers.
            source, paired, n = x if s == 0 else out, s + 1 < count, min(s + 1, count - 1)
            b0, b1, b2 = splat(sos[s, 0]), splat(sos[s, 1]), splat(sos[s, 2])
            d0, d1, d2 = splat(sos[n, 0]), splat(sos[n, 1]), splat(sos[n, 2])
            a1, a2, c1, c2 = splat(sos[s, 4]), splat(sos[s, 5]), splat(sos[n, 4]), splat(sos[n, 5])
            u0, u1 = load(state, (s, 0, c)), load(state, (s, 1, c))
            v0, v1 = load(state, (n, 0, c)), load(state, (n, 1, c))
            for t in range(len(x)):
                value = load(source, (t, c))
                result = b0 * value + u0
                u0 = (b1 * value + u1) - a1 * result
                u1 = b2 * value - a2 * result
                if paired:
                    value = result
                    result = d0 * value + v0
                    v0 = (d1 * value + v1) - c1 * result
                    v1 = d2 * value - c2 * result
                store(out, (t, c), result)
            store(state, (n, 0, c), v0)
            store(state, (n, 1, c), v1)
            store(state, (s, 0, c), u0)
            store(state, (s, 1, c), u1)
