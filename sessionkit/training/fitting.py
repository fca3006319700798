"""From sessions in memory to a model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import xxhash

from sessionkit.decoding.adjusting import check_settings
from sessionkit.decoding.front import Front
from sessionkit.decoding.model import Grid, Model, Rest, Start
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.rest import MIN_REST_S, fit_rest, patched
from sessionkit.errors import SessionkitError, warn
from sessionkit.recording import Recording, opening_hash
from sessionkit.training.classifiers import TrainingSet
from sessionkit.training.design import band_passes, design_front, usable_channels
from sessionkit.training.examples import Example, Filtered, cut_examples, moments, needed_window_s
from sessionkit.training.material import Day, RunTrials, take_trials, trial_counts, without_copies
from sessionkit.training.outliers import find_outliers
from sessionkit.training.proposals import SETTLED_S, assessment, proposed_settings, temperature
from sessionkit.training.search import search_cells, with_peak_threshold
from sessionkit.training.summary import summarise

MIN_TRIALS = 5
MAX_CLASSES = 16


def fit_model(
    days: Sequence[Day], classes: tuple[str, ...], pipeline: Pipeline, assess: bool = True
) -> Model:
    """`days` are oldest first, at one rate. Without `assess` there is no cross-validation and no summary."""
    _check_request(classes, pipeline)
    by_peaks = pipeline.decision.rule == "switch" and not pipeline.decision.threshold
    runs = [
        run for day in without_copies(days) for run in take_trials(day, classes, needed_window_s(pipeline))
    ]
    _require_trials(runs, classes)
    channels, aside = usable_channels({run.title: run.recording for run in runs if run.used}, pipeline)
    _tell_of(aside)
    pipeline = pipeline.changed({"signal.drop": []})
    front = design_front(channels, runs[-1].recording.rate, pipeline)
    notes: dict[str, Any] = {"channels_aside": aside}
    if pipeline.training.method == "search":
        pipeline, front, notes["search"] = _search(runs, front, classes, pipeline)
    examples: list[Example] = []
    started: list[tuple[RunTrials, Start]] = []
    for day, day_runs in groupby((run for run in runs if run.used), key=lambda run: run.day):
        found, starts, start = _day_examples(day, list(day_runs), front, pipeline, runs)
        examples, started = examples + found, started + starts
    _require_trials(runs, classes)
    labels = np.array([classes.index(trial.label) for run in runs for trial in run.used])
    assert start.adaptation is not None
    trials = TrainingSet(examples, labels, start.adaptation.covariance, pipeline)
    classifier, _ = trials.fit(np.arange(len(labels)))
    factor = 1.0
    if assess:
        scores = trials.cross_validate()
        factor = temperature(scores, trials) if pipeline.training.calibrate else 1.0
        notes |= assessment(factor * scores, trials, classes)
        pipeline = pipeline.changed(proposed_settings(factor * scores, trials, classes, pipeline))
    model = Model(
        pipeline,
        classes,
        front,
        np.ascontiguousarray(classifier.filters),
        whitened=pipeline.adaptation.recentre,
        reference=np.mean(
            [trials.epochs[labels == label].mean(axis=0) for label in range(len(classes))], axis=0
        ),
        weights=factor * classifier.weights,
        bias=factor * classifier.bias,
        start=start,
        identity=xxhash.xxh3_64_hexdigest(classifier.filters.tobytes() + classifier.weights.tobytes()),
        provenance=notes | _provenance(runs, classes),
    )
    if by_peaks:
        model = with_peak_threshold(model, [(run.recording, run.used) for run in runs])
    return replace(model, summary=summarise(model, started)) if assess else model


def _check_request(classes: tuple[str, ...], pipeline: Pipeline) -> None:
    if not 2 <= len(classes) <= MAX_CLASSES:
        raise SessionkitError(
            f"A model needs 2 to {MAX_CLASSES} classes, and there are {len(classes)} ({', '.join(classes[:20])}). "
            "Name them with --classes, or map markers with --label when you import."
        )
    if pipeline.signal.zero_phase:
        raise SessionkitError(
            f"The pipeline {pipeline.name} filters both ways, so it cannot run live. It is for: sessionkit report"
        )
    check_settings(pipeline, classes)


def _require_trials(runs: Sequence[RunTrials], classes: tuple[str, ...]) -> None:
    for name, count in trial_counts(runs, classes).items():
        usable = count["new"] + count["carried"]
        if usable < MIN_TRIALS:
            reasons = Counter(
                t.rejected for run in runs for t in run.trials if t.rejected and t.label == name
            )
            why = (
                f" (rejected: {', '.join(f'{n} {reason}' for reason, n in reasons.items())})"
                if reasons
                else ""
            )
            raise SessionkitError(
                f"Too few trials of {name}: {usable} usable{why}, and {MIN_TRIALS} are the least. Record another "
                "calibration run, or leave the class out with --classes."
            )


def _tell_of(aside: dict[str, str]) -> None:
    for reason in dict.fromkeys(aside.values()):
        names = ", ".join(name for name, why in aside.items() if why == reason)
        remedy = " The model uses the channels common to all runs." if reason.startswith("missing") else ""
        warn(f"Channels set aside, {reason}: {names}.{remedy}")


def _search(
    runs: Sequence[RunTrials], front: Front, classes: tuple[str, ...], pipeline: Pipeline
) -> tuple[Pipeline, Front, dict[str, Any]]:
    search = search_cells([(run.recording, run.used) for run in runs], front, classes[0], pipeline)
    pipeline = search.applied_to(pipeline)
    bands = band_passes(pipeline.signal.bands_hz, pipeline.signal.filter_order, front.rate_hz)
    return (
        pipeline,
        replace(front, bands=bands),
        {key: np.asarray(v).tolist() for key, v in vars(search).items()},
    )


def _day_examples(
    day: Day, runs: list[RunTrials], front: Front, pipeline: Pipeline, all_runs: Sequence[RunTrials]
) -> tuple[list[Example], list[tuple[RunTrials, Start]], Start]:
    """The examples that stay, what each run started from, and what the next would. Marks the rejected trials."""
    grid, rest = Grid.of(pipeline, front.rate_hz), _day_rest(day, front, pipeline)
    examples: list[Example] = []
    started, state = [], None
    for run in runs:
        filtered = Filtered.of(run.recording, front, pipeline)
        if state is None or not pipeline.adaptation.recentre:
            state = replace(filtered.typical(grid), memory_s=pipeline.adaptation.memory_s)
        started.append((run, Start(rest, state)))
        normalised = filtered.bands
        if pipeline.adaptation.recentre:
            normalised, state = filtered.recentred(front, pipeline, state)
        elif pipeline.signal.rest_scaling:
            normalised = filtered.bands / np.sqrt(np.maximum(rest.variance, 1e-12))[:, None]
        examples += cut_examples(filtered, normalised, run.used, pipeline, grid)
    assert state is not None
    return _reject(runs, examples, pipeline, all_runs), started, Start(rest, replace(state, memory_s=0.0))


def _day_rest(day: Day, front: Front, pipeline: Pipeline) -> Rest:
    stand_in = next((run for run in day.runs.values() if _serves(run, front)), None)
    if stand_in is None:
        raise SessionkitError(
            f"Every run of {day.name} is shorter than {MIN_REST_S:g} s. Training needs whole runs, not single trials."
        )
    own = fit_rest(front, pipeline, stand_in.layout, stand_in.samples)
    if day.rest and _serves(day.rest, front):
        return patched(fit_rest(front, pipeline, day.rest.layout, day.rest.samples), own)[0]
    if pipeline.signal.rest_scaling or pipeline.guard.enabled:
        problem = "The rest run is too short or has other channels" if day.rest else "No rest run"
        warn(
            f"{problem} in {day.name}, so its first calibration run stands in. "
            "Next time: sessionkit record rest, or import one with --kind rest"
        )
    return own


def _serves(run: Recording, front: Front) -> bool:
    try:
        front.columns_in(run.layout)
    except SessionkitError:
        return False
    return len(run.samples) >= MIN_REST_S * round(run.rate)


def _reject(
    runs: list[RunTrials], examples: list[Example], pipeline: Pipeline, all_runs: Sequence[RunTrials]
) -> list[Example]:
    """The outlier rules never take a class below the least number of trials."""
    times = np.array(moments(pipeline))
    fitted_on = np.isin(times, pipeline.training.feature_times_s)
    settled = times >= (SETTLED_S if pipeline.decision.rule == "race" else times[0])
    outliers = find_outliers(
        np.array([example.wave for example in examples]), pipeline.outliers, runs[0].day.name
    )
    left = Counter(trial.label for run in all_runs for trial in run.used)
    places = [(run, index) for run in runs for index, trial in enumerate(run.trials) if not trial.rejected]
    kept = []
    for (run, index), example, outlier in zip(places, examples, outliers, strict=True):
        trial = run.trials[index]
        reason = outlier if left[trial.label] > MIN_TRIALS else ""
        if example.broken or not (example.valid[fitted_on].any() and example.valid[settled].any()):
            reason = "broken signal" if example.broken else "too short"
        if reason:
            run.trials[index] = replace(trial, rejected=reason)
            left[trial.label] -= 1
        else:
            kept.append(example)
    return kept


def _provenance(runs: Sequence[RunTrials], classes: tuple[str, ...]) -> dict[str, Any]:
    return {
        "simulated": any(run.recording.about.simulated for run in runs),
        "trials": trial_counts(runs, classes),
        "runs": [
            {
                "session": run.day.name,
                "run": run.name,
                "carried": run.day.carried,
                "opening": opening_hash(run.recording.samples),
                "trials": [
                    {"sample": t.sample, "label": t.label, "rejected": t.rejected} for t in run.trials
                ],
            }
            for run in runs
        ],
    }
