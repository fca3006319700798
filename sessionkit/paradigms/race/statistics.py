"""What was sent on which pad of a recorded race."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from sessionkit.decoding.decisions import GUARD, NO_COMMAND, Block
from sessionkit.decoding.model import Model
from sessionkit.entries import Marker
from sessionkit.labels import PAD_END, RACE_FINISH, RACE_START
from sessionkit.paradigms.race.settings import RaceProtocol, RaceSettings
from sessionkit.recording import RunLog
from sessionkit.trials.marks import marked_bad

END = ""
"""The task of the start and the finish pad, on which any command is wrong."""
LINGER_S = 2.0


@dataclass(frozen=True)
class Pad:
    task: str
    first: int
    end: int


@dataclass(frozen=True)
class Crossing:
    """A pad, and the commands sent on it as (seconds since entry, class)."""

    pad: Pad
    wants_command: bool
    sent: tuple[tuple[float, str], ...]

    @property
    def right_s(self) -> float | None:
        """The time to the first right command."""
        return next((time_s for time_s, name in self.sent if name == self.pad.task), None)


@dataclass(frozen=True, eq=False)
class RecordedRace:
    """A run's pads, which a game without triggers leaves empty, and what the decoder made of it."""

    rate_hz: float
    classes: tuple[str, ...]
    senders: tuple[str, ...]
    """The classes that send a command."""
    pads: tuple[Pad, ...]
    decisions: np.ndarray
    rules: RaceSettings = field(default_factory=RaceSettings)
    """Those that it was run under."""

    @classmethod
    def of(cls, run: RunLog, model: Model, decisions: np.ndarray) -> Self:
        senders = [name for name in model.commands if name not in model.pipeline.decision.silent]
        protocol = RaceProtocol.of_run(run.about)
        if run.about.protocol:
            commands = protocol.commands(model.commands)
            senders = sorted((name for name in senders if name in commands), key=commands.__getitem__)
        return cls(
            run.rate,
            model.commands,
            tuple(senders),
            counted_pads(run),
            decisions,
            protocol.race,
        )

    @cached_property
    def racing(self) -> np.ndarray:
        """The decisions between start and finish, pauses left out."""
        samples, running = self.decisions["sample"], self.decisions["blocked"] & Block.PAUSED == 0
        if self.pads:
            running &= (samples >= self.pads[0].first) & (samples < self.pads[-1].end)
        return self.decisions[running]

    @property
    def blocked_share(self) -> float:
        return float(np.mean(self.racing["blocked"] & GUARD != 0)) if len(self.racing) else np.nan

    @property
    def sent(self) -> dict[str, int]:
        return {
            name: int(np.sum(self.racing["command"] == self.classes.index(name))) for name in self.senders
        }

    def clock_s(self, samples: np.ndarray | Sequence[int]) -> np.ndarray:
        """Seconds on the game's clock, which stands still in pauses."""
        return (np.asarray(samples) - np.interp(samples, *self._paused)) / self.rate_hz

    @cached_property
    def _paused(self) -> tuple[np.ndarray, np.ndarray]:
        samples = np.append(0, self.decisions["sample"])
        paused = np.diff(samples) * (self.decisions["blocked"] & Block.PAUSED != 0)
        return samples.astype(float), np.append(0.0, np.cumsum(paused))

    def crossings(self, commands: np.ndarray | None = None) -> list[Crossing]:
        """With the commands that were sent, or with others in their place."""
        commands = self.decisions["command"] if commands is None else commands
        rows = np.flatnonzero(commands != NO_COMMAND)
        samples = self.decisions["sample"][rows]
        sent = list(
            zip(self.clock_s(samples).tolist(), (self.classes[i] for i in commands[rows]), strict=True)
        )
        edges = np.array([(pad.first, pad.end) for pad in self.pads], dtype=int).reshape(-1, 2)
        spans = zip(
            self.pads, self.clock_s(edges[:, 0]).tolist(), np.searchsorted(samples, edges), strict=True
        )
        return [
            Crossing(
                pad,
                pad.task in self.senders,
                tuple((time_s - entry_s, name) for time_s, name in sent[first:end] if name in self.senders),
            )
            for pad, entry_s, (first, end) in spans
        ]


