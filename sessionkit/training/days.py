"""From each session's runs to its examples: its rest run, the state of re-centring, and the outliers."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sessionkit.decoding.kinds import DISCRETE
from sessionkit.decoding.model import InitialState, Preprocessing, RestStatistics
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError, warn
from sessionkit.training.dataset import RunTrials, by_day
from sessionkit.training.examples import Example, examples_of, moments, typical_state
from sessionkit.training.proposals import SETTLED_S
from sessionkit.training.threads import in_parallel
from sessionkit.trials.outliers import find_outliers, reasons_to_reject
from sessionkit.trials.rest import MIN_REST_S, fit_rest
from sessionkit.trials.rest_run import choose_rest

_FALLBACK_S = 60
"""Of a calibration run, where it only stands in for a rest run's bad channels."""


@dataclass(frozen=True, eq=False)
class States:
    started: list[tuple[RunTrials, InitialState]]
    """Each run of the last session, with what it started from."""
    following: InitialState
    """What a next run would start from."""


def all_examples(
    runs: Sequence[RunTrials], preprocessing: Preprocessing, pipeline: Pipeline
) -> tuple[list[Example], States]:
    """An example for each trial that stays in use. The others get their reason."""
    days = by_day(runs)
    last = _day_rest(days[-1], preprocessing, pipeline)
    scales = pipeline.signal.rest_scaling and not pipeline.adaptation.recentre
    rests = [_day_rest(day, preprocessing, pipeline) if scales else last for day in days[:-1]] + [last]
    found = in_parallel(
        lambda job: _day_examples(*job, preprocessing, pipeline), zip(days, rests, strict=True)
    )
    kept = [_reject(day, examples, pipeline, runs) for day, (examples, _) in zip(days, found, strict=True)]
    return [example for own in kept for example in own], found[-1][1]


def _day_examples(
    runs: list[RunTrials], rest: RestStatistics, preprocessing: Preprocessing, pipeline: Pipeline
) -> tuple[list[Example], States]:
    examples: list[Example] = []
    started, state = [], None
    for run in runs:
        if state is None or not pipeline.adaptation.recentre:
            state = replace(
                typical_state(run.signal, preprocessing, pipeline), memory_s=pipeline.adaptation.memory_s
            )
        started.append((run, InitialState(rest, state)))
        found, state = examples_of(run.signal, run.used, preprocessing, pipeline, started[-1][1])
        examples += found
    assert state is not None
    return examples, States(started, InitialState(rest, replace(state, memory_s=0.0)))


def _day_rest(runs: list[RunTrials], preprocessing: Preprocessing, pipeline: Pipeline) -> RestStatistics:
    """That of the day's rest run. Failing one, its first sound calibration run that is long enough stands in."""
    day = runs[0].day
    for run in sorted(runs, key=lambda run: bool(run.faults)):
        with suppress(SessionkitError):
            fallback = fit_rest(preprocessing, pipeline, run.signal, _FALLBACK_S)
            break
    else:
        raise SessionkitError(
            f"Every run of {day.name} is shorter than {MIN_REST_S:g} s. Training needs whole runs, not single trials."
        )
    rest = choose_rest(day.rests, preprocessing, pipeline, fallback)
    if not rest and (pipeline.signal.rest_scaling or pipeline.guard.enabled):
        warn(
            f"No {'usable ' * bool(day.rests)}rest run in {day.name}, so its first calibration run stands in. "
            "Next time: sessionkit record rest, or import one with --kind rest"
        )
    return rest or fit_rest(preprocessing, pipeline, run.signal)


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
