"""From sessions in memory to a model."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

import numpy as np
import xxhash

from sessionkit.decoding.adjusting import check_settings
from sessionkit.decoding.kinds import DISCRETE
from sessionkit.decoding.model import ARITHMETIC, Grid, InitialState, Model, Preprocessing, RestStatistics
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.provenance import Provenance, RunNote, TrialNote
from sessionkit.errors import SessionkitError, warn
from sessionkit.identity import OPENING_SAMPLES, identity_of
from sessionkit.training.dataset import RunTrials, SessionData, distinct_runs, take_trials, trial_counts
from sessionkit.training.design import band_passes, design_preprocessing
from sessionkit.training.examples import Example, Filtered, cut_examples, moments, needed_window_s
from sessionkit.training.methods.classifiers import TrainingSet
from sessionkit.training.methods.search import search_cells
from sessionkit.training.methods.threshold import with_peak_threshold
from sessionkit.training.proposals import (
    SETTLED_S,
    accuracy_notes,
    assessment,
    proposed_settings,
    temperature,
)
from sessionkit.training.summary import summarise
from sessionkit.trials.channels import bad_channel_notes, usable_channels
from sessionkit.trials.classes import check_class_count
from sessionkit.trials.cutting import MIN_TRIALS, require_trials
from sessionkit.trials.dead_signal import with_dead_rejected
from sessionkit.trials.outliers import find_outliers, reasons_to_reject
from sessionkit.trials.rest import MIN_REST_S, fit_rest
from sessionkit.trials.rest_run import choose_rest

_NO_CHANNEL_REMEDY = "Leave a run out with --exclude, or train with --carry-over none."


def fit_model(
    days: Sequence[SessionData], classes: tuple[str, ...], pipeline: Pipeline, assess: bool = True
) -> Model:
    """`days` are oldest first, at one rate. Without `assess` there is no cross-validation and no summary."""
    _check_request(classes, pipeline)
    by_peaks = pipeline.kind.clicks and classes[0] not in pipeline.decision.threshold
    runs = [
        run for day in distinct_runs(days) for run in take_trials(day, classes, needed_window_s(pipeline))
    ]
    require_trials([trial for run in runs for trial in run.trials], classes)
    channels, bads = usable_channels(
        {run.title: run.recording for run in runs if run.used}, pipeline, _NO_CHANNEL_REMEDY
    )
    for note in bad_channel_notes(bads):
        warn(note)
    pipeline = pipeline.changed({"signal.drop": []})
    preprocessing = design_preprocessing(channels, runs[-1].recording.rate, pipeline)
    for run in runs:
        run.trials = with_dead_rejected(
            run.recording, run.trials, needed_window_s(pipeline), preprocessing.channels
        )
    require_trials([trial for run in runs for trial in run.trials], classes)
    notes, searched = Provenance(channels_aside=bads), Provenance()
    if pipeline.training.method == "search":
        pipeline, preprocessing, searched = _search(runs, preprocessing, classes, pipeline)
    examples: list[Example] = []
    started: list[tuple[RunTrials, InitialState]] = []
    for day, day_runs in groupby((run for run in runs if run.used), key=lambda run: run.day):
        found, starts, start = _day_examples(day, list(day_runs), preprocessing, pipeline, runs)
        examples, started = examples + found, started + starts
    require_trials([trial for run in runs for trial in run.trials], classes)
    labels = np.array([classes.index(trial.label) for run in runs for trial in run.used])
    assert start.adaptation is not None
    trials = TrainingSet(examples, labels, start.adaptation.covariance, pipeline)
    classifier, _ = trials.fit(np.arange(len(labels)))
    factor = 1.0
    if assess:
        scored = basis = trials.cross_validate(_scored(runs))
        if np.bincount(scored.labels, minlength=len(classes)).min() < MIN_TRIALS:
            warn(
                f"A class has under {MIN_TRIALS} new trials, so the thresholds rest on the carried trials too."
            )
            basis = trials.cross_validate(np.ones(len(labels), bool))
        factor = temperature(basis, pipeline.kind) if pipeline.training.calibrate else 1.0
        notes |= assessment(scored.scaled(factor), classes, pipeline)
        pipeline = pipeline.changed(proposed_settings(basis.scaled(factor), classes, pipeline))
    model = Model(
        pipeline,
        classes,
        preprocessing,
        np.ascontiguousarray(classifier.filters),
        whitened=pipeline.adaptation.recentre,
        reference=np.mean(
            [trials.epochs[labels == label].mean(axis=0) for label in range(len(classes))], axis=0
        ),
        weights=factor * classifier.weights,
        bias=factor * classifier.bias,
        start=start,
        identity=xxhash.xxh3_64_hexdigest(classifier.filters.tobytes() + classifier.weights.tobytes()),
        provenance=notes
        | searched
        | Provenance(
            simulated=any(run.recording.about.simulated for run in runs),
            trials=trial_counts(runs, classes),
            runs=[_run_note(run) for run in runs],
        ),
        arithmetic=ARITHMETIC,
    )
    if by_peaks:
        model = with_peak_threshold(model, [(run.recording, run.used) for run in runs])
    return replace(model, summary=summarise(model, started)) if assess else model


def _check_request(classes: tuple[str, ...], pipeline: Pipeline) -> None:
    check_class_count(classes)
    if pipeline.signal.zero_phase:
        raise SessionkitError(
            f"The pipeline {pipeline.name} filters both ways, so it cannot run live. It is for: sessionkit report"
        )
    check_settings(pipeline, classes)


def _search(
    runs: Sequence[RunTrials], preprocessing: Preprocessing, classes: tuple[str, ...], pipeline: Pipeline
) -> tuple[Pipeline, Preprocessing, Provenance]:
    search = search_cells(
        [(run.recording, run.used) for run in runs], preprocessing, classes[0], pipeline, _scored(runs)
    )
    pipeline = search.applied_to(pipeline)
    bands = band_passes(pipeline.signal.bands_hz, pipeline.signal.filter_order, preprocessing.rate_hz)
    notes = accuracy_notes(search.nested, search.labels, classes) | Provenance(search=search.note())
    return pipeline, replace(preprocessing, bands=bands), notes


def _scored(runs: Sequence[RunTrials]) -> np.ndarray:
    """For each trial in use, whether the accuracy is of it: of today's alone, or without any of the carried ones."""
    new = np.array([not run.day.carried for run in runs for _ in run.used])
    return new if new.any() else ~new


