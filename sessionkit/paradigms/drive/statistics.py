"""What a drive scored, and what the same outputs would score without regard to the targets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Self

import numpy as np

from sessionkit.decoding.decisions import is_steered
from sessionkit.labels import HIT, MISS
from sessionkit.paradigms.drive.rules import (
    ARRIVAL,
    FALSE_PRESS,
    Course,
    Joystick,
    Step,
    place_targets,
    step_sample,
)
from sessionkit.paradigms.drive.settings import DriveProtocol
from sessionkit.protocols.pauses import Pauses
from sessionkit.recording import RunLog
from sessionkit.times import counted

SHIFTS = 99
_LEAST_SHIFT = 0.1
"""Of the run's length, in either direction."""
_COMPARED = (ARRIVAL, HIT, MISS, FALSE_PRESS)


@dataclass(frozen=True)
class DriveScore:
    """Of the targets that were hit or missed. One that the end of the run cut short does not count."""

    played: int
    reached: int
    hits: int
    false_presses: int
    time_s: float
    """Without the waits between the targets. A missed target counts with its whole time limit."""
    straight_m: float
    """To the edges of the targets that were reached."""
    path_m: float
    """As driven to the same targets."""

    @classmethod
    def of(cls, course: Course) -> Self:
        played, settings = course.played, course.settings
        reached = [attempt for attempt in played if attempt.arrival is not None]
        return cls(
            len(played),
            len(reached),
            sum(attempt.result == HIT for attempt in played),
            sum(len(attempt.false_presses) for attempt in played),
            sum(attempt.time_s for attempt in played),
            len(reached) * (settings.distance_m - settings.radius_m),
            sum(attempt.path_m for attempt in reached),
        )

    @classmethod
    def pooled(cls, scores: Iterable[Self]) -> Self:
        return cls(*map(sum, zip(*(vars(score).values() for score in scores), strict=True)))

    @property
    def path_efficiency(self) -> float | None:
        return self.straight_m / self.path_m if self.reached else None

    def __str__(self) -> str:
        efficiency = "" if self.path_efficiency is None else f", path efficiency {self.path_efficiency:.2f}"
        presses = f"{self.false_presses} false press{'es' * (self.false_presses != 1)}"
        return f"{self.hits} of {counted(self.played, 'target')} hit in {self.time_s:.0f} s, {presses}{efficiency}"

    def as_json(self) -> dict[str, object]:
        return {
            "time_s": self.time_s,
            "targets_played": self.played,
            "targets_reached": self.reached,
            "targets_hit": self.hits,
            "false_presses": self.false_presses,
            "path_efficiency": self.path_efficiency,
        }


@dataclass(frozen=True)
class RebuiltDrive:
    course: Course
    steps: Sequence[Step]
    """From the start to the finish, or to the end of the run."""
    as_played: bool
    """Whether each arrival, hit, miss and false press came at the sample of the run's own marker."""

    @property
    def score(self) -> DriveScore:
        return DriveScore.of(self.course)

    def shifted(self) -> list[DriveScore]:
        """The same targets, driven by the same outputs from other moments on, which go round as often as needed."""
        scores = []
        for share in np.linspace(_LEAST_SHIFT, 1 - _LEAST_SHIFT, SHIFTS):
            course = Course(self.course.settings, self.course.targets[: len(self.course.played)])
            steps = islice(cycle(self.steps), int(share * len(self.steps)), None)
            while not course.finished:
                course.take(next(steps))
            scores.append(DriveScore.of(course))
        return scores


def is_drive(run: RunLog) -> bool:
    return run.about.protocol.get("paradigm") == "drive"


def rebuilt(run: RunLog, decisions: np.ndarray) -> RebuiltDrive | None:
    """The drive that these decisions give. None for another kind of run, or for decisions without axes."""
    seed = run.about.details.get("seed")
    if not (is_drive(run) and is_steered(decisions) and isinstance(seed, int)):
        return None
    protocol = DriveProtocol.of_run(run.about)
    course, joystick = Course(protocol.drive, place_targets(protocol.drive, seed)), Joystick(run.rate)
    pauses = Pauses(run)
    joystick.add(pauses.seen(decisions))
    length = int(pauses.clock(run.length))
    steps: list[Step] = []
    events = []
    while not course.finished and (sample := step_sample(len(steps), protocol.lead_in_s, run.rate)) <= length:
        steps.append(joystick.until(sample))
        events += [(sample, label) for label in course.take(steps[-1])]
    stored = [(int(pauses.clock(m.sample)), m.label) for m in run.markers if not m.source]
    # The last samples of a run that was stopped may have been stored without being played.
    differing = (sample for sample, label in set(events) ^ set(stored) if label in _COMPARED)
    return RebuiltDrive(course, steps, all(sample > length - run.rate for sample in differing))


def p_value(score: DriveScore, shifted: Sequence[DriveScore]) -> float:
    """How often the shifted outputs were at least as quick. A miss costs time, so this counts the hits too."""
    return (1 + sum(other.time_s <= score.time_s for other in shifted)) / (1 + len(shifted))
