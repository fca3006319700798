"""Spatial filters and LDA on a set of examples, and their cross-validation by whole trials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xxhash

from sessionkit.decoding.model import ARITHMETIC, InitialState, Model, Preprocessing
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.training.examples import CLICK_STEP_S, Example, moments
from sessionkit.training.methods.csp import csp_filters, log_powers, shrunk
from sessionkit.training.methods.folds import folds_testing
from sessionkit.training.methods.lda import fit_lda
from sessionkit.training.methods.tangent import TangentSpace, matrix_power
from sessionkit.training.methods.threshold import peak_span_s, peak_threshold
from sessionkit.training.methods.weighing import Transfer
from sessionkit.training.threads import in_parallel

OTHER_PILOTS = -1
"""The group of their trials."""
_OTHERS_AT_MOST = 0.1
"""There are many of their trials, and they would drown the pilot's own."""
_LEAST_TO_JUDGE, _LEAST_OF_A_CLASS = 8, 3
_WHITENER_SHRINKAGE = 1e-3


@dataclass(frozen=True, eq=False)
class Classifier:
    filters: np.ndarray
    weights: np.ndarray
    bias: np.ndarray
    predict: Callable[[np.ndarray], np.ndarray] | None = None
    """A team's own decoder, which stands in for the others."""

    def in_model(self, model: Model, factor: float) -> Model:
        """`model` with this classifier, whose scores are multiplied by `factor`."""
        return replace(
            model,
            filters=np.ascontiguousarray(self.filters),
            weights=factor * self.weights,
            bias=factor * self.bias,
            predict=self.predict,
        )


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

    def only(self, trials: np.ndarray) -> "HeldOut":
        return HeldOut(
            self.scores[:, trials],
            self.click_thresholds[:, trials],
            self.labels[trials],
            self.moments,
            self.valid[trials],
            self.fitted_on[trials],
        )


