"""What a run's commands would cost in a race, which is what tuning makes small.

A race's pads are crossed by the rules that it was run under. A cued trial stands for a pad of the usual race:
boosted from a right first command on, crossed unaided after none, and slowed throughout after a wrong one. Idle
commands cost what they would on that race's silent pads.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from sessionkit.decoding.decisions import GUARD, NO_COMMAND
from sessionkit.decoding.model import Model
from sessionkit.decoding.provenance import IdentityNote
from sessionkit.decoding.rules import DecisionRule
from sessionkit.paradigms.race.rules import race_time
from sessionkit.paradigms.race.settings import RaceSettings
from sessionkit.paradigms.race.statistics import CommandScore, Crossing, RecordedRace, score
from sessionkit.protocols.protocol import COMMANDS, SILENT
from sessionkit.trials.control import Control, ControlScorer

Span = tuple[float, float]
"""From one sample to another."""

_USUAL = RaceSettings()
_IDLE_PER_WRONG_SHARE = 50.0
"""Over their limits, so many idle commands a minute are as bad as a wrong command in every trial."""


@dataclass(frozen=True)
class Limits:
    wrong_share: float | None = None
    """Of the trials, those whose first command may be wrong."""
    idle_per_min: float | None = None

    def __bool__(self) -> bool:
        return self != Limits()

    def excess(self, control: Control) -> float:
        """How far these figures are over the limits, or 0."""
        over = 0.0
        if self.wrong_share is not None:
            over += max(0.0, control.wrong / max(control.trials, 1) - self.wrong_share)
        if self.idle_per_min is not None:
            over += max(0.0, (control.idle_per_min or 0.0) - self.idle_per_min) / _IDLE_PER_WRONG_SHARE
        return round(over, 9)


@dataclass(frozen=True)
class RunScore:
    """Of a run, a part of one, or several."""

    control: Control
    pads: CommandScore
    """Of the races among them."""
    pad_count: int = 0
    cued_trials: int = 0
    """Those of the other runs."""
    crossing_s: float = 0.0
    """For all those pads and trials."""

    @classmethod
    def total(cls, parts: Sequence["RunScore"]) -> Self:
        return cls(
            Control.total(part.control for part in parts),
            CommandScore.total([part.pads for part in parts]),
            sum(part.pad_count for part in parts),
            sum(part.cued_trials for part in parts),
            sum(part.crossing_s for part in parts),
        )

    @property
    def size(self) -> int:
        return self.pad_count + self.cued_trials

    @property
    def pad_errors(self) -> int:
        return self.pads.wrong + self.pads.missed

    @property
    def seconds(self) -> float:
        return self.crossing_s + self.cued_trials * (self.control.idle_per_min or 0.0) * _idle_cost_s()


@dataclass(frozen=True, eq=False)
class TuningRun:
    """A race, a cued run or a rest run, as the model decodes it."""

    decisions: np.ndarray
    scorer: ControlScorer
    race: RecordedRace | None = None
    seen: bool = False
    """Whether the model was trained on it."""
    identity: IdentityNote | None = None

    @cached_property
    def cues(self) -> np.ndarray:
        """The samples of those that ask for a command."""
        return self.scorer.spans[:, 0]

    @property
    def blocked_in_trials(self) -> np.ndarray:
        """For each decision during a trial, whether the guard blocked it."""
        rows = np.searchsorted(self.decisions["sample"], self.scorer.spans)
        return np.concatenate([[], *(self.decisions["blocked"][a:b] & GUARD != 0 for a, b in rows)])

    def scores(self, model: Model, spans: Sequence[Span]) -> list[RunScore]:
        """With the commands that `model`'s rule makes of the stored probabilities. A race is never cut."""
        # Accumulation would replace the running means, which the dwell rule needs.
        decisions = self.decisions if model.pipeline.decision.rule == "race" else self.decisions.copy()
        DecisionRule(model).run(decisions)
        sent = decisions[decisions["command"] != NO_COMMAND]
        controls = [
            self.scorer.score(sent["sample"], sent["command"], self._idle_s(span), span) for span in spans
        ]
        if not self.race:
            return [RunScore(each, score([]), 0, each.trials, _trials_s(each)) for each in controls]
        crossings = self.race.crossings(decisions["command"])
        seconds = sum(_crossing_s(crossing, self.race.rules) for crossing in crossings)
        return [RunScore(controls[0], score(crossings), len(crossings), 0, seconds)]

    @cached_property
    def _known_idle_s(self) -> dict[Span, float]:
        return {}

    def _idle_s(self, span: Span) -> float:
        if span not in self._known_idle_s:
            first, end = np.searchsorted(self.decisions["sample"], span)
            self._known_idle_s[span] = self.scorer.idle_s(self.decisions[first:end])
        return self._known_idle_s[span]


def _crossing_s(crossing: Crossing, rules: RaceSettings) -> float:
    right, wrong = COMMANDS[:2]
    commands = [(time_s, right if name == crossing.pad.task else wrong) for time_s, name in crossing.sent]
    return race_time([right if crossing.wants_command else SILENT], commands, rules)


def _trials_s(control: Control) -> float:
    unaided_s, slowed_s = _USUAL.action_s
    return sum(map(_boosted_s, control.times_s)) + control.missed * unaided_s + control.wrong * slowed_s


@cache
def _boosted_s(time_s: float) -> float:
    return race_time([COMMANDS[0]], [(time_s, COMMANDS[0])], _USUAL)


@cache
def _idle_cost_s() -> float:
    """What one idle command a minute costs, for each pad that asks for a command."""
    each_s = race_time([SILENT], [(0.0, COMMANDS[0])], _USUAL) - _USUAL.silent_s[0]
    idle_s = _USUAL.pads_per_class * _USUAL.silent_s[0] + _USUAL.start_s[0] + _USUAL.finish_s[0]
    return each_s * idle_s / 60 / (_USUAL.pads_per_class * len(COMMANDS))
