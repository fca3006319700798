"""A team's own decoder on our trials, with our folds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sessionkit.decoding.external_stage import LEAST_PROBABILITY
from sessionkit.decoding.model import InitialState, Model, Preprocessing, no_classifier
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.windows import run_windows
from sessionkit.errors import SessionkitError, warn
from sessionkit.external.code import DecoderCode, DecoderTask
from sessionkit.external.models import external_model
from sessionkit.external.predictor import Predictor
from sessionkit.training.dataset import RunTrials
from sessionkit.training.methods.classifiers import OTHER_PILOTS, Classifier, TrainingSet


class ExternalTrainingSet(TrainingSet):
    """The decoder gets a window for each of a trial's `feature_times_s`, as the engine would have cut it."""

    def __init__(
        self,
        *parts: Any,
        code: DecoderCode,
        runs: Sequence[RunTrials],
        preprocessing: Preprocessing,
        classes: tuple[str, ...],
    ) -> None:
        super().__init__(*parts)
        self._code, self._runs, self._preprocessing = code, runs, preprocessing
        self._task = DecoderTask.of(preprocessing, self._pipeline, classes)
        self._ends = np.round((self.moments - self.moments[0]) * preprocessing.rate_hz).astype(int)

    @cached_property
    def _stretches(self) -> np.ndarray:
        """Trials × signals × samples, from the beginning of a trial's first window to the end of its last."""
        size, last = self._task.window + self._ends[-1], round(self.moments[-1] * self._task.rate_hz)
        found: list[np.ndarray] = []
        for run in self._runs:
            ends = [trial.sample + last for trial in run.used]
            found += run_windows(run.signal, self._preprocessing, self._pipeline, ends, size)
        return np.array(found)

    def weights(self, chosen: np.ndarray) -> np.ndarray:
        """To a decoder that takes no weights, a carried trial counts in full or not at all."""
        weights = super().weights(chosen)
        if not self._code.is_fitted_here:
            return (self.groups == 0).astype(float)
        if (weights == 1).all() or self._code.weighs_trials():
            return weights
        if (self.groups == OTHER_PILOTS).any():
            warn(
                f"Other pilots' trials are not used, since the fit of {self._code.name} takes no sample_weight."
            )
        return ((weights > 0) & (self.groups != OTHER_PILOTS)).astype(float)

    def fit(self, chosen: np.ndarray) -> tuple[Classifier, np.ndarray]:
        """Only the trials that are not chosen get scores."""
        counts, unseen = self.weights(chosen), ~np.isin(np.arange(len(self.labels)), chosen)
        used = self.fitted_on & (~unseen & (counts > 0))[:, None]
        trials = np.nonzero(used)[0]
        predictor = self._code.fit(self._task, self._windows_at(used), self.labels[trials], counts[trials])
        scores, scored = np.zeros((*self.valid.shape, len(self._task.classes))), self.valid & unseen[:, None]
        if scored.any():
            probabilities = predictor.quietly(self._windows_at(scored))
            if np.isnan(probabilities).any():
                raise SessionkitError(
                    f"{predictor.fault} It must give probabilities for every trial to be trained."
                )
            scores[scored] = np.log(np.maximum(probabilities, LEAST_PROBABILITY))
        arrays = no_classifier(len(self._task.classes))
        return Classifier(arrays["filters"], arrays["weights"], arrays["bias"], predictor), scores

    def model(
        self,
        classifier: Classifier,
        factor: float,
        pipeline: Pipeline,
        classes: tuple[str, ...],
        preprocessing: Preprocessing,
        start: InitialState,
    ) -> Model:
        assert isinstance(classifier.predict, Predictor)
        about, fitted = self._code.finished(classifier.predict)
        model = replace(external_model(about, pipeline, classes, preprocessing, start), fitted=fitted)
        # Loaded anew, so that an estimator which does not survive its pickle fails now, and not before a race.
        return replace(model, predict=self._code.predictor(model))

    def _windows_at(self, chosen: np.ndarray) -> np.ndarray:
        """For the mask of trials × moments."""
        window = self._task.window
        return np.array(
            [self._stretches[t, :, self._ends[m] : self._ends[m] + window] for t, m in np.argwhere(chosen)]
        )
