"""From sessions in memory to a model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sessionkit.decoding.adjusting import check_settings, for_external
from sessionkit.decoding.design import band_passes, design_preprocessing
from sessionkit.decoding.kinds import DISCRETE
from sessionkit.decoding.model import Model, Preprocessing
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.provenance import Provenance, RunNote, TrialNote
from sessionkit.errors import SessionkitError, warn
from sessionkit.external.code import DecoderCode
from sessionkit.external.models import external_model, with_first_thresholds
from sessionkit.training.dataset import (
    RunTrials,
    SessionData,
    by_day,
    distinct_runs,
    take_trials,
    trial_counts,
)
from sessionkit.training.days import States, all_examples
from sessionkit.training.examples import needed_window_s
from sessionkit.training.filling import fill_in
from sessionkit.training.held_out_control import fold_models, held_out_control
from sessionkit.training.methods.classifiers import OTHER_PILOTS, TrainingSet
from sessionkit.training.methods.external import ExternalTrainingSet
from sessionkit.training.methods.search import search_cells
from sessionkit.training.methods.threshold import with_peak_threshold
from sessionkit.training.misfit import warn_of_channels, warn_of_misfits
from sessionkit.training.proposals import (
    accuracy_notes,
    assessment,
    proposed_settings,
    temperature,
    thresholds_by_rule,
)
from sessionkit.training.summary import summarise
from sessionkit.trials.channels import bad_channel_notes, usable_channels
from sessionkit.trials.classes import check_class_count
from sessionkit.trials.cutting import MIN_TRIALS, require_trials
from sessionkit.trials.dead_signal import with_dead_rejected
from sessionkit.trials.overlap import identity_note

_NO_CHANNEL_REMEDY = "Check the electrodes, or leave a run out with --exclude."


@dataclass(eq=False)
class Selection:
    """The trials that a model is trained on, once all that is bad has been rejected."""

    runs: list[RunTrials]
    preprocessing: Preprocessing
    pipeline: Pipeline
    trials: TrainingSet
    states: States
    notes: Provenance
    searched: Provenance
    """What a search found. Its nested figures replace the plain ones."""


def select_trials(
    days: Sequence[SessionData], classes: tuple[str, ...], pipeline: Pipeline, code: DecoderCode | None = None
) -> Selection:
    """`days` are at one rate: other pilots' first, then oldest first."""
    pipeline = for_external(pipeline, code.name) if code else pipeline
    _check_request(classes, pipeline)
    runs = [
        run for day in distinct_runs(days) for run in take_trials(day, classes, needed_window_s(pipeline))
    ]
    require_trials([trial for run in runs for trial in run.trials], classes)
    preprocessing, bads = _with_channels(runs, pipeline)
    pipeline = pipeline.changed({"signal.drop": []})
    require_trials([trial for run in runs for trial in run.trials], classes)
    searched = Provenance()
    if pipeline.training.method == "search":
        pipeline, preprocessing, searched = _search(runs, preprocessing, classes, pipeline)
    trials, states = _training_set(runs, preprocessing, classes, pipeline, code)
    notes = _carry_over_notes(runs, trials) | Provenance(
        channels_aside=bads,
        simulated=any(run.recording.about.simulated for run in runs),
        trials=trial_counts(runs, classes),
        runs=[_run_note(run) for run in runs],
    )
    return Selection(runs, preprocessing, pipeline, trials, states, notes, searched)


