"""How much a group of earlier trials should count, judged by how well it predicts today's.

Ridge regression is a Gaussian process, so it gives the probability of today's labels for each weight of the
earlier trials. The weights are averaged by that probability, since twenty trials are too few to pick one.
"""

from itertools import combinations

import numpy as np

from sessionkit.training.methods.tangent import RIDGE

_WEIGHTS = np.array([0.0, 0.05, 0.2, 0.5, 1.0])
_PRIOR = np.array([4.0, 1.0, 1.0, 1.0, 1.0])
"""Before the evidence, it is as likely as not that the earlier trials are of no use."""
_PULL = 2 * _WEIGHTS / (1 + _WEIGHTS)
"""How far a trial of each weight moves the ridge regression, beside one of today."""


class Transfer:
    """What the `earlier` trials say of `today`'s. Both are indices into `gram` and `labels`.

    Its methods take the mask of those of today's trials whose labels may be looked at.
    """

    def __init__(self, gram: np.ndarray, labels: np.ndarray, earlier: np.ndarray, today: np.ndarray) -> None:
        targets = (labels[:, None] == np.arange(labels.max() + 1)) - 1 / (labels.max() + 1)
        gram = gram / (gram.diagonal().mean() + 1e-300)
        values, vectors = np.linalg.eigh(gram[np.ix_(earlier, earlier)])
        across, taught = gram[np.ix_(today, earlier)] @ vectors, vectors.T @ targets[earlier]
        self._labels, self._targets, self._known = labels[today], targets[today], np.unique(labels[earlier])
        self._own = gram[np.ix_(today, today)] + RIDGE * np.eye(len(today))
        self._across, self._gains = across, [weight / (weight * values + RIDGE) for weight in _WEIGHTS]
        self._means = [(across * gain) @ taught for gain in self._gains]

    def evidence(self, seen: np.ndarray | None = None) -> np.ndarray:
        """For each of the weights from 0 to 1, the log probability of the labels, less that for a weight of 0."""
        from scipy.linalg import cho_factor, cho_solve

        seen = np.ones(len(self._own), bool) if seen is None else seen
        own, across, free = self._own[np.ix_(seen, seen)], self._across[seen], self._targets.shape[1] - 1
        found = []
        for gain, mean in zip(self._gains, self._means, strict=True):
            factor, errors = cho_factor(own - (across * gain) @ across.T), (self._targets - mean)[seen]
            misfit = (errors * cho_solve(factor, errors)).sum() + 1e-300
            found.append(-free * (len(errors) / 2 * np.log(misfit) + np.log(factor[0].diagonal()).sum()))
        return np.array(found) - found[0]

    def weight(self, seen: np.ndarray) -> float:
        """From 0 to 1. It is 0 where the earlier trials alone point the wrong way on the whole."""
        predicted = self._means[-1][seen]
        if ((predicted - predicted.mean(axis=0)) * self._targets[seen]).sum() <= 0:
            return 0.0
        evidence = self.evidence(seen)
        odds = _PRIOR * np.exp(evidence - evidence.max())
        pull = float(odds @ _PULL / odds.sum())
        return round(pull / (2 - pull), 2)

    def agreement(self) -> dict[tuple[int, int], tuple[float, int]]:
        """For each pair of classes, how today's trials correlate with what the earlier ones predict,
        and their number."""
        found = {}
        for one, other in combinations(self._known.tolist(), 2):
            pair = np.isin(self._labels, (one, other))
            predicted, truth = (
                self._means[-1][pair, one] - self._means[-1][pair, other],
                self._labels[pair] == one,
            )
            if pair.sum() > 3 and truth.std() and predicted.std():
                found[one, other] = float(np.corrcoef(predicted, truth)[0, 1]), int(pair.sum())
        return found
