"""The kernel that corrects a classifier by the trials of a run."""

import math

import numpy as np

from sessionkit.decoding.kernels.arithmetic import exp
from sessionkit.decoding.kernels.cache import kernel

_STEPS = 30
_CURVATURE = 0.5
"""The log loss never bends more than this (Böhning 1992), so each step gains, and one factor serves them all."""


@kernel
def fit_correction(
    features: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    spread: float,
    trust: float,
) -> None:
    """Move `weights` and `bias` by logistic regression on trials × features, with their old values as the prior.

    Beforehand, a trial's scores are expected to be off by `spread`. The fit has a free offset for each class,
    which is then dropped: it would only learn which class has been cued more often. In its place, the
    share `trust` of the trials' mean score is taken away, which needs no label.
    """
    count, size, classes = features.shape[0], features.shape[1], len(bias)
    centred, mean = features.copy(), np.zeros(size)
    _centre(centred, mean)
    gram, total = np.empty((count, count)), 1e-300
    for i in range(count):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = _dot(centred[i], centred[j])
        total += gram[i, i]
    scale = spread * spread * count / total
    factor = _cholesky(gram, scale, 1.0 / _CURVATURE)
    old, change, duals = np.empty((classes, count)), np.zeros((classes, count)), np.zeros((classes, count))
    for c in range(classes):
        for i in range(count):
            old[c, i] = _dot(centred[i], weights[:, c])
    for _ in range(_STEPS):
        _working_scores(old, change, labels)
        for c in range(classes):
            offset = 0.0
            for i in range(count):
                offset += change[c, i] / count
            for i in range(count):
                duals[c, i] = change[c, i] - offset
            _solve(factor, duals[c])
            for i in range(count):
                change[c, i] = offset + scale * _dot(gram[i], duals[c])
    for c in range(classes):
        middle = (1.0 - trust) * (_dot(mean, weights[:, c]) + bias[c])
        for f in range(size):
            weights[f, c] += scale * _dot(centred[:, f], duals[c])
        bias[c] = middle - _dot(mean, weights[:, c])


@kernel
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@kernel
def _centre(rows: np.ndarray, mean: np.ndarray) -> None:
    for f in range(len(mean)):
        for i in range(len(rows)):
            mean[f] += rows[i, f] / len(rows)
        for i in range(len(rows)):
            rows[i, f] -= mean[f]


@kernel
def _working_scores(old: np.ndarray, change: np.ndarray, labels: np.ndarray) -> None:
    """Add to `change` each trial's error under the scores `old` + `change`, over the curvature."""
    powers = np.empty(len(old))
    for i in range(len(labels)):
        top, total = -math.inf, 0.0
        for c in range(len(old)):
            top = max(top, old[c, i] + change[c, i])
        for c in range(len(old)):
            powers[c] = exp(old[c, i] + change[c, i] - top)
            total += powers[c]
        for c in range(len(old)):
            change[c, i] += ((1.0 if labels[i] == c else 0.0) - powers[c] / total) / _CURVATURE


@kernel
def _cholesky(gram: np.ndarray, scale: float, ridge: float) -> np.ndarray:
    """The lower factor of scale · gram + ridge · I."""
    factor = np.zeros(gram.shape)
    for i in range(len(gram)):
        for j in range(i + 1):
            left = scale * gram[i, j] - _dot(factor[i, :j], factor[j, :j])
            factor[i, j] = math.sqrt(left + ridge) if i == j else left / factor[j, j]
    return factor


@kernel
def _solve(factor: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = (values[i] - _dot(factor[i, :i], values[:i])) / factor[i, i]
    for i in range(len(values) - 1, -1, -1):
        values[i] = (values[i] - _dot(factor[i + 1 :, i], values[i + 1 :])) / factor[i, i]