def counted_pads(run: RunLog) -> tuple[Pad, ...]:
    """Without those that were marked bad, or that went by while the run stood still."""
    spoiled = marked_bad(run, [marker for marker in run.markers if marker.cue], (0, 0))
    return tuple(pad for pad in find_pads(run.markers, run.length) if not (pad.task and pad.first in spoiled))


def find_pads(markers: Sequence[Marker], length: int) -> tuple[Pad, ...]:
    """A pad lasts until the next mark of the game. One that the end of the run cut short is left out."""
    marks = [m for m in markers if m.cue or m.label in (RACE_START, PAD_END, RACE_FINISH)]
    # An external game's start pad is also a cue, and its finish pad is one that no pad-end follows.
    starts = {mark.sample for mark in marks if mark.label == RACE_START}
    marks = sorted((m for m in marks if not (m.cue and m.sample in starts)), key=lambda m: (m.sample, m.cue))
    pads = [
        Pad(mark.label if mark.cue and after.label != RACE_FINISH else END, mark.sample, after.sample)
        for mark, after in pairwise(marks)
        if mark.label != RACE_FINISH and mark.sample < after.sample <= length
    ]
    return tuple(pads) if any(pad.task for pad in pads) else ()


@dataclass(frozen=True)
class CommandScore:
    right: int
    """Commands that matched their pad, repeats included."""
    wrong: int
    triggered: int
    """Action pads that got their command."""
    missed: int
    silent_pads: int
    kept_silent: int
    times_s: tuple[float, ...]
    """From entering a pad to its first right command."""

    @classmethod
    def total(cls, parts: Sequence["CommandScore"]) -> Self:
        names = ("right", "wrong", "triggered", "missed", "silent_pads", "kept_silent")
        counts = {name: sum(getattr(part, name) for part in parts) for name in names}
        return cls(**counts, times_s=tuple(time_s for part in parts for time_s in part.times_s))

    @property
    def right_share(self) -> float:
        return self.right / (self.right + self.wrong) if self.right + self.wrong else np.nan

    @property
    def triggered_share(self) -> float:
        return self.triggered / (self.triggered + self.missed) if self.triggered + self.missed else np.nan

    @property
    def median_s(self) -> float:
        return float(np.median(self.times_s)) if self.times_s else np.nan


def score(crossings: Sequence[Crossing]) -> CommandScore:
    matches = [name == crossing.pad.task for crossing in crossings for _, name in crossing.sent]
    times_s = tuple(time_s for crossing in crossings if (time_s := crossing.right_s) is not None)
    missed = sum(crossing.wants_command for crossing in crossings) - len(times_s)
    quiet = [not crossing.sent for crossing in crossings if crossing.pad.task and not crossing.wants_command]
    return CommandScore(
        sum(matches), matches.count(False), len(times_s), missed, len(quiet), sum(quiet), times_s
    )


def lingering(crossings: Sequence[Crossing]) -> int:
    """The wrong commands that were meant for the pad before, and came while the decoder still saw that."""
    return sum(
        name == before.pad.task != crossing.pad.task and time_s < LINGER_S
        for before, crossing in pairwise(crossings)
        for time_s, name in crossing.sent
    )


def command_confusion(
    crossings: Sequence[Crossing], tasks: Sequence[str], senders: Sequence[str]
) -> np.ndarray:
    """Tasks × (senders, then silence): every command sent, and the silent pads crossed in silence."""
    counts = np.zeros((len(tasks), len(senders) + 1), dtype=int)
    for crossing in (c for c in crossings if c.pad.task in tasks):
        row = counts[tasks.index(crossing.pad.task)]
        for _, name in crossing.sent:
            row[senders.index(name)] += 1
        row[-1] += not (crossing.sent or crossing.wants_command)
    return counts


def pad_confusion(crossings: Sequence[Crossing], tasks: Sequence[str], senders: Sequence[str]) -> np.ndarray:
    """Tasks × (senders, then silence): every pad once, by its first command."""
    return command_confusion([Crossing(each.pad, False, each.sent[:1]) for each in crossings], tasks, senders)


def is_race(run: RunLog) -> bool:
    protocol = run.about.protocol
    return run.about.kind == "game" or (protocol.get("paradigm") == "race" and protocol["race"]["steer"])
