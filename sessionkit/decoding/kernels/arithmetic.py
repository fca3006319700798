"""Logarithm, exponential and matrix product, built from + − × ÷ in a fixed order."""

import math
from typing import Any

import numpy as np

from sessionkit.decoding.kernels.cache import kernel
from sessionkit.decoding.kernels.simd import LANES, load, splat, split, store

_LN2 = 0.6931471805599453
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10


@kernel
def log(value: Any) -> Any:
    """Of each lane, by ln m = 2 artanh((m − 1)/(m + 1))."""
    mantissa, exponent = split(value)
    ratio = (mantissa - splat(1.0)) / (mantissa + splat(1.0))
    square = ratio * ratio
    series = splat(0.0)
    for term in range(10, -1, -1):
        series = series * square + splat(2.0 / (2 * term + 1))
    return exponent * splat(_LN2) + ratio * series


@kernel
def exp(value: float) -> float:
    """Of a value that is at most 0. Below −700 it is 0."""
    if not value > -700.0:
        return 0.0
    doublings = math.floor(value / _LN2 + 0.5)
    rest = (value - doublings * _LN2_HIGH) - doublings * _LN2_LOW
    series = 1.0
    for term in range(13, 0, -1):
        series = 1.0 + series * (rest * (1.0 / term))
    return math.ldexp(series, doublings)


@kernel
def product(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """`out` = `left` · `right`, using as many of left's columns as `right` has rows."""
    rows, last = out.shape[0], out.shape[0] - 1
    for top in range(0, rows, 4):
        # Four rows at once hide the adder's latency. Past the end, the last row is merely done again.
        r0, r1, r2, r3 = top, min(top + 1, last), min(top + 2, last), min(top + 3, last)
        for column in range(0, out.shape[1], LANES):
            s0 = s1 = s2 = s3 = splat(0.0)
            for k in range(right.shape[0]):
                factor = load(right, (k, column))
                s0 = s0 + splat(left[r0, k]) * factor
                s1 = s1 + splat(left[r1, k]) * factor
                s2 = s2 + splat(left[r2, k]) * factor
                s3 = s3 + splat(left[r3, k]) * factor
            store(out, (r0, column), s0)
            store(out, (r1, column), s1)
            store(out, (r2, column), s2)
            store(out, (r3, column), s3)
