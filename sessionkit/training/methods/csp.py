"""Common spatial patterns with shrinkage (Ramoser, Müller-Gerking and Pfurtscheller 2000; Lotte and Guan 2011)."""

from itertools import combinations

import numpy as np

from sessionkit.decoding.kernels.classifier import POWER_FLOOR

_OBSERVATIONS = 32
"""Independent ones in a trial: twice its length times the band's width. Samples would count too many."""


def shrunk(covariances: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    """Each of (…, n, n) moved by `share` toward its mean variance times the identity."""
    n = covariances.shape[-1]
    mean_variance = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] / n
    return (1 - share) * covariances + share * mean_variance * np.eye(n)


def class_covariance(covariances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of trials × n × n, with oracle approximating shrinkage (Chen et al. 2010)."""
    mean, count = np.average(covariances, 0, weights), _OBSERVATIONS * weights.sum()
    squares, trace_squared = np.square(mean).sum(), np.trace(mean) ** 2
    spread = max(squares - trace_squared / len(mean), 1e-300)
    return shrunk(mean, min(1.0, float((squares + trace_squared) / (count + 1) / spread)))


def pair_filters(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """n × count: the w of first · w = λ (first + second) · w, half for the largest λ and half for the smallest."""
    from scipy.linalg import eigh

    total = first + second
    _, vectors = eigh(first, total + np.eye(len(total)) * (1e-12 * np.trace(total) + 1e-300))
    count = min(count, len(total))
    return np.hstack([vectors[:, ::-1][:, : count - count // 2], vectors[:, : count // 2]])


def csp_filters(
    covariances: np.ndarray, labels: np.ndarray, count: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """Bands × n × filters, from trials × bands × n × n. Each pair of classes in turn gets `count` of them."""
    filters, weights = [], np.ones(len(labels)) if weights is None else weights
    for band in covariances.swapaxes(0, 1):
        means = [
            class_covariance(band[labels == label], weights[labels == label]) for label in np.unique(labels)
        ]
        filters.append(np.hstack([pair_filters(*pair, count) for pair in combinations(means, 2)]))
    return np.array(filters)


def covariance_of(signals: np.ndarray) -> np.ndarray:
    """… × n × n, from … × n × samples of band-passed signals."""
    values = signals.astype(float, copy=False)
    return values @ values.swapaxes(-1, -2) / values.shape[-1]


def triangles(covariances: np.ndarray) -> np.ndarray:
    """Each of … × n × n as the row of its upper triangle, which halves the memory and the work."""
    n = covariances.shape[-1]
    return covariances.reshape(*covariances.shape[:-2], -1).take(np.flatnonzero(np.tri(n).T), axis=-1)


def log_powers(covariances: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """The features ln(wᵀ · C · w), as … × features, from the `triangles` of bands × … and bands × n × filters.

    That is one matrix product for each band.
    """
    forms = triangles(np.einsum("bif,bjf->bfij", filters, filters) * (2 - np.eye(filters.shape[1])))
    powers = [band.reshape(-1, own.shape[1]) @ own.T for band, own in zip(covariances, forms, strict=True)]
    return np.log(np.maximum(np.hstack(powers), 0.0) + POWER_FLOOR).reshape(*covariances.shape[1:-1], -1)
