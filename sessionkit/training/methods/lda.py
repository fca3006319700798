"""Linear discriminant analysis with analytic shrinkage."""

import numpy as np

from sessionkit.training.methods.csp import shrunk


def fit_lda(
    features: np.ndarray, labels: np.ndarray, counts: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Weights (features × classes) and bias, whose softmax gives the probabilities. Classes count equally.

    `counts` says how much each row counts within its class. Without them,
    this is what scikit-learn's LDA gives with `solver="lsqr"` and `shrinkage="auto"`, and a test holds it to
    that. Its checks take several times as long as the arithmetic, and a screening fits thousands.
    """
    from scipy.linalg import lstsq

    groups = [features[labels == label] for label in np.unique(labels)]
    means, prior = np.array([group.cumsum(axis=0)[-1] / len(group) for group in groups]), 1 / len(groups)
    if counts is not None:
        for index, label in enumerate(np.unique(labels)):
            shares = counts[labels == label] / counts[labels == label].mean()
            means[index] = shares @ groups[index] / len(shares)
            groups[index] = (groups[index] - means[index]) * np.sqrt(shares)[:, None]
    weights = lstsq(sum(prior * _shrunk_covariance(group) for group in groups), means.T)[0]
    bias = -0.5 * np.diag(means @ weights) + np.log(prior)
    if len(groups) == 2:
        halves = np.array([-0.5, 0.5])
        return np.diff(weights) * halves, np.diff(bias) * halves
    return np.ascontiguousarray(weights), bias


def _shrunk_covariance(features: np.ndarray) -> np.ndarray:
    """Of one class. Its correlations are shrunk toward none by the share of Ledoit and Wolf (2004)."""
    count, size = features.shape
    centred = features - features.mean(axis=0)
    scale = np.sqrt(np.maximum(np.square(centred).sum(axis=0) - centred.sum(axis=0) ** 2 / count, 0) / count)
    scale[scale < 1e-12] = 1.0
    standard = centred / scale
    standard -= standard.mean(axis=0)
    products, squares = standard.T @ standard, np.square(standard)
    if size == 1:  # There is no correlation to shrink.
        return scale[:, None] * squares.mean() * scale
    variance, second = (squares.sum(axis=0) / count).sum(), np.square(products).sum() / count**2
    error = 1 / (size * count) * ((squares.T @ squares).sum() / count - second)
    distance = (second - 2 * (variance / size) * variance + size * (variance / size) ** 2) / size
    share = min(error, distance) / distance if distance > 0 else 0.0
    return scale[:, None] * shrunk(products / count, share) * scale


def softmax(scores: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    powers = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return powers / powers.sum(axis=-1, keepdims=True)
