"""What a game would get from a decoder: each trial's first command, and the commands while the pilot is idle.

A trial here asks for a command, and lasts as long as its recording says. The pilot should be idle between such
trials, during a trial of a class that sends nothing, and throughout a rest run. Pauses count for nothing.
Neither do the wait before a race, and trials that are left out or whose class the model does not know.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND, Block
from sessionkit.decoding.model import Model
from sessionkit.decoding.provenance import ControlNote
from sessionkit.labels import RACE_FINISH, RACE_START
from sessionkit.recording import RunLog
from sessionkit.times import counted, in_seconds
from sessionkit.trials.cutting import starting_cues
from sessionkit.trials.ends import trial_ends
from sessionkit.trials.marks import marked_bad
from sessionkit.trials.scoring import SCORED_S, TrialScorer

_IDLE_KINDS = ("rest", "free")
"""Without cues, only these are taken as idle. Nobody knows what the pilot meant in any other."""
_LEAST_IDLE_S = 5.0
CONTROL_HEADER = ("first command right/wrong/missed", "time to command", "idle commands/min")


@dataclass(frozen=True)
class Control:
    """The figures of several runs add up."""

    times_s: tuple[float, ...] = ()
    """From the cue to the first command, for each trial in which that was right."""
    wrong: int = 0
    missed: int = 0
    idle_commands: int = 0
    idle_s: float = 0.0
    guesses: tuple[str, ...] = ()
    """Sentences on what the recordings left open."""
    early: int = 0
    """The wrong first commands that came before the trial's task could show."""

    @classmethod
    def total(cls, parts: Iterable["Control | None"]) -> Self:
        own = [part for part in parts if part]
        return cls(
            tuple(time_s for part in own for time_s in part.times_s),
            sum(part.wrong for part in own),
            sum(part.missed for part in own),
            sum(part.idle_commands for part in own),
            sum(part.idle_s for part in own),
            tuple(dict.fromkeys(guess for part in own for guess in part.guesses)),
            sum(part.early for part in own),
        )

    @property
    def right(self) -> int:
        return len(self.times_s)

    @property
    def trials(self) -> int:
        return self.right + self.wrong + self.missed

    @property
    def time_to_command_s(self) -> float | None:
        return float(np.median(self.times_s)) if self.times_s else None

    @property
    def idle_per_min(self) -> float | None:
        return 60 * self.idle_commands / self.idle_s if self.idle_s >= _LEAST_IDLE_S else None

    def note(self) -> ControlNote:
        """As JSON gives it, and as a model keeps it."""
        return ControlNote(
            right=self.right,
            wrong=self.wrong,
            missed=self.missed,
            wrong_early=self.early,
            time_to_command_s=self.time_to_command_s,
            idle_commands_per_min=self.idle_per_min,
            idle_commands=self.idle_commands,
            idle_s=round(self.idle_s, 3),
            assumed=list(self.guesses),
        )


def control_cells(control: Control | None) -> tuple[str, str, str]:
    """For a table with `CONTROL_HEADER`."""
    control = control or Control()
    return (
        f"{control.right} / {control.wrong} / {control.missed}" if control.trials else "–",
        in_seconds(control.time_to_command_s),
        "–" if control.idle_per_min is None else f"{control.idle_per_min:.1f}",
    )


def control_lines(note: ControlNote, trials_are: str = "") -> list[str]:
    """The figures, then one sentence on what they mean for a race. `trials_are` is such as "held-out"."""
    right, wrong, missed, rate = note["right"], note["wrong"], note["missed"], note["idle_commands_per_min"]
    trials, figures, meaning = right + wrong + missed, [], []
    if trials:
        of = counted(trials, f"{trials_are} trial".lstrip())
        figures.append(f"First command in {of}: {right} right, {wrong} wrong, {missed} missed.")
        figures += [f"Time to a right command: {in_seconds(note['time_to_command_s'])}."] * bool(right)
        meaning.append(
            f"{right / trials:.0%} of a race's pads would get the right command first, "
            f"{wrong / trials:.0%} a wrong one and {missed / trials:.0%} none"
        )
    if rate is not None:
        figures.append(
            f"While idle: {rate:.1f} commands per minute."
            if trials
            else f"The run has no trial that asks for a command. Commands: {rate:.1f} per minute."
        )
        meaning.append(
            f"an idle pilot would send a command every {60 / rate:.{int(rate > 20)}f} s"
            if rate
            else f"an idle pilot would seldom send a command (none in {note['idle_s']:.0f} s)"
        )
    if not meaning:
        return []
    early = [
        f"{note['wrong_early']} of the {wrong} wrong ones came within {SCORED_S[0]:g} s of the cue, before its task "
        "could show. They come from what the pilot did just before."
    ] * (2 * note["wrong_early"] > wrong > 2)
    return [" ".join(figures), f"At these rates, {', and '.join(meaning)}.", *early, *note["assumed"]]


