"""The matrix work behind re-centring, in a fixed order. Square matrices are n × padded(n)."""

import math

import numpy as np

from sessionkit.decoding.kernels.arithmetic import product
from sessionkit.decoding.kernels.cache import kernel
from sessionkit.decoding.kernels.simd import LANES, load, splat, store

TINY = 1e-12
SCRATCH = 4
"""How many square matrices of scratch space these functions need."""


@kernel
def blend(target: np.ndarray, keep: float, other: np.ndarray, take: float) -> None:
    """`target` = keep · target + take · other."""
    for i in range(len(target)):
        for j in range(0, target.shape[1], LANES):
            store(target, (i, j), splat(keep) * load(target, (i, j)) + splat(take) * load(other, (i, j)))


@kernel
def transpose(matrix: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(out)):
        for i in range(len(matrix)):
            out[j, i] = matrix[i, j]


@kernel
def find_whitener(covariance: np.ndarray, shrinkage: float, out: np.ndarray, scratch: np.ndarray) -> None:
    """D^(−1/2) · C^(−1/2), for the variances D and the shrunk correlations C: signals · `out` are white.

    Going through the correlations makes it blind to each channel's own gain.
    """
    n = len(covariance)
    root, step, spare, scales = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(n):
        scales[0, i] = 1.0 / math.sqrt(covariance[i, i] + TINY)
    bound = 1.0
    for i in range(n):
        row_sum = 0.0
        for j in range(n):
            root[i, j] = (
                1.0 if i == j else (1.0 - shrinkage) * covariance[i, j] * (scales[0, i] * scales[0, j])
            )
            out[i, j] = 1.0 if i == j else 0.0
            row_sum += abs(root[i, j])
        bound = max(bound, row_sum)
    blend(root, 1.0 / bound, root, 0.0)
    # Newton–Schulz, with each step stretched by what is known of the least eigenvalue (Chen and Chow 2014).
    least = math.sqrt(shrinkage / bound)
    while least < 1.0 - 1e-7:
        stretch = math.sqrt(3.0 / (1.0 + least + least * least))
        product(out, root, step)
        blend(step, -0.5 * stretch * stretch * stretch, step, 0.0)
        for i in range(n):
            step[i, i] += 1.5 * stretch
        product(root, step, spare)
        root, spare = spare, root
        product(step, out, spare)
        blend(out, 0.0, spare, 1.0)
        least = 0.5 * stretch * least * (3.0 - stretch * stretch * least * least)
    for i in range(n):
        factor = scales[0, i] / math.sqrt(bound)
        for j in range(n):
            out[i, j] *= factor
