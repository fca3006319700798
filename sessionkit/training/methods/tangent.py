"""Spatial filters from a classifier in the tangent space (Xu, Grosse-Wentrup and Jayaram 2020)."""

import numpy as np

from sessionkit.decoding.pipeline import TrainingSettings
from sessionkit.training.methods.csp import shrunk
from sessionkit.training.threads import in_parallel

_SHRINKAGE = 0.05
RIDGE = 1.0
"""In units of a trial's mean squared length."""
_DISTANT_WEIGHT = 0.5
_AT_ONCE = 32


def logarithms(covariances: np.ndarray) -> np.ndarray:
    """The matrix logarithm of each of (…, n, n). Of re-centred covariances, these are the tangent vectors."""
    values, vectors = np.linalg.eigh(shrunk(covariances, _SHRINKAGE))
    return (vectors * np.log(np.maximum(values, 1e-12))[..., None, :]) @ vectors.swapaxes(-1, -2)


def matrix_power(matrices: np.ndarray, power: float) -> np.ndarray:
    """Of each of (…, n, n), which are symmetric and have no negative eigenvalue."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, 1e-9 * values[..., -1:] + 1e-300)
    return (vectors * values[..., None, :] ** power) @ vectors.swapaxes(-1, -2)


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


class TangentSpace:
    """Trials as vectors, from their covariances (trials × bands × n × n) and that of the plain signals.

    Nothing here knows a label, so all folds can share it.
    """

    def __init__(self, epochs: np.ndarray, covariance: np.ndarray, settings: TrainingSettings) -> None:
        self._prior, self._shape = nearness(covariance), epochs.shape[1:]
        # A rhythm does not end at a band's edge, so neighbouring bands share what they learn.
        bands = np.arange(epochs.shape[1])
        self._coupling = matrix_power(settings.band_coupling ** np.abs(bands[:, None] - bands), 0.5)
        logs = np.concatenate(in_parallel(logarithms, np.array_split(epochs, -(-len(epochs) // _AT_ONCE))))
        logs -= logs.mean(axis=0)
        if settings.max_trial_ratio:
            lengths = np.sqrt(np.einsum("tbij,tbij->tb", logs, logs)) + 1e-300
            logs *= np.minimum(1.0, settings.max_trial_ratio * np.median(lengths, axis=0) / lengths)[
                ..., None, None
            ]
        logs *= self._prior
        self._vectors = (self._coupling @ logs.reshape(*logs.shape[:2], -1)).reshape(len(logs), -1)
        self.gram = self._vectors @ self._vectors.T

    def filters(
        self, chosen: np.ndarray, labels: np.ndarray, weights: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """By ridge regression on the chosen trials: the leading eigenvectors of each class's coefficients.

        Returns the filters (bands × n × filters), and features × classes weights that sum their log powers to
        one score a class. With so few trials, that leaves LDA far less to overfit than all the features would.
        """
        classes, shares = np.unique(labels), weights / weights.sum()
        targets = (labels[:, None] == classes).astype(float)
        targets = targets / (weights @ targets)
        targets -= targets.mean(axis=1, keepdims=True)
        gram = self.gram[np.ix_(chosen, chosen)]
        gram = gram - shares @ gram
        gram -= (gram @ shares)[:, None]
        dual = np.zeros((len(self.gram), len(classes)))
        dual[chosen] = np.linalg.solve(
            gram + np.diag((RIDGE * gram.diagonal().mean() + 1e-12) / weights), targets
        )
        dual[chosen] -= shares[:, None] * dual.sum(axis=0)
        found = (dual.T[: 1 if len(classes) == 2 else None] @ self._vectors).reshape(
            -1, len(self._coupling), self._prior[0].size
        )
        values, filters = np.linalg.eigh((self._coupling @ found).reshape(-1, *self._shape) * self._prior)
        leading = np.argsort(-np.abs(values), axis=-1)[..., :count]
        values = np.take_along_axis(values, leading, axis=-1)
        # Squared, since the small eigenvalues are mostly noise.
        sums = np.einsum("cbk,cd->bckd", values * np.abs(values), np.eye(len(values))).reshape(
            -1, len(values)
        )
        filters = np.concatenate(list(np.take_along_axis(filters, leading[..., None, :], axis=-1)), axis=-1)
        return filters, sums / np.maximum(np.abs(sums).sum(axis=0), 1e-300)
