"""What a game would get from a new model, on trials that its classifier and its thresholds have not seen.

The trials are cut into folds in the order of time. For each fold a model is made without it, and the
engine runs that model over the stretch in which the fold's trials lie, with the guard and the decision rule.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from sessionkit.decoding.decisions import joined
from sessionkit.decoding.engine import Engine
from sessionkit.decoding.feeding import run_log
from sessionkit.decoding.model import InitialState, Model
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.entries import Action, is_signal_gap
from sessionkit.recording import Recording
from sessionkit.training.dataset import RunTrials
from sessionkit.training.methods.classifiers import HeldOut, TrainingSet
from sessionkit.training.methods.folds import folds_in_time
from sessionkit.training.proposals import proposed_settings
from sessionkit.training.threads import in_parallel
from sessionkit.trials.control import Control, ControlScorer

_LEAD_S = 20.0
"""The engine starts so long before a fold's first trial, for its filters, guard and re-centring to settle."""


def fold_models(
    model: Model, asked: Pipeline, trials: TrainingSet, basis: HeldOut, factor: float
) -> tuple[list[Model], np.ndarray]:
    """A model for each fold, and the fold of each of the newest session's trials.

    `asked` is the pipeline before training proposed thresholds, which it did from the scores `basis`. The last of
    those are the newest session's. `factor` is the one on the classifier's weights.
    """
    today = np.flatnonzero(trials.groups == 0)
    folds = folds_in_time(trials.labels[today], asked.training.folds)

    def without(fold: int) -> Model:
        classifier, _ = trials.fit(np.setdiff1d(np.arange(len(trials.labels)), today[folds == fold]))
        seen = np.append(np.ones(len(basis.labels) - len(today), bool), folds != fold)
        changes = proposed_settings(basis.only(seen), model.classes, asked)
        pipeline = asked.changed({**changes, "adaptation.learn": False})
        return classifier.in_model(replace(model, pipeline=pipeline), factor)

    return in_parallel(without, range(folds.max() + 1)), folds


def held_out_control(
    models: Sequence[Model], folds: np.ndarray, runs: Sequence[tuple[RunTrials, InitialState]]
) -> Control:
    """`runs` are the newest session's, each with the state that training started it from."""
    firsts = [0, *accumulate(len(run.used) for run, _ in runs)]
    own = [folds[first : first + len(run.used)] for (run, _), first in zip(runs, firsts, strict=False)]
    jobs = [(index, fold) for index, each in enumerate(own) for fold in np.unique(each).tolist()]
    parts = in_parallel(lambda job: _decisions(models[job[1]], *runs[job[0]], own[job[0]] == job[1]), jobs)
    controls = []
    for index, (run, _) in enumerate(runs):
        rows = joined(
            [part for job, part in zip(jobs, parts, strict=True) if job[0] == index], parts[0].dtype
        )
        scorer = ControlScorer(run.recording, models[0], {trial.sample for trial in run.used})
        controls.append(scorer.of_decisions(rows[np.argsort(rows["sample"])]))
    return Control.total(controls)


def _decisions(model: Model, run: RunTrials, start: InitialState, own: np.ndarray) -> np.ndarray:
    """Those from each of the run's `own` trials to the next trial. The first has the time before it too."""
    edges = np.array([0, *(trial.sample for trial in run.used[1:]), run.signal.length + 1])
    begin, end, hop = edges[:-1][own][0], edges[1:][own][-1], model.grid.hop
    first = max(0, begin - round(_LEAD_S * model.rate)) // hop * hop
    decisions = _decoded(model, run.signal, start, int(first), int(end))
    return decisions[
        own[np.searchsorted(edges, decisions["sample"], "right") - 1] & (decisions["sample"] < end)
    ]


def _decoded(model: Model, run: Recording, start: InitialState, first: int, end: int) -> np.ndarray:
    """Of what happened in the run, only gaps and pauses apply to a model that was not there."""
    events = [
        replace(event, arrived=max(0, event.arrived - first))
        for event in run.events
        if is_signal_gap(event) or (isinstance(event, Action) and event.name in ("pause", "resume"))
    ]
    engine = Engine(model, run.layout, start)
    decisions = joined(list(run_log(engine, [run.samples[first:end]], events)), engine.dtype)
    decisions["sample"] += first
    return decisions
