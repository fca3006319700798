"""How much information a run of choices moved."""

import math
from collections.abc import Sequence


def wolpaw_bits(hit_rate: float, classes: int = 2) -> float:
    """Bits per trial: log₂N + P·log₂P + (1 − P)·log₂((1 − P)/(N − 1)) (Wolpaw).

    The formula rises again below chance, where a user has moved nothing that they meant to: that gives 0.
    """
    if hit_rate <= 1 / classes:
        return 0.0
    miss_rate = 1 - hit_rate
    missed = miss_rate * math.log2(miss_rate / (classes - 1)) if miss_rate > 0 else 0.0
    return max(0.0, math.log2(classes) + hit_rate * math.log2(hit_rate) + missed)


def mutual_information_bits(confusion: Sequence[Sequence[float]]) -> float:
    """Bits per trial between goal (rows) and outcome (columns), from a table of counts."""
    rows = [sum(row) for row in confusion]
    columns = [sum(column) for column in zip(*confusion, strict=True)]
    total = sum(rows)
    terms = (
        count / total * math.log2(count * total / (rows[i] * columns[j]))
        for i, row in enumerate(confusion)
        for j, count in enumerate(row)
        if count
    )
    return max(0.0, float(sum(terms)))


def bits_per_minute(bits: float, trial_s: float) -> float:
    return bits * 60 / trial_s
