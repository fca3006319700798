"""What a model keeps of its training data, so that a post-mortem needs nothing but the one recording.

| Arrays | Hold |
|---|---|
| `power`, `covariance`, `own_power` | the `Baseline` of the newest session's signals |
| `drift_*` | the `DriftReference` of its features |
| `fixed_*` | for a decoder that re-centres, the same with re-centring off |
| `features`, `labels` | the mean features of up to 240 of its trials, and their class indices |
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sessionkit.decoding.adaptation.drift import LEAST_S, DriftReference, PerSecondFeatures
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.engine import Engine
from sessionkit.decoding.model import InitialState, Model
from sessionkit.spectra import second_spectra
from sessionkit.training.baseline import STORED_BASELINE, Baseline
from sessionkit.training.dataset import RunTrials
from sessionkit.trials.scoring import SCORED_S, window_means

_MOST_TRIALS = 240
_MOST_SECONDS = 400
_LEAST_RUNS, _ENOUGH_S = 3, 1200
_BEFORE_CUE_S = (-1.0, 0.0)


def summarise(model: Model, runs: Sequence[tuple[RunTrials, InitialState]]) -> dict[str, np.ndarray]:
    """`runs` are the training runs, oldest first, each with the state that training started it from.

    Only the newest session counts: beside the difference between two days, any drift would look small. Of a
    long one, the last runs are enough.
    """
    runs = [(run, start) for run, start in runs if run.day is runs[-1][0].day]
    while (
        len(runs) > _LEAST_RUNS
        and sum(len(run.recording.samples) for run, _ in runs[1:]) > _ENOUGH_S * model.rate
    ):
        del runs[0]
    summary = _signals(model, [run for run, _ in runs]) | _view(model, runs, "drift")
    if model.pipeline.adaptation.recentre:
        fixed = _view(without_recentring(model), [(run, model.start) for run, _ in runs], "fixed")
        summary = fixed | summary
    return summary


def without_recentring(model: Model) -> Model:
    return adjusted(model, {"adaptation.recentre": False})


def task_window_s(model: Model) -> tuple[float, float]:
    """The times after a cue between which decisions show its task."""
    times_s = model.pipeline.training.feature_times_s
    return (min(times_s) - 0.25, max(times_s)) if model.kind.clicks else SCORED_S


def _signals(model: Model, runs: Sequence[RunTrials]) -> dict[str, np.ndarray]:
    recordings = [run.recording for run in runs]
    every = 1 + int(sum(len(run.samples) / run.rate for run in recordings) / _MOST_SECONDS)
    spectra = [
        second_spectra(run.samples, model.rate, model.preprocessing.columns_in(run.layout), every)
        for run in recordings
    ]
    baseline = Baseline.of(np.concatenate(spectra))
    return {name: getattr(baseline, name).astype(np.float32) for name in STORED_BASELINE}


def _view(model: Model, runs: Sequence[tuple[RunTrials, InitialState]], view: str) -> dict[str, np.ndarray]:
    seconds, tasks, pauses = zip(*(_decoded(model, run, start) for run, start in runs), strict=True)
    labels = np.array([model.classes.index(trial.label) for run, _ in runs for trial in run.used], np.int8)
    features, idle = np.concatenate(tasks), np.concatenate(pauses)
    whole, idle = np.isfinite(features).all(axis=1), idle[np.isfinite(idle).all(axis=1)]
    features, labels = features[whole], labels[whole]
    if sum(len(run.times_s) for run in seconds) < LEAST_S or not (len(idle) and len(labels)):
        return {}
    means = np.array([features[labels == label].mean(axis=0) for label in np.unique(labels)])
    trials = {"features": features[-_MOST_TRIALS:].astype(np.float32), "labels": labels[-_MOST_TRIALS:]}
    return DriftReference.fitted(seconds, model.weights, means, idle.mean(axis=0)).arrays(view) | trials


def _decoded(
    model: Model, run: RunTrials, start: InitialState
) -> tuple[PerSecondFeatures, np.ndarray, np.ndarray]:
    """The run's seconds, and for each trial the mean features during its task and before its cue."""
    unguarded = replace(model, pipeline=model.pipeline.changed({"guard.enabled": False}))
    batches: list[np.ndarray] = []
    decisions = Engine(unguarded, run.recording.layout, start).feed(run.recording.samples, batches)
    features, cues = np.concatenate(batches), np.array([trial.sample for trial in run.used])
    during, before = (
        window_means(features, decisions["sample"], cues + first_s * model.rate, cues + last_s * model.rate)
        for first_s, last_s in (task_window_s(model), _BEFORE_CUE_S)
    )
    return PerSecondFeatures.of(model, decisions, features), during, before
