"""A search for thresholds and the rule's pace on recorded runs, through the engine's own decision rule.

It is open loop: the pads and trials stay where they were, and the pilot does not react to the other commands.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Self

import numpy as np

from sessionkit.decoding.adjusting import thresholds_for
from sessionkit.decoding.model import Model
from sessionkit.errors import OnProgress
from sessionkit.paradigms.race.tuning_costs import Limits, RunScore, Span, TuningRun
from sessionkit.trials.control import Control

_THRESHOLDS = [round(0.025 * step, 3) for step in range(6, 40)]
PACES_S = {
    "race": (0.125, 0.25, 0.375, 0.5, 0.75, 1.0, 1.5),
    "accumulation": (0.5, 0.75, 1.0, 1.5625, 2.0, 3.0, 4.0),
}
"""For each rule, the times of dwell or of accumulation that are tried."""
_SHIFTS = [step / 2 for step in range(-6, 9)]
"""Of all thresholds together, in log odds."""
_LEAST_GAIN_S = 0.02
"""For each pad or trial. A smaller gain is not worth a change."""
_CHECKS, _LEAST_TRIALS_TO_CHECK = 3, 6
_WHOLE = (0.0, math.inf)
_NO_LIMITS = Limits()

_Part = tuple[int, Span]
"""The index of a run, and some of its samples."""


@dataclass(frozen=True)
class Choice:
    thresholds: tuple[float, ...]
    pace_s: float
    rule: str = "race"

    @classmethod
    def of(cls, model: Model, rule: str | None = None) -> Self:
        decision = model.pipeline.decision.model_copy(update={"rule": rule} if rule else {})
        thresholds = thresholds_for(model, decision.rule)
        return cls(
            tuple(thresholds[name] for name in model.classes), getattr(decision, decision.pace), decision.rule
        )

    def applied_to(self, model: Model) -> Model:
        decision = model.pipeline.decision.model_copy(update={"rule": self.rule})
        thresholds = dict(zip(model.classes, self.thresholds, strict=True))
        decision = decision.model_copy(update={"threshold": thresholds, decision.pace: self.pace_s})
        return replace(model, pipeline=model.pipeline.model_copy(update={"decision": decision}))


@dataclass(frozen=True)
class Tuning:
    old: Choice
    new: Choice
    before: RunScore
    after: RunScore
    held_out: RunScore | None
    """Each part of the runs under a choice made without it. None where they are too few to split."""
    trade: Mapping[Choice, Control]
    """The old thresholds, all raised or lowered together, at each pace. None of these was fitted to the runs."""
    worse: bool = False
    """Whether the held-out parts did worse than under the old settings."""


def tune(
    model: Model,
    runs: Sequence[TuningRun],
    limits: Limits = _NO_LIMITS,
    progress: OnProgress = lambda *_: None,
    rule: str | None = None,
) -> Tuning:
    """The choice that would cross the pads fastest within the limits. Without any, errors in races must not rise.

    It is sought under `rule`, or else under the model's own.
    """

    @cache
    def scores(choice: Choice) -> dict[_Part, RunScore]:
        changed, found = choice.applied_to(model), dict[_Part, RunScore]()
        for index, run in enumerate(runs):
            spans = [span for own, span in parts if own == index]
            found |= {(index, s): score for s, score in zip(spans, run.scores(changed, spans), strict=True)}
        return found

    def total(choice: Choice, chosen: Sequence[_Part]) -> RunScore:
        return RunScore.total([scores(choice)[part] for part in chosen])

    def search(chosen: Sequence[_Part]) -> Choice:
        return _descend(start, shifted, lambda choice: total(choice, chosen), limits)

    old, start = Choice.of(model), Choice.of(model, rule)
    folds, shifted = _folds(runs), list(_shifted(start, model))
    parts = [part for fold in folds for part in fold]
    unseen = []
    for done, fold in enumerate(folds if len(folds) > 1 else ()):
        progress(done, len(folds) + 1)
        unseen.append(total(search([part for part in parts if part not in fold]), fold))
    progress(len(folds), len(folds) + 1)
    new, before, held_out = search(parts), total(old, parts), RunScore.total(unseen) if unseen else None
    trade = {choice: total(choice, parts).control for choice in shifted}
    worse = held_out is not None and _rank(held_out, limits) > _rank(before, limits)
    return Tuning(old, new, before, total(new, parts), held_out, trade, worse)


def _folds(runs: Sequence[TuningRun]) -> list[list[_Part]]:
    """Whole runs are held out where there are several. A single cued run is cut, and so is every rest run."""
    cued = [index for index, run in enumerate(runs) if len(run.cues)]
    only = runs[cued[0]]
    if any(run.seen for run in runs) or (
        len(cued) == 1 and (only.race or len(only.cues) < _LEAST_TRIALS_TO_CHECK)
    ):
        return [[(index, _WHOLE) for index in range(len(runs))]]
    count = min(_CHECKS, len(cued)) if len(cued) > 1 else _CHECKS
    folds: list[list[_Part]] = [[] for _ in range(count)]
    for index, run in enumerate(runs):
        if len(cued) > 1 and index in cued:
            folds[cued.index(index) % count].append((index, _WHOLE))
            continue
        places = run.cues if index in cued else run.decisions["sample"]
        edges = [0.0, *(float(places[len(places) * part // count]) for part in range(1, count)), math.inf]
        for fold, span in zip(folds, pairwise(edges), strict=True):
            fold.append((index, span))
    return folds


def _rank(score: RunScore, limits: Limits) -> tuple[float, int, float]:
    return limits.excess(score.control), 0 if limits else score.pad_errors, round(score.seconds, 6)


def _descend(
    start: Choice, jumps: Sequence[Choice], judge: Callable[[Choice], RunScore], limits: Limits
) -> Choice:
    """Take the best single move for as long as one helps. To get within the limits comes before any gain in time."""
    best, first = start, judge(start)
    least_gain_s = _LEAST_GAIN_S * first.size
    best_excess, most_errors, best_s = _rank(first, limits)
    while True:
        judged = ((move, *_rank(judge(move), limits)) for move in (*_moves(best), *jumps))
        better = [
            (excess, seconds, errors, _distance(move, start), move)
            for move, excess, errors, seconds in judged
            if (excess, seconds) < (best_excess, best_s - least_gain_s) and errors <= most_errors
        ]
        if not better:
            return best
        best_excess, best_s, *_, best = min(better, key=lambda row: row[:-1])


def _moves(choice: Choice) -> Iterator[Choice]:
    """Another pace, one threshold moved, or all set alike, which leads out of a hopeless start."""
    now = choice.thresholds
    yield from (replace(choice, pace_s=pace_s) for pace_s in PACES_S[choice.rule])
    for value in _THRESHOLDS:
        yield replace(choice, thresholds=(value,) * len(now))
        yield from (replace(choice, thresholds=(*now[:i], value, *now[i + 1 :])) for i in range(len(now)))


def _shifted(old: Choice, model: Model) -> Iterator[Choice]:
    """From the boldest to the most careful. A class that sends nothing keeps its threshold."""
    sends = np.array([name not in model.pipeline.decision.silent for name in model.classes])
    shares = np.clip(old.thresholds, 0.01, 0.99)
    for pace_s in PACES_S[old.rule]:
        for shift in _SHIFTS:
            odds = shares / (1 - shares) * math.exp(shift)
            moved = np.minimum(np.round(odds / (1 + odds), 3), 0.999)
            yield Choice(
                tuple(np.where(sends & bool(shift), moved, old.thresholds).tolist()), pace_s, old.rule
            )


def _distance(one: Choice, other: Choice) -> float:
    return float(np.abs(np.subtract(one.thresholds, other.thresholds)).sum() + abs(one.pace_s - other.pace_s))
