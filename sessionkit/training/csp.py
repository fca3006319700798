"""Common spatial patterns with shrinkage (Ramoser, Müller-Gerking and Pfurtscheller 2000; Lotte and Guan 2011)."""

from itertools import combinations

import numpy as np

_LEAST_SHRINKAGE = 1e-6


def shrunk(covariances: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    """Each of (…, n, n) moved by `share` toward its mean variance times the identity."""
    n = covariances.shape[-1]
    mean_variance = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] / n
    return (1 - share) * covariances + share * mean_variance * np.eye(n)


def class_covariance(covariances: np.ndarray) -> np.ndarray:
    """The mean of trials × n × n, shrunk by Ledoit and Wolf's rule.

    Trials are the independent observations here. Band-passed samples are not, and would hardly shrink it.
    """
    mean = covariances.mean(axis=0)
    distance = np.square(mean - shrunk(mean, 1.0)).sum()
    noise = np.square(covariances - mean).sum() / len(covariances) ** 2
    return shrunk(mean, float(np.clip(noise / max(distance, 1e-300), _LEAST_SHRINKAGE, 1.0)))


def pair_filters(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """n × count: the w of first · w = λ (first + second) · w, half for the largest λ and half for the smallest."""
    from scipy.linalg import eigh

    total = first + second
    _, vectors = eigh(first, total + np.eye(len(total)) * (1e-12 * np.trace(total) + 1e-300))
    count = min(count, len(total))
    return np.hstack([vectors[:, ::-1][:, : count - count // 2], vectors[:, : count // 2]])


def csp_filters(covariances: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """`count` filters for each pair of classes, side by side, from trials × n × n."""
    means = [class_covariance(covariances[labels == label]) for label in np.unique(labels)]
    return np.hstack([pair_filters(first, second, count) for first, second in combinations(means, 2)])
