"""Spatial filters from a classifier in the tangent space (Xu, Grosse-Wentrup and Jayaram 2020)."""

import numpy as np

from sessionkit.training.methods.csp import shrunk

_SHRINKAGE = 0.05
_RIDGE = 1.0
_DISTANT_WEIGHT = 0.5


def logarithms(covariances: np.ndarray) -> np.ndarray:
    """The matrix logarithm of each of (…, n, n). Of re-centred covariances, these are the tangent vectors."""
    values, vectors = np.linalg.eigh(shrunk(covariances, _SHRINKAGE))
    return (vectors * np.log(np.maximum(values, 1e-12))[..., None, :]) @ vectors.swapaxes(-1, -2)


def nearness(covariance: np.ndarray) -> np.ndarray:
    """Bands × n × n: how much each entry of a tangent vector should count, from the plain signals' covariance.

    A rhythm's source is local, so neighbouring channels tell more than distant ones. Neighbours are those
    that correlate under an average reference, which needs no channel names.
    """
    n = covariance.shape[-1]
    centring = np.eye(n) - 1 / n
    local = centring @ covariance @ centring
    sizes = np.sqrt(np.maximum(np.einsum("bii->bi", local), 1e-30))
    return _DISTANT_WEIGHT + (1 - _DISTANT_WEIGHT) * np.clip(local / sizes[:, None] / sizes[:, :, None], 0, 1)


def tangent_filters(
    logs: np.ndarray, labels: np.ndarray, prior: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """From trials × bands × n × n, by ridge regression: the leading eigenvectors of each class's weights.

    Returns the filters (bands × n × filters), and features × classes weights that sum their log powers to
    one score a class. With so few trials, that leaves LDA far less to overfit than all the features would.
    """
    classes = np.unique(labels)
    targets = (labels[:, None] == classes).astype(float)
    targets = targets / targets.sum(axis=0)
    targets -= targets.mean(axis=1, keepdims=True)
    vectors = (logs * prior).reshape(len(logs), -1)
    vectors = vectors - vectors.mean(axis=0)
    gram = vectors @ vectors.T
    dual = np.linalg.solve(gram + (_RIDGE * np.trace(gram) / len(gram) + 1e-12) * np.eye(len(gram)), targets)
    weights = (dual.T @ vectors).reshape(-1, *logs.shape[1:])[: 1 if len(classes) == 2 else None] * prior
    values, filters = np.linalg.eigh(weights)
    leading = np.argsort(-np.abs(values), axis=-1)[..., :count]
    values = np.take_along_axis(values, leading, axis=-1)
    # Squared, since the small eigenvalues are mostly noise.
    sums = np.einsum("cbk,cd->bckd", values * np.abs(values), np.eye(len(values))).reshape(-1, len(values))
    filters = np.concatenate(list(np.take_along_axis(filters, leading[..., None, :], axis=-1)), axis=-1)
    return filters, sums / np.maximum(np.abs(sums).sum(axis=0), 1e-300)
