"""Spatial filters and LDA on a set of examples, and their cross-validation by whole trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sessionkit.decoding.pipeline import Pipeline
from sessionkit.training.examples import CLICK_STEP_S, Example, moments
from sessionkit.training.methods.csp import csp_filters, log_powers
from sessionkit.training.methods.folds import folds_testing
from sessionkit.training.methods.lda import fit_lda
from sessionkit.training.methods.tangent import logarithms, nearness, tangent_filters
from sessionkit.training.methods.threshold import peak_span_s, peak_threshold


@dataclass(frozen=True, eq=False)
class Classifier:
    filters: np.ndarray
    weights: np.ndarray
    bias: np.ndarray


@dataclass(frozen=True, eq=False)
class HeldOut:
    """What classifiers made of trials that they never saw. The other fields are `TrainingSet`'s, for these trials."""

    scores: np.ndarray
    """Repeats × trials × moments × classes."""
    click_thresholds: np.ndarray
    """Repeats × trials. For a switch, the threshold that training would have set without the trial."""
    labels: np.ndarray
    moments: np.ndarray
    valid: np.ndarray
    fitted_on: np.ndarray

    def scaled(self, factor: float) -> "HeldOut":
        return replace(self, scores=factor * self.scores, click_thresholds=factor * self.click_thresholds)


class TrainingSet:
    """`labels` are class indices, and `covariance` is that of the plain signals."""

    def __init__(
        self, examples: Sequence[Example], labels: np.ndarray, covariance: np.ndarray, pipeline: Pipeline
    ) -> None:
        self.labels, self._pipeline, self._settings = labels, pipeline, pipeline.training
        self._prior = nearness(covariance)
        self.moments = np.array(moments(pipeline))
        self.valid = np.array([example.valid for example in examples])
        self.epochs = np.array([example.epoch for example in examples])
        self._windows = np.ascontiguousarray(np.moveaxis(np.array([e.windows for e in examples]), 2, 0))
        self.fitted_on = self.valid & np.isin(self.moments, self._settings.feature_times_s)
        self._logs = logarithms(self.epochs) if self._settings.method == "tangent" else None

    def fit(self, chosen: np.ndarray) -> tuple[Classifier, np.ndarray]:
        """A classifier from the chosen trials, and its scores for all: trials × moments × classes."""
        filters, sums = self._filters(chosen)
        features, used = log_powers(self._windows, filters) @ sums, self.fitted_on[chosen]
        labels = np.broadcast_to(self.labels[chosen, None], used.shape)
        weights, bias = fit_lda(features[chosen][used], labels[used])
        return Classifier(filters, sums @ weights, bias), features @ weights + bias

    def cross_validate(self, tested: np.ndarray) -> HeldOut:
        """`tested` says for each trial whether it is scored. The others only ever train."""
        repeats, classes = self._settings.repeats, self.labels.max() + 1
        folds = folds_testing(self.labels, tested, self._settings.folds, repeats)
        scores = np.zeros((repeats, *self.valid.shape, classes))
        thresholds = np.zeros(scores.shape[:2])
        for number, (seen, unseen) in enumerate(folds):
            own, place = self.fit(seen)[1], (number * repeats // len(folds), unseen)
            scores[place] = own[unseen]
            if self._pipeline.kind.clicks:
                outputs = np.where(self.valid, own[..., 0] - own[..., 1], -np.inf)[seen][
                    self.labels[seen] == 0
                ]
                first_s, last_s = peak_span_s(self._pipeline, CLICK_STEP_S)
                peaks = outputs[:, (self.moments > first_s) & (self.moments <= last_s)].max(axis=1)
                thresholds[place] = peak_threshold(peaks[np.isfinite(peaks)], self._pipeline)
        return HeldOut(
            scores[:, tested],
            thresholds[:, tested],
            self.labels[tested],
            self.moments,
            self.valid[tested],
            self.fitted_on[tested],
        )

    def _filters(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The filters, and the matrix that takes their features to what the LDA sees."""
        labels, count = self.labels[chosen], self._settings.filters
        _, bands, signals, _ = self.epochs.shape
        if self._logs is not None:
            return tangent_filters(self._logs[chosen], labels, self._prior, count)
        if self._settings.method == "csp":
            filters = csp_filters(self.epochs[chosen], labels, count)
        else:
            filters = np.array([np.eye(signals)] * bands)
        return filters, np.eye(bands * filters.shape[2])
