"""How little calibration does a pilot need? Ways of training, scored on the later runs of each session."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from joblib import Parallel, delayed

from sessionkit.decoding.feeding import decode
from sessionkit.decoding.model import InitialState, Model
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import OnProgress, SessionkitError, each_warning_once, warn
from sessionkit.external.code import DecoderCode
from sessionkit.recording import Recording
from sessionkit.storage.runs import read_run
from sessionkit.storage.session import RunInfo, Session, counting, real_if_any
from sessionkit.storage.workspace import Workspace
from sessionkit.training.carrying import MOST_SESSIONS, Carrier, offered_runs, warn_of_passed_over
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from sessionkit.training.misfit import CARRY_OVER
from sessionkit.training.run_selection import choose_classes
from sessionkit.training.session_runs import are_alike, calibration_runs, load_day, runs_of_kinds
from sessionkit.trials.chance import chance_level, interval
from sessionkit.trials.channels import same_rate
from sessionkit.trials.cutting import MIN_TRIALS
from sessionkit.trials.overlap import without_copies
from sessionkit.trials.rest_run import choose_rest
from sessionkit.trials.scoring import UNSEEN, TrialScorer

_NEW_TRIALS = (0, 5, 10, 20, 30, 50)
_GOOD_ENOUGH = 0.03
_ALL, _OTHERS, _LEARNING = "all sessions", "other pilots", "learning"
EXTRAS = {
    _ALL: "train --carry-over all",
    _OTHERS: "train --others",
    _LEARNING: "record coadaptive",
}
"""What is tried for a pipeline that weighs its carried trials, and how to get it."""


@dataclass(frozen=True)
class TrainingCondition:
    pipeline: str
    carry_over: bool
    rest_scaling: bool
    new_trials: int
    """For each class, from the start of the session."""
    extra: str = ""
    """One of the `EXTRAS`, on top of carry-over."""


@dataclass(frozen=True)
class ConditionScore:
    condition: TrainingCondition
    right: int
    trials: int
    commonest: int
    """The trials of the largest class. Always naming it gets so many right."""

    @property
    def accuracy(self) -> float:
        return self.right / self.trials

    @property
    def interval(self) -> tuple[float, float]:
        return interval(self.accuracy, self.trials)


@dataclass(frozen=True, eq=False)
class SessionSplit:
    """One session: what it may train on, and the later runs that it is scored on."""

    day: SessionData
    earlier: list[SessionData]
    """Oldest first."""
    tests: dict[str, Recording]
    like: RunInfo
    others: Sequence[SessionData] = ()


@dataclass(frozen=True)
class CalibrationComparison:
    scores: list[ConditionScore]
    classes: tuple[str, ...]
    tested_on: dict[str, list[str]]
    """Run names by session."""
    simulated: bool
    models: int
    """How many different ways of training were tried."""
    misfits: Sequence[str] = ()
    """The warnings about earlier sessions that do not fit."""

    @property
    def chance_level(self) -> float:
        """What the best of so many reaches by guessing."""
        return chance_level(self.best.trials, self.best.trials / self.best.commonest, self.models)

    @property
    def _trained(self) -> list[ConditionScore]:
        """Learning needs cues, which a race lacks. So it is shown, but never proposed."""
        return [score for score in self.scores if score.condition.extra != _LEARNING] or self.scores

    @property
    def best(self) -> ConditionScore:
        return max(self._trained, key=lambda score: (score.accuracy, -score.condition.new_trials))

    @property
    def least(self) -> ConditionScore:
        """Of the ways within three points of the best, the one with the fewest new trials."""
        near = [score for score in self._trained if score.accuracy >= self.best.accuracy - _GOOD_ENOUGH]
        near = [score for score in near if score.accuracy > self.chance_level] or near
        return min(near, key=lambda score: (score.condition.new_trials, -score.accuracy))


def compare(
    sessions: Sequence[Session],
    pipelines: Sequence[Pipeline],
    asked: Sequence[str],
    pilots_own: Sequence[str],
    most_sessions: int,
    progress: OnProgress,
    others: Sequence[str] = (),
    include: Sequence[str] = (),
    codes: Mapping[str, DecoderCode] | None = None,
) -> CalibrationComparison:
    """`sessions` are oldest first. Every way is scored on the same trials, which come after all it learned.

    `codes` has a team's own decoder for the pipeline of each name.
    """
    codes = codes or {}
    with each_warning_once() as warnings:
        splits = _splits(
            sessions,
            pipelines[0],
            most_sessions,
            any(each.training.weigh_carried for each in pipelines),
            include,
        )
        classes = choose_classes(splits[-1].day, asked, pilots_own, pipelines[0])
        available = min(_count(split.day, name) for split in splits for name in classes)
        counts = sorted({count for count in (*_NEW_TRIALS, available) if count <= available})
        carries = (True, False) if splits[0].earlier else (False,)
        jobs = [
            (TrainingCondition(pipeline.name, carry, scaling, count), pipeline)
            for pipeline, carry, scaling, count in product(pipelines, carries, (True, False), counts)
            if (carry or count >= MIN_TRIALS) and not (scaling and pipeline.name in codes)
        ]
        if others:
            splits = [_with_others(split, sessions[-1], others, classes, pipelines) for split in splits]
        extras = (
            [_ALL] * (len(splits[-1].earlier) > 1)
            + [_OTHERS] * any(split.others for split in splits)
            + [_LEARNING]
        )
        jobs += [
            (replace(condition, extra=extra), pipeline)
            for extra in extras
            for condition, pipeline in jobs
            if pipeline.training.weigh_carried
            and pipeline.name not in codes
            and condition.carry_over == carries[0]
            and not condition.rest_scaling
        ]
        if not jobs:
            raise SessionkitError(
                f"With its last run set aside for scoring, a session has under {MIN_TRIALS} trials per class. "
                "Record another calibration run, or choose other --classes."
            )
        # Re-centring undoes any scaling of a channel, so there the two settings are one model.
        distinct = [job for job in jobs if not (job[1].adaptation.recentre and job[0].rest_scaling)]
        work = Parallel(n_jobs=-1, prefer="threads", return_as="generator")
        found = {}
        for (condition, _), score in zip(
            distinct,
            work(delayed(_score)(*job, splits, classes, codes.get(job[1].name)) for job in distinct),
            strict=True,
        ):
            found[condition] = score
            progress(len(found), len(distinct))
    paired = [
        (condition, found[condition if condition in found else replace(condition, rest_scaling=False)])
        for condition, _ in jobs
    ]
    scores = [replace(score, condition=condition) for condition, score in paired if score]
    if not scores:
        raise SessionkitError(
            "No way of training worked with each session's last run set aside. The warnings say why."
        )
    simulated = any(test.about.simulated for split in splits for test in split.tests.values())
    return CalibrationComparison(
        scores,
        classes,
        {split.day.name: list(split.tests) for split in splits},
        simulated,
        sum(map(bool, found.values())),
        _misfits(warnings),
    )


def _splits(
    sessions: Sequence[Session], pipeline: Pipeline, most: int, further: bool, include: Sequence[str]
) -> list[SessionSplit]:
    """The newest sessions that follow another. Failing those, one session alone, without carry-over.

    Each gets the session before it, and with `further` the ones before that too.
    """
    listed = [
        (session, runs, [run for run in runs if run in chosen])
        for session in sessions
        for runs in [counting(session.runs())]
        for chosen in [calibration_runs(runs, pipeline) + real_if_any(runs_of_kinds(include, runs))]
    ]
    warn_of_passed_over(
        {
            session.name: offered_runs(runs, (), runs[-1].origin, pipeline)[1]
            for session, runs, chosen in listed
            if runs and not chosen
        }
    )
    listed = [each for each in listed if each[2]]
    listed = [each for each in listed if are_alike(each[2][-1], listed[-1][2][-1])]
    splits: list[SessionSplit] = []
    loaded: dict[int, SessionData] = {}
    for index, (session, runs, chosen) in reversed(list(enumerate(listed))):
        if len(splits) == most or (splits and not index):
            break
        cued = [run for run in runs if run in chosen or (run.kind == "feedback" and run.cues)]
        today = without_copies({run.path.stem: read_run(run.path) for run in cued})
        chosen = [run for run in chosen if run.path.stem in today]
        first_test = len(chosen) - max(1, len(chosen) // 3)
        if first_test < 1:
            continue
        before = runs[: runs.index(chosen[first_test])]
        tests = {run.path.stem: today[run.path.stem] for run in runs[len(before) :] if run.path.stem in today}
        day = load_day(session, chosen[:first_test], before)
        day = replace(day, runs={name: today[name] for name in day.runs})
        earlier, beside = [], {f"{session.name}/{name}": run for name, run in today.items()}
        for other in range(max(0, index - (MOST_SESSIONS if further else 1)), index):
            if other not in loaded:
                loaded[other] = load_day(listed[other][0], listed[other][2], listed[other][1], carried=True)
            # Nothing that is scored may have been learned from, even as a copy in a session before.
            if other == index - 1 or same_rate(listed[other][2][-1].rate_hz, chosen[-1].rate_hz):
                earlier.append(replace(loaded[other], runs=without_copies(loaded[other].runs, beside)))
        splits.insert(0, SessionSplit(day, earlier, tests, chosen[-1]))
    if not splits:
        raise SessionkitError(
            "Comparing needs a session with two calibration runs or more: the last is kept for scoring. "
            "Record another: sessionkit record calibration"
        )
    return splits


def _misfits(warnings: Mapping[str, str]) -> list[str]:
    """Of those that differ only in their last sentence, which gives a weight, one is enough."""
    return list(
        {text.rpartition(". ")[0]: text for text, kind in warnings.items() if kind == CARRY_OVER}.values()
    )


def _with_others(
    split: SessionSplit,
    session: Session,
    others: Sequence[str],
    classes: tuple[str, ...],
    pipelines: Sequence[Pipeline],
) -> SessionSplit:
    weighing = max(pipelines, key=lambda each: each.training.weigh_carried)
    carrier = Carrier(split.day, split.like, classes, weighing, (), set())
    days = carrier.other_pilots(Workspace(session.path.parent.parent), session.pilot, others, if_any=True)
    return replace(split, others=[replace(day, runs=without_copies(day.runs, split.tests)) for day in days])


def _count(day: SessionData, name: str) -> int:
    return sum(marker.label == name for run in day.runs.values() for marker in run.markers)


def _score(
    condition: TrainingCondition,
    pipeline: Pipeline,
    splits: Sequence[SessionSplit],
    classes: tuple[str, ...],
    code: DecoderCode | None,
) -> ConditionScore | None:
    pipeline = pipeline.changed({"signal.rest_scaling": condition.rest_scaling, "guard.enabled": False})
    pipeline = pipeline.changed(
        {"adaptation.learn": True, "training.repeats": 1} if condition.extra == _LEARNING else {}
    )
    trials: list[tuple[int, int]] = []
    try:
        for split in splits:
            earlier = split.earlier[None if condition.extra == _ALL else -1 :] * condition.carry_over
            days = [
                *(split.others if condition.extra == _OTHERS else ()),
                *(replace(day, limit=pipeline.training.carried_trials) for day in earlier),
                replace(split.day, limit=condition.new_trials),
            ]
            # Learning needs calibrated probabilities to start from.
            model = fit_model(days, classes, pipeline, pipeline.adaptation.learn, code)
            trials += _predictions(model, split)
    except SessionkitError as error:
        warn(f"Some ways of training are left out. {error}")
        return None
    if not trials:
        return None
    truth, predicted = np.array(trials).T
    return ConditionScore(
        condition, int(np.sum(truth == predicted)), len(trials), int(np.bincount(truth).max())
    )


def _predictions(model: Model, split: SessionSplit) -> list[tuple[int, int]]:
    """Each trial's class and prediction, had the runs gone live: from the session's rest, and adapting."""
    rest = (
        choose_rest(split.day.rests, model.preprocessing, model.pipeline, model.start.rest)
        or model.start.rest
    )
    trials, adaptation = [], model.start.adaptation
    for test in split.tests.values():
        decoded, scorer = decode(test, model, InitialState(rest, adaptation)), TrialScorer(test, model)
        adaptation, predicted = decoded.adaptation or adaptation, scorer.predictions(decoded.decisions)
        trials += [(truth, own) for truth, own in zip(scorer.truth, predicted, strict=True) if own != UNSEEN]
    return trials
