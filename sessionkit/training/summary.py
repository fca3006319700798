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
from typing import NamedTuple

import numpy as np

from sessionkit.decoding.adaptation.drift import LEAST_S, DriftReference, PerSecondFeatures
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.decisions import joined
from sessionkit.decoding.engine import Engine
from sessionkit.decoding.feeding import run_log
from sessionkit.decoding.model import InitialState, Model
from sessionkit.entries import is_seam
from sessionkit.training.baseline import STORED_BASELINE, Baseline, spectra_of
from sessionkit.training.dataset import RunTrials
from sessionkit.training.threads import in_parallel
from sessionkit.trials.scoring import SCORED_S, window_means

_MOST_TRIALS = 240
_MOST_SECONDS = 400
_LEAST_RUNS, _ENOUGH_S = 3, 1200
_EXTERNAL_PER_S = 4
_BEFORE_CUE_S = (-1.0, 0.0)


def summarise(model: Model, runs: Sequence[tuple[RunTrials, InitialState]]) -> dict[str, np.ndarray]:
    """`runs` are the newest session's training runs, each with the state that training started it from.

    Only the newest session counts: beside the difference between two days, any drift would look small. Of a
    long one, the last runs are enough.
    """
    runs = [(run, start) for run, start in runs if run.used]
    while (
        len(runs) > _LEAST_RUNS
        and sum(len(run.recording.samples) for run, _ in runs[1:]) > _ENOUGH_S * model.rate
    ):
        del runs[0]
    # A team's own decoder may be slow, and the summary is of whole seconds.
    sparse = {"signal.decisions_per_s": _EXTERNAL_PER_S} if model.external else {}
    views = {"drift": (adjusted(model, sparse), runs)}
    if model.pipeline.adaptation.recentre:
        views = {"fixed": (without_recentring(model), [(run, model.start) for run, _ in runs])} | views
    jobs = [(own, run, start) for own, starts in views.values() for run, start in starts]
    decoded = in_parallel(lambda job: _decoded(*job), jobs[::-1])[::-1]
    baseline = Baseline.of(spectra_of([run.signal for run, _ in runs], model.channels, _MOST_SECONDS))
    summary = {name: getattr(baseline, name).astype(np.float32) for name in STORED_BASELINE}
    for index, view in enumerate(views):
        summary |= _view(model, decoded[index * len(runs) : (index + 1) * len(runs)], view)
    return summary


def without_recentring(model: Model) -> Model:
    return adjusted(model, {"adaptation.recentre": False})


def task_window_s(model: Model) -> tuple[float, float]:
    """The times after a cue between which decisions show its task."""
    times_s = model.pipeline.training.feature_times_s
    return (min(times_s) - 0.25, max(times_s)) if model.kind.clicks else SCORED_S


class _Decoded(NamedTuple):
    seconds: PerSecondFeatures
    tasks: np.ndarray
    """For each trial, the mean features during its task."""
    pauses: np.ndarray
    """The same before its cue."""
    labels: np.ndarray


def _view(model: Model, runs: Sequence[_Decoded], view: str) -> dict[str, np.ndarray]:
    seconds, tasks, pauses, classes = zip(*runs, strict=True)
    labels = np.concatenate(classes)
    features, idle = np.concatenate(tasks), np.concatenate(pauses)
    whole, idle = np.isfinite(features).all(axis=1), idle[np.isfinite(idle).all(axis=1)]
    features, labels = features[whole], labels[whole]
    if sum(len(run.times_s) for run in seconds) < LEAST_S or not (len(idle) and len(labels)):
        return {}
    means = np.array([features[labels == label].mean(axis=0) for label in np.unique(labels)])
    trials = {"features": features[-_MOST_TRIALS:].astype(np.float32), "labels": labels[-_MOST_TRIALS:]}
    reference = DriftReference.fitted(seconds, model.weights, means, idle.mean(axis=0))
    return reference.arrays(view) | ({} if model.external else trials)


def _decoded(model: Model, run: RunTrials, start: InitialState) -> _Decoded:
    """A long run is decoded for as long as is enough, from shortly before its first trial."""
    unguarded, rate = replace(model, pipeline=model.pipeline.changed({"guard.enabled": False})), model.rate
    most, batches = round(_ENOUGH_S * rate), list[np.ndarray]()
    first = max(0, min(run.used[0].sample - round(LEAST_S * rate), run.signal.length - most))
    engine = Engine(unguarded, run.signal.layout, start)
    seams = [
        replace(gap, arrived=gap.sample - first)
        for gap in run.signal.gaps
        if is_seam(gap) and gap.sample > first
    ]
    rows = run_log(engine, [run.signal.samples[first : first + most]], seams, features=batches)
    decisions = joined(list(rows), engine.dtype)
    features, cues = np.concatenate(batches), np.array([trial.sample - first for trial in run.used])
    batches.clear()
    during, before = (
        window_means(features, decisions["sample"], cues + first_s * rate, cues + last_s * rate)
        for first_s, last_s in (task_window_s(model), _BEFORE_CUE_S)
    )
    labels = np.array([model.classes.index(trial.label) for trial in run.used], np.int8)
    return _Decoded(PerSecondFeatures.of(model, decisions, features), during, before, labels)
