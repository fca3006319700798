"""Finding bad electrodes in a second's covariance, and doing without them.

The precision is the inverse of the usual covariance. Its row for
a channel gives that channel's regression on the others.
"""

import math

import numpy as np

from sessionkit.decoding.adaptation.whitening import TINY, transpose
from sessionkit.decoding.kernels.arithmetic import product
from sessionkit.decoding.kernels.cache import kernel

_FLAT_RATIO = 0.01
_LEAST_POWER_LEFT = 0.05


@kernel
def median_of(values: np.ndarray, count: int) -> float:
    """Of the first `count`, which it sorts."""
    for i in range(1, count):
        value, j = values[i], i
        while j and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return 0.5 * (values[(count - 1) // 2] + values[count // 2])


@kernel
def find_precision(whitener: np.ndarray, out: np.ndarray, scratch: np.ndarray) -> None:
    transpose(whitener, scratch)
    product(whitener, scratch, out)


@kernel
def repair(
    seen: np.ndarray,
    covariance: np.ndarray,
    precision: np.ndarray,
    suspicion: np.ndarray,
    bads: np.ndarray,
    evidence: np.ndarray,
    rows: np.ndarray,
    scratch: np.ndarray,
) -> tuple[float, float]:
    """Mark bad channels in `bads`, worst first, and put the others' prediction of them into `seen`.

    Returns this second's power over the usual: in the typical channel, and over all whitened directions.
    """
    n = len(seen)
    ratios, unexplained, order = np.empty(n), np.empty(n), np.empty(n, dtype=np.int64)
    for c in range(n):
        ratios[c] = seen[c, c] / (covariance[c, c] + TINY)
    level = median_of(ratios, n)
    count = 0
    for c in range(n):
        bads[c] = bads[c] or seen[c, c] < _FLAT_RATIO * level * covariance[c, c]
        if bads[c]:
            order[count], unexplained[count] = c, _set_aside(precision, c, rows[count])
            count += 1
    while True:
        product(precision, seen, scratch)
        worst, worst_ratio, kept, size = 0, 0.0, 0, 0.0
        for c in range(n):
            if not bads[c]:
                surprise = 0.0
                for j in range(n):
                    surprise += scratch[c, j] * precision[c, j]
                ratios[kept] = surprise / precision[c, c]
                if ratios[kept] * suspicion[c] > worst_ratio:
                    worst, worst_ratio = c, ratios[kept] * suspicion[c]
                kept, size = kept + 1, size + scratch[c, c]
        if 4 * (count + 1) > n or worst_ratio <= max(median_of(ratios, kept), level):
            break
        bads[worst] = True
        order[count], unexplained[count] = worst, _set_aside(precision, worst, rows[count])
        count += 1
    for index in range(count - 1, -1, -1):
        c = order[index]
        _predict_channel(seen, c, rows[index], unexplained[index] * level, evidence[c], ratios)
    for c in range(n):
        for k in range(0 if bads[c] else evidence.shape[1]):
            evidence[c, k] = 0.0
    return level, size / max(kept, 1)


@kernel
def _predict_channel(
    seen: np.ndarray,
    channel: int,
    row: np.ndarray,
    unexplained: float,
    evidence: np.ndarray,
    shared: np.ndarray,
) -> None:
    """`evidence` sums seconds, the channel's power, its covariance with its prediction, and that one's power."""
    n, predicted = len(seen), 0.0
    row[channel] = 0.0
    for i in range(n):
        shared[i] = 0.0
        for j in range(n):
            shared[i] -= seen[i, j] * row[j]
        predicted -= row[i] * shared[i]
    for k, value in enumerate((1.0, seen[channel, channel], shared[channel], predicted)):
        evidence[k] += value
    for i in range(n):
        seen[i, channel] = seen[channel, i] = shared[i]
    seen[channel, channel] = predicted + unexplained


@kernel
def fold_bads(
    current: np.ndarray,
    whitener: np.ndarray,
    bads: np.ndarray,
    fixed: np.ndarray,
    precision: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Make the filters do without the channels set aside, yet expect the same power as before."""
    count = 0
    for c in range(len(bads)):
        count += bads[c]
    if not count:
        return
    whole, left = np.empty(fixed.shape[1]), np.empty(fixed.shape[1])
    for f in range(len(whole)):
        whole[f] = TINY
        for i in range(len(fixed)):
            whole[f] += fixed[i, f] * fixed[i, f]
        left[f] = whole[f]
    find_precision(whitener, precision, scratch)
    for c in range(len(bads)):
        if bads[c]:
            _do_without(current, c, scratch[0], _set_aside(precision, c, scratch[0]), left)
    for f in range(len(whole)):
        boost = math.sqrt(whole[f] / max(left[f], _LEAST_POWER_LEFT * whole[f]))
        for i in range(len(current)):
            current[i, f] = 0.0 if bads[i] else current[i, f] * boost


@kernel
def _set_aside(precision: np.ndarray, channel: int, row: np.ndarray) -> float:
    """Take a channel out of `precision`. Returns the variance that the others leave unexplained in it.

    `row` gets the weights that give that unexplained part: 1 for the channel, less its regression on the rest.
    """
    pivot = precision[channel, channel]
    for j in range(len(precision)):
        row[j] = precision[channel, j] / pivot
    for i in range(len(precision)):
        for j in range(len(precision)):
            precision[i, j] -= pivot * row[i] * row[j]
    return 1.0 / pivot


@kernel
def _do_without(
    filters: np.ndarray, channel: int, row: np.ndarray, unexplained: float, left: np.ndarray
) -> None:
    """Let the filters take a channel's best guess from the others. `left` loses the power that this costs."""
    for f in range(filters.shape[1]):
        weight = filters[channel, f]
        left[f] -= weight * weight * unexplained
        for i in range(len(filters)):
            filters[i, f] -= weight * row[i]