class TrainingSet:
    """`labels` are class indices, and `covariance` is that of the plain signals.

    `groups` says for each trial which day's it is. Group 0 is the one that the others are judged against.
    """

    def __init__(
        self,
        examples: Sequence[Example],
        labels: np.ndarray,
        groups: np.ndarray,
        covariance: np.ndarray,
        pipeline: Pipeline,
    ) -> None:
        self.labels, self.groups, self._pipeline, self._settings = labels, groups, pipeline, pipeline.training
        self._covariance = covariance
        # A class with hardly any trial of today has only the carried ones to learn from.
        self._has_own = np.bincount(labels[groups == 0], minlength=labels.max() + 1) >= _LEAST_OF_A_CLASS
        self.moments = np.array(moments(pipeline))
        self.valid = np.array([example.valid for example in examples])
        self.epochs = np.array([example.epoch for example in examples])
        self._windows = np.stack([example.windows for example in examples], axis=1)
        self.fitted_on = self.valid & np.isin(self.moments, self._settings.feature_times_s)

    @cached_property
    def _space(self) -> TangentSpace:
        return TangentSpace(self.epochs, self._covariance, self._settings)

    @cached_property
    def transfers(self) -> dict[int, Transfer]:
        """For each earlier group. There is none where group 0 has too few trials to judge by."""
        today = np.flatnonzero(self.groups == 0)
        if not self.groups.any() or len(today) < _LEAST_TO_JUDGE or self._has_own.sum() < 2:
            return {}
        if self._pipeline.adaptation.recentre:
            gram = self._space.gram
        else:
            centred = np.empty_like(self.epochs)
            for own in (self.groups == group for group in np.unique(self.groups)):
                whitener = matrix_power(shrunk(self.epochs[own].mean(axis=0), _WHITENER_SHRINKAGE), -0.5)
                centred[own] = whitener @ self.epochs[own] @ whitener
            gram = TangentSpace(centred, self._covariance, self._settings).gram
        return {
            group: Transfer(gram, self.labels, np.flatnonzero(self.groups == group), today)
            for group in np.unique(self.groups[self.groups != 0]).tolist()
        }

    def weights(self, chosen: np.ndarray) -> np.ndarray:
        """How much each trial counts, as judged by the labels of the chosen ones alone."""
        weights = np.where(self.groups == OTHER_PILOTS, _OTHERS_AT_MOST, 1.0)
        if self._settings.weigh_carried:
            seen = np.isin(np.flatnonzero(self.groups == 0), chosen)
            for group, transfer in self.transfers.items():
                weights[(self.groups == group) & self._has_own[self.labels]] = round(
                    transfer.weight(seen) * (_OTHERS_AT_MOST if group == OTHER_PILOTS else 1), 3
                )
        return weights

    def fit(self, chosen: np.ndarray) -> tuple[Classifier, np.ndarray]:
        """A classifier from the chosen trials, and its scores for all: trials × moments × classes."""
        counts = self.weights(chosen)
        chosen = chosen[counts[chosen] > 0]
        filters, sums = self._filters(chosen, counts[chosen])
        features, used = log_powers(self._windows, filters) @ sums, self.fitted_on[chosen]
        labels, counts = (
            np.broadcast_to(each[chosen, None], used.shape)[used] for each in (self.labels, counts)
        )
        weights, bias = fit_lda(features[chosen][used], labels, None if (counts == 1).all() else counts)
        return Classifier(filters, sums @ weights, bias), features @ weights + bias

    def model(
        self,
        classifier: Classifier,
        factor: float,
        pipeline: Pipeline,
        classes: tuple[str, ...],
        preprocessing: Preprocessing,
        start: InitialState,
    ) -> Model:
        """Of a result of `fit`, whose scores are multiplied by `factor`."""
        means = [self.epochs[self.labels == label].mean(axis=0) for label in range(len(classes))]
        model = Model(
            pipeline,
            classes,
            preprocessing,
            classifier.filters,
            whitened=pipeline.adaptation.recentre,
            reference=np.mean(means, axis=0),
            weights=classifier.weights,
            bias=classifier.bias,
            start=start,
            identity=xxhash.xxh3_64_hexdigest(classifier.filters.tobytes() + classifier.weights.tobytes()),
            arithmetic=ARITHMETIC,
        )
        return classifier.in_model(model, factor)

    def cross_validate(self, tested: np.ndarray) -> HeldOut:
        """`tested` says for each trial whether it is scored. The others only ever train."""
        repeats, classes = self._settings.repeats, self.labels.max() + 1
        folds = folds_testing(self.labels, tested, self._settings.folds, repeats)
        scores = np.zeros((repeats, *self.valid.shape, classes))
        thresholds = np.zeros(scores.shape[:2])
        fitted = in_parallel(lambda fold: self.fit(fold[0])[1], folds)
        for number, ((seen, unseen), own) in enumerate(zip(folds, fitted, strict=True)):
            place = (number * repeats // len(folds), unseen)
            scores[place] = own[unseen]
            if self._pipeline.kind.clicks:
                outputs = np.where(self.valid, own[..., 0] - own[..., 1], -np.inf)[seen][
                    self.labels[seen] == 0
                ]
                first_s, last_s = peak_span_s(self._pipeline, CLICK_STEP_S)
                peaks = outputs[:, (self.moments > first_s) & (self.moments <= last_s)].max(axis=1)
                thresholds[place] = peak_threshold(peaks[np.isfinite(peaks)], self._pipeline)
        return HeldOut(scores, thresholds, self.labels, self.moments, self.valid, self.fitted_on).only(tested)

    def _filters(self, chosen: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The filters, and the matrix that takes their features to what the LDA sees."""
        labels, count = self.labels[chosen], self._settings.filters
        _, bands, signals, _ = self.epochs.shape
        if self._settings.method == "tangent":
            return self._space.filters(chosen, labels, weights, count)
        if self._settings.method == "csp":
            filters = csp_filters(self.epochs[chosen], labels, count, weights)
        else:
            filters = np.array([np.eye(signals)] * bands)
        return filters, np.eye(bands * filters.shape[2])
