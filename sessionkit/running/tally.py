"""What a run's decisions add up to. They are counted batch by batch, so memory does not grow with the run."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from sessionkit.decoding.decisions import GUARD, NO_COMMAND, Block, is_late
from sessionkit.decoding.model import Model
from sessionkit.recording import RunLog
from sessionkit.storage.runs import RunFile
from sessionkit.trials.chance import Accuracy
from sessionkit.trials.control import Control, ControlScorer
from sessionkit.trials.scoring import UNSEEN, TrialScorer, predicted_class


@dataclass(frozen=True)
class ScoredTrial:
    onset_s: float
    label: str
    predicted: str | None
    left_out: str = ""
    """Why it has no prediction, if it has none."""


@dataclass(frozen=True)
class Figures:
    """The defaults are those of a run in which nothing was decoded."""

    digest: str | None = None
    trials: Sequence[ScoredTrial] = ()
    commands: Sequence[tuple[int, str]] = ()
    """Each as its sample and its name."""
    class_share: Mapping[str, float] = field(default_factory=dict)
    """The share of decisions in which each class led."""
    blocked_share: float = 0.0
    control: Control | None = None
    """None for a model that sends no commands."""
    late_share: float = 0.0
    """The share of decisions for which a team's own decoder had not answered."""

    @property
    def counted(self) -> int:
        """The number of trials that the accuracy rests on."""
        return sum(not trial.left_out for trial in self.trials)

    @property
    def score(self) -> Accuracy | None:
        """`accuracy`, with its count."""
        return None if self.accuracy is None else Accuracy(self.accuracy, [self.counted])

    @property
    def accuracy(self) -> float | None:
        return (
            sum(trial.predicted == trial.label for trial in self.trials) / self.counted
            if self.counted
            else None
        )


class Tally:
    def __init__(self, run: RunLog, model: Model) -> None:
        self._classes, self._rate_hz, self._scorer = model.classes, run.rate, TrialScorer(run, model)
        self._names = model.commands
        self._evidence = np.zeros((len(self._scorer.trials), len(model.classes)))
        self._led, self._blocked = np.zeros(len(model.classes), np.int64), 0
        self._count = self._late = 0
        self._commands: list[tuple[int, int]] = []
        self._control = ControlScorer(run, model) if model.kind.thresholds_on else None
        self._hash, self._idle_s = hashlib.sha256(), 0.0

    def add(self, decisions: np.ndarray) -> Self:
        self._hash.update(decisions.tobytes())
        self._evidence += self._scorer.evidence(decisions)
        leaders = decisions["probabilities"].argmax(axis=1)[decisions["blocked"] & Block.LATE == 0]
        self._led += np.bincount(leaders, minlength=len(self._classes))
        self._count, self._late = self._count + len(decisions), self._late + int(is_late(decisions).sum())
        self._blocked += int(np.count_nonzero(decisions["blocked"] & int(GUARD)))
        sent = decisions[["sample", "command"]][decisions["command"] != NO_COMMAND]
        self._commands += sent.tolist()
        self._idle_s += self._control.idle_s(decisions) if self._control else 0.0
        return self

    def figures(self) -> Figures:
        trials = [
            ScoredTrial(trial.sample / self._rate_hz, trial.label, None, trial.rejected or "no decisions")
            if index == UNSEEN
            else ScoredTrial(trial.sample / self._rate_hz, trial.label, self._classes[index])
            for trial, index in zip(
                self._scorer.trials, predicted_class(self._evidence).tolist(), strict=True
            )
        ]
        shares = dict(zip(self._classes, (self._led / max(self._led.sum(), 1)).tolist(), strict=True))
        commands = [(sample, self._names[index]) for sample, index in self._commands]
        samples, sent = np.array(self._commands, np.int64).reshape(-1, 2).T
        control = self._control.score(samples, sent, self._idle_s) if self._control else None
        blocked, late = (each / max(self._count, 1) for each in (self._blocked, self._late))
        return Figures(self._hash.hexdigest()[:32], trials, commands, shares, blocked, control, late)


def live_figures(path: Path) -> Figures:
    """Of a stored run's live outputs, which are read a batch at a time."""
    with RunFile(path) as run:
        if not run.model:
            return Figures()
        tally = Tally(run, run.model)
        for decisions in run.decision_blocks():
            tally.add(decisions)
    return tally.figures()