def fit_model(
    days: Sequence[SessionData],
    classes: tuple[str, ...],
    pipeline: Pipeline,
    assess: bool = True,
    code: DecoderCode | None = None,
) -> Model:
    """Without `assess` there is no cross-validation and no summary. `code` stands in for our classifier."""
    by_peaks = pipeline.kind.clicks and classes[0] not in pipeline.decision.threshold
    chosen = select_trials(days, classes, pipeline, code)
    runs, preprocessing, pipeline, notes = chosen.runs, chosen.preprocessing, chosen.pipeline, chosen.notes
    trials, states, searched = chosen.trials, chosen.states, chosen.searched
    del chosen
    if code and not code.runs_offline:
        pipeline = with_first_thresholds(pipeline, classes)
        model = external_model(code.about, pipeline, classes, preprocessing, states.following)
        return replace(model, provenance=notes | Provenance(runs=[], trials={}, carried_weights={}))
    if assess:
        warn_of_misfits(runs, trials.transfers, notes["carried_weights"], classes, preprocessing.channels)
    classifier, _ = trials.fit(np.arange(len(trials.labels)))
    factor, asked = 1.0, pipeline
    if assess:
        scored = basis = trials.cross_validate(trials.groups == 0)
        if np.bincount(scored.labels, minlength=len(classes)).min() < MIN_TRIALS:
            warn(
                f"A class has under {MIN_TRIALS} new trials, so the thresholds rest on the carried trials too."
            )
            basis = trials.cross_validate(trials.groups != OTHER_PILOTS)
        factor = temperature(basis, pipeline.kind) if pipeline.training.calibrate else 1.0
        notes |= assessment(scored.scaled(factor), classes, pipeline)
        if pipeline.kind == DISCRETE:
            notes["proposed_thresholds"] = thresholds_by_rule(basis.scaled(factor), classes, pipeline)
        pipeline = pipeline.changed(proposed_settings(basis.scaled(factor), classes, pipeline))
    model = trials.model(classifier, factor, pipeline, classes, preprocessing, states.following)
    model = replace(model, provenance=notes | searched)
    if by_peaks:
        model = with_peak_threshold(model, [(run.signal, run.used) for run in runs if run.used])
    folds = None
    if assess and model.kind == DISCRETE:
        folds = fold_models(model, asked, trials, basis.scaled(factor), factor)
    del trials  # The engine's passes over a long run need its memory.
    if folds:
        model.provenance["control"] = held_out_control(*folds, states.started).note()
    return replace(model, summary=summarise(model, states.started)) if assess else model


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
        [(run.signal, run.used) for run in runs if run.used],
        preprocessing,
        classes[0],
        pipeline,
        _groups(runs) == 0,
    )
    pipeline = search.applied_to(pipeline)
    bands = band_passes(pipeline.signal.bands_hz, pipeline.signal.filter_order, preprocessing.rate_hz)
    notes = accuracy_notes(search.nested, search.labels, classes) | Provenance(search=search.note())
    return pipeline, replace(preprocessing, bands=bands), notes


def _with_channels(runs: Sequence[RunTrials], pipeline: Pipeline) -> tuple[Preprocessing, dict[str, str]]:
    """What the model reads, and the channels set aside.

    The last session alone decides, and the runs are fitted to it.
    """
    today = by_day(runs)[-1]
    channels, bads = usable_channels(
        {run.title: run.recording for run in today}, pipeline, _NO_CHANNEL_REMEDY, fill_in=True
    )
    for note in bad_channel_notes(bads, fill_in=True):
        warn(note)
    preprocessing = design_preprocessing(channels, today[-1].recording.rate, pipeline)
    fill_in([run for run in runs if run.used], today, preprocessing)
    for run in runs:
        run.trials = with_dead_rejected(
            run.signal, run.trials, needed_window_s(pipeline), preprocessing.channels
        )
    return preprocessing, warn_of_channels(runs, today) | bads


def _training_set(
    runs: Sequence[RunTrials],
    preprocessing: Preprocessing,
    classes: tuple[str, ...],
    pipeline: Pipeline,
    code: DecoderCode | None,
) -> tuple[TrainingSet, States]:
    examples, states = all_examples(runs, preprocessing, pipeline)
    require_trials([trial for run in runs if not run.day.other_pilot for trial in run.trials], classes)
    labels = np.array([classes.index(trial.label) for run in runs for trial in run.used])
    assert states.following.adaptation is not None
    parts = (examples, labels, _groups(runs), states.following.adaptation.covariance, pipeline)
    return (
        ExternalTrainingSet(*parts, code=code, runs=runs, preprocessing=preprocessing, classes=classes)
        if code
        else TrainingSet(*parts)
    ), states


def _groups(runs: Sequence[RunTrials]) -> np.ndarray:
    """For each trial in use, how many sessions it lies before the last, which the accuracy is of."""
    days = by_day(runs)
    groups = (
        OTHER_PILOTS if day[0].day.other_pilot else len(days) - 1 - index for index, day in enumerate(days)
    )
    return np.repeat(list(groups), [sum(len(run.used) for run in day) for day in days])


def _carry_over_notes(runs: Sequence[RunTrials], trials: TrainingSet) -> Provenance:
    weights = trials.weights(np.arange(len(trials.labels)))
    names = np.array([run.day.name for run in runs for _ in run.used])
    carried = dict.fromkeys(run.day.name for run in runs if run.used and run.day.carried)
    return Provenance(carried_weights={name: float(weights[names == name].min()) for name in carried})


def _run_note(run: RunTrials) -> RunNote:
    return RunNote(
        session=run.day.name,
        run=run.name,
        carried=run.day.carried,
        **identity_note(run.recording),
        trials=[TrialNote(sample=t.sample, label=t.label, rejected=t.rejected) for t in run.trials],
    )