def _day_examples(
    day: SessionData,
    runs: list[RunTrials],
    preprocessing: Preprocessing,
    pipeline: Pipeline,
    all_runs: Sequence[RunTrials],
) -> tuple[list[Example], list[tuple[RunTrials, InitialState]], InitialState]:
    """The examples that stay, what each run started from, and what the next would. Marks the rejected trials."""
    grid, rest = Grid.of(pipeline, preprocessing.rate_hz), _day_rest(day, preprocessing, pipeline)
    examples: list[Example] = []
    started, state = [], None
    for run in runs:
        filtered = Filtered.of(run.recording, preprocessing, pipeline)
        if state is None or not pipeline.adaptation.recentre:
            state = replace(filtered.typical(grid), memory_s=pipeline.adaptation.memory_s)
        started.append((run, InitialState(rest, state)))
        normalised = filtered.bands
        if pipeline.adaptation.recentre:
            normalised, state = filtered.recentred(preprocessing, pipeline, state)
        elif pipeline.signal.rest_scaling:
            normalised = filtered.bands / np.sqrt(np.maximum(rest.variance, 1e-12))[:, None]
        examples += cut_examples(filtered, normalised, run.used, pipeline, grid)
    assert state is not None
    return (
        _reject(runs, examples, pipeline, all_runs),
        started,
        InitialState(rest, replace(state, memory_s=0.0)),
    )


def _day_rest(day: SessionData, preprocessing: Preprocessing, pipeline: Pipeline) -> RestStatistics:
    """That of the day's rest run. Failing one, its first calibration run that is long enough stands in."""
    for run in day.runs.values():
        with suppress(SessionkitError):
            stand_in = fit_rest(preprocessing, pipeline, run)
            break
    else:
        raise SessionkitError(
            f"Every run of {day.name} is shorter than {MIN_REST_S:g} s. Training needs whole runs, not single trials."
        )
    rest = choose_rest(day.rests, preprocessing, pipeline, stand_in)
    if not rest and (pipeline.signal.rest_scaling or pipeline.guard.enabled):
        warn(
            f"No {'usable ' * bool(day.rests)}rest run in {day.name}, so its first calibration run stands in. "
            "Next time: sessionkit record rest, or import one with --kind rest"
        )
    return rest or stand_in


def _reject(
    runs: list[RunTrials], examples: list[Example], pipeline: Pipeline, all_runs: Sequence[RunTrials]
) -> list[Example]:
    """The examples that stay. The trials of the others get their reason."""
    times = np.array(moments(pipeline))
    fitted_on = np.isin(times, pipeline.training.feature_times_s)
    settled = times >= (SETTLED_S if pipeline.kind == DISCRETE else times[0])
    unfit = [
        "broken signal"
        if e.broken
        else ""
        if e.valid[fitted_on].any() and e.valid[settled].any()
        else "too short"
        for e in examples
    ]
    places = [(run, index) for run in runs for index, trial in enumerate(run.trials) if not trial.rejected]
    labels = [run.trials[index].label for run, index in places]
    outliers = find_outliers(
        np.array([example.wave for example in examples]), pipeline.outliers, runs[0].day.name
    )
    counts = Counter(trial.label for run in all_runs for trial in run.used)
    reasons = reasons_to_reject(unfit, outliers, labels, counts)
    for (run, index), reason in zip(places, reasons, strict=True):
        run.trials[index] = replace(run.trials[index], rejected=reason)
    return [example for example, reason in zip(examples, reasons, strict=True) if not reason]


def _run_note(run: RunTrials) -> RunNote:
    identity = identity_of(run.recording)
    hashes = dict(identity.prefix_hashes)
    return RunNote(
        session=run.day.name,
        run=run.name,
        carried=run.day.carried,
        opening=hashes.pop(OPENING_SAMPLES),
        prefix_hashes={str(count): value for count, value in hashes.items()},
        landmarks=[np.diff(times, prepend=0).tolist() for times in identity.landmarks],
        trials=[TrialNote(sample=t.sample, label=t.label, rejected=t.rejected) for t in run.trials],
    )