class ControlScorer:
    """Scores one run's commands. With `only`, just the trials whose cues are at those samples count."""

    def __init__(self, run: RunLog, model: Model, only: Collection[int] | None = None) -> None:
        self._rate_hz, self._hop_s = run.rate, model.grid.hop / run.rate
        cues, scorer = starting_cues(run, model.classes), TrialScorer(run, model)
        said, guess = trial_ends(run, cues)
        sends_nothing = set(model.classes) - set(model.kind.thresholded(model.classes))
        silent = sends_nothing | set(model.pipeline.decision.silent)
        asking = [(cue, end) for cue, end in zip(cues, said, strict=True) if cue.label not in silent]
        self._firsts, self._ends = np.array([(cue.sample, end) for cue, end in asking], int).reshape(-1, 2).T
        if model.kind.clicks:  # The click answers a rebound, which may come after the task.
            lasts = dict(zip((trial.sample for trial in scorer.trials), scorer.lasts.tolist(), strict=True))
            self._ends = np.maximum(self._ends, [lasts.get(cue.sample, 0) for cue, _ in asking]).astype(int)
        usable = {t.sample for t in scorer.trials if not t.rejected and (only is None or t.sample in only)}
        cycle = model.pipeline.decision.cycle
        of_cycle = [cue for cue in cues if cue.label in cycle and only is None]
        usable |= {cue.sample for cue in of_cycle} - set(
            marked_bad(run, of_cycle, (0, 0)) if of_cycle else ()
        )
        pauses = sorted(action.sample for action in run.actions if action.name == "pause")
        self._counted = np.array([cue.sample in usable for cue, _ in asking], bool) & (
            np.searchsorted(pauses, self._firsts) == np.searchsorted(pauses, self._ends)
        )
        # Trials × commands, with a last column for none. A trial of a cycle's class may get any of its commands.
        self._right = np.zeros((len(asking), len(model.commands) + 1), bool)
        for row, (cue, _) in zip(self._right, asking, strict=True):
            row[:-1] = [cue.label == c or (c in cycle and cue.label in model.senders) for c in model.commands]
        self._whole = self._ends <= run.length
        self._knows_idle = bool(scorer.trials) or (not cues and run.about.kind in _IDLE_KINDS)
        bounds = {
            marker.label: marker.sample for marker in run.markers if marker.label in (RACE_START, RACE_FINISH)
        }
        self._race = bounds.get(RACE_START, 0), bounds.get(RACE_FINISH, math.inf)
        self._guesses = (guess,) * bool(guess and self._counted.any())

    @property
    def spans(self) -> np.ndarray:
        """For each trial that counts, its first sample and its end."""
        return np.column_stack([self._firsts, self._ends])[self._counted]

    def idle_s(self, decisions: np.ndarray) -> float:
        """How much of these decisions' time is idle. That of a run's batches adds up."""
        idle = self._is_idle(decisions["sample"]) & (decisions["blocked"] & Block.PAUSED == 0)
        return int(idle.sum()) * self._hop_s

    def score(
        self,
        samples: np.ndarray,
        commands: np.ndarray,
        idle_s: float,
        span: tuple[float, float] = (0, math.inf),
    ) -> Control:
        """From the samples and the indices of the commands. Only what begins within `span` counts."""
        rows = np.searchsorted(samples, self._firsts)
        at, sent = np.append(samples, np.iinfo(np.int64).max)[rows], np.append(commands, NO_COMMAND)[rows]
        counted, answered = (
            self._counted & (self._firsts >= span[0]) & (self._firsts < span[1]),
            at < self._ends,
        )
        right = counted & answered & self._right[np.arange(len(sent)), sent]
        return Control(
            tuple(((at - self._firsts)[right] / self._rate_hz).tolist()),
            int(np.sum(counted & answered & ~right)),
            int(np.sum(counted & ~answered & self._whole)),
            int(np.sum(self._is_idle(samples) & (samples >= span[0]) & (samples < span[1]))),
            idle_s,
            self._guesses,
            int(np.sum(counted & answered & ~right & (at - self._firsts < SCORED_S[0] * self._rate_hz))),
        )

    def of_decisions(self, decisions: np.ndarray) -> Control:
        """For a whole run."""
        sent = decisions[decisions["command"] != NO_COMMAND]
        return self.score(sent["sample"], sent["command"], self.idle_s(decisions))

    def _is_idle(self, samples: np.ndarray) -> np.ndarray:
        ends = np.append(self._ends, 0)[np.searchsorted(self._firsts, samples, "right") - 1]
        return (samples >= ends) & (samples >= self._race[0]) & (samples < self._race[1]) & self._knows_idle
