"""A search for thresholds and dwell on recorded races, through the engine's own decision rule.

It is open loop: the pads stay where they were, and the pilot does not react to the other commands.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from sessionkit.decoding.model import Model
from sessionkit.decoding.stages import DecisionRule
from sessionkit.errors import OnProgress
from sessionkit.paradigms.race.rules import race_time
from sessionkit.paradigms.race.settings import RaceSettings
from sessionkit.paradigms.race.statistics import CommandScore, Crossing, RecordedRace, score
from sessionkit.protocols.protocol import COMMANDS, SILENT

_THRESHOLDS = [round(0.025 * step, 3) for step in range(6, 40)]
_DWELLS_S = (0.125, 0.25, 0.375, 0.5, 0.75, 1.0, 1.5)
_LEAST_GAIN_S = 0.02
"""For each pad. A smaller gain is not worth a change."""
_CHECKS = 3


@dataclass(frozen=True)
class Choice:
    thresholds: tuple[float, ...]
    dwell_s: float

    def applied_to(self, model: Model) -> Model:
        changes = {
            "threshold": dict(zip(model.classes, self.thresholds, strict=True)),
            "dwell_s": self.dwell_s,
        }
        decision = model.pipeline.decision.model_copy(update=changes)
        return replace(model, pipeline=model.pipeline.model_copy(update={"decision": decision}))


@dataclass(frozen=True)
class Tuning:
    old: Choice
    new: Choice
    before: CommandScore
    after: CommandScore
    held_out: CommandScore | None
    """Each race under a choice made without it; None for a single race."""
    worse: bool = False
    """Whether that had more errors than the old settings, or as many and was slower."""


def tune(model: Model, races: Sequence[RecordedRace], progress: OnProgress = lambda *_: None) -> Tuning:
    """The choice that crosses the pads fastest by each race's own rules, with no more errors."""

    @cache
    def outcome(choice: Choice, index: int) -> tuple[float, int]:
        crossings = crossings_with(choice.applied_to(model), races[index])
        counts = score(crossings)
        return sum(
            _crossing_s(crossing, races[index].rules) for crossing in crossings
        ), counts.wrong + counts.missed

    def search(indices: Sequence[int]) -> Choice:
        least_gain_s = _LEAST_GAIN_S * sum(len(races[index].pads) for index in indices)
        return _descend(
            old, lambda choice: np.sum([outcome(choice, i) for i in indices], axis=0), least_gain_s
        )

    def scored(choices: Sequence[Choice]) -> CommandScore:
        pairs = zip(choices, races, strict=True)
        return score([c for choice, race in pairs for c in crossings_with(choice.applied_to(model), race)])

    old, count = Choice(tuple(model.thresholds.values()), model.pipeline.decision.dwell_s), len(races)
    checks = min(_CHECKS, count) if count > 1 else 0
    blind = []
    for check in range(checks):
        progress(check, checks + 1)
        blind.append(search([index for index in range(count) if index % checks != check]))
    progress(checks, checks + 1)
    new = search(range(count))
    held_out = scored([blind[index % checks] for index in range(count)]) if checks else None
    unseen = [blind[index % checks] if checks else old for index in range(count)]
    (old_s, old_errors), (new_s, new_errors) = (
        np.sum([outcome(choice, index) for index, choice in enumerate(choices)], axis=0)
        for choices in ([old] * count, unseen)
    )
    worse = bool((new_errors, new_s) > (old_errors, old_s))
    return Tuning(old, new, scored([old] * count), scored([new] * count), held_out, worse)


def crossings_with(model: Model, race: RecordedRace) -> list[Crossing]:
    """The race's pads, with the commands that `model`'s rule makes of its stored probabilities."""
    decisions = race.decisions.copy()
    DecisionRule(model).run(decisions)
    return race.crossings(decisions["command"])


def _crossing_s(crossing: Crossing, rules: RaceSettings) -> float:
    right, wrong = COMMANDS[:2]
    commands = [(time_s, right if name == crossing.pad.task else wrong) for time_s, name in crossing.sent]
    return race_time([right if crossing.wants_command else SILENT], commands, rules)


def _descend(start: Choice, judge: Callable[[Choice], np.ndarray], least_gain_s: float) -> Choice:
    """Take the best single move for as long as one helps. `judge` gives seconds and errors."""
    best, (best_s, most_errors) = start, judge(start)
    while True:
        judged = [(*judge(move), move) for move in _moves(best)]
        better = [row for row in judged if row[0] < best_s - least_gain_s and row[1] <= most_errors]
        if not better:
            return best
        best_s, _, best = min(better, key=lambda row: (row[0], row[1], _distance(row[2], start)))


def _moves(choice: Choice) -> Iterator[Choice]:
    """Another dwell, one threshold moved, or all set alike, which leads out of a hopeless start."""
    now = choice.thresholds
    yield from (Choice(now, dwell_s) for dwell_s in _DWELLS_S)
    for value in _THRESHOLDS:
        yield Choice((value,) * len(now), choice.dwell_s)
        yield from (Choice((*now[:i], value, *now[i + 1 :]), choice.dwell_s) for i in range(len(now)))


def _distance(one: Choice, other: Choice) -> float:
    return float(
        np.abs(np.subtract(one.thresholds, other.thresholds)).sum() + abs(one.dwell_s - other.dwell_s)
    )
