"""Spatial filters from a classifier in the tangent space (Xu, Grosse-Wentrup and Jayaram 2020)."""

import numpy as np

from sessionkit.training.csp import shrunk

_SHRINKAGE = 0.05
_RIDGE = 1.0


def logarithms(covariances: np.ndarray) -> np.ndarray:
    """The matrix logarithm of each of (…, n, n). Of re-centred covariances, these are the tangent vectors."""
    values, vectors = np.linalg.eigh(shrunk(covariances, _SHRINKAGE))
    return (vectors * np.log(np.maximum(values, 1e-12))[..., None, :]) @ vectors.swapaxes(-1, -2)


def tangent_filters(logs: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """Bands × n × filters, from trials × bands × n × n: the leading eigenvectors of each class's weights."""
    classes = np.unique(labels)
    targets = (labels[:, None] == classes).astype(float)
    targets = targets / targets.sum(axis=0)
    targets -= targets.mean(axis=1, keepdims=True)
    vectors = logs.reshape(len(logs), -1)
    vectors = vectors - vectors.mean(axis=0)
    gram = vectors @ vectors.T
    dual = np.linalg.solve(gram + (_RIDGE * np.trace(gram) / len(gram) + 1e-12) * np.eye(len(gram)), targets)
    weights = (dual.T @ vectors).reshape(-1, *logs.shape[1:])[: 1 if len(classes) == 2 else None]
    values, filters = np.linalg.eigh(weights)
    leading = np.argsort(-np.abs(values), axis=-1)[..., None, :count]
    return np.concatenate(list(np.take_along_axis(filters, leading, axis=-1)), axis=-1)
