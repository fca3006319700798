"""Spatial filters and LDA on a set of examples, and their cross-validation by whole trials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.decoding.classifier import POWER_FLOOR
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.training.csp import csp_filters
from sessionkit.training.examples import Example, moments
from sessionkit.training.lda import fit_lda
from sessionkit.training.tangent import logarithms, nearness, tangent_filters


@dataclass(frozen=True, eq=False)
class Classifier:
    filters: np.ndarray
    weights: np.ndarray
    bias: np.ndarray


class TrainingSet:
    """`labels` are class indices, and `covariance` is that of the plain signals."""

    def __init__(
        self, examples: Sequence[Example], labels: np.ndarray, covariance: np.ndarray, pipeline: Pipeline
    ) -> None:
        self.labels, self._settings = labels, pipeline.training
        self._prior = nearness(covariance)
        self.moments = np.array(moments(pipeline))
        self.valid = np.array([example.valid for example in examples])
        self.epochs = np.array([example.epoch for example in examples])
        # Bands first, and each covariance flat: a fold's features are then one matrix product a band.
        self._windows = np.stack(
            [e.windows.reshape(*e.windows.shape[:2], -1).swapaxes(0, 1) for e in examples], axis=1
        )
        self._fitted_on = self.valid & np.isin(self.moments, self._settings.feature_times_s)
        self._logs = logarithms(self.epochs) if self._settings.method == "tangent" else None

    def features(self, filters: np.ndarray) -> np.ndarray:
        """Trials × moments × features."""
        outer = np.einsum("bif,bjf->bijf", filters, filters).reshape(len(filters), -1, filters.shape[2])
        powers = [
            band.reshape(-1, band.shape[2]) @ forms for band, forms in zip(self._windows, outer, strict=True)
        ]
        return np.log(np.maximum(np.hstack(powers), 0.0) + POWER_FLOOR).reshape(*self.valid.shape, -1)

    def fit(self, chosen: np.ndarray) -> tuple[Classifier, np.ndarray]:
        """A classifier from the chosen trials, and its scores for all: trials × moments × classes."""
        filters, sums = self._filters(chosen)
        features, used = self.features(filters) @ sums, self._fitted_on[chosen]
        labels = np.broadcast_to(self.labels[chosen, None], used.shape)
        weights, bias = fit_lda(features[chosen][used], labels[used])
        return Classifier(filters, sums @ weights, bias), features @ weights + bias

    def cross_validate(self) -> np.ndarray:
        """Repeats × trials × moments × classes: scores from classifiers that never saw the trial."""
        from sklearn.model_selection import RepeatedStratifiedKFold

        counts, repeats = np.bincount(self.labels), self._settings.repeats
        folds = min(self._settings.folds, int(counts.min()))
        scores = np.empty((repeats, *self.valid.shape, len(counts)))
        splits = RepeatedStratifiedKFold(n_splits=folds, n_repeats=repeats, random_state=0)
        for number, (seen, unseen) in enumerate(splits.split(self.labels, self.labels)):
            scores[number // folds, unseen] = self.fit(seen)[1][unseen]
        return scores

    def _filters(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The filters, and the matrix that takes their features to what the LDA sees."""
        labels, count = self.labels[chosen], self._settings.filters
        _, bands, signals, _ = self.epochs.shape
        if self._logs is not None:
            return tangent_filters(self._logs[chosen], labels, self._prior, count)
        if self._settings.method == "csp":
            filters = np.array(
                [csp_filters(self.epochs[chosen, band], labels, count) for band in range(bands)]
            )
        else:
            filters = np.array([np.eye(signals)] * bands)
        return filters, np.eye(bands * filters.shape[2])
