"""The rules of the drive, which advance in steps of a sixteenth of a second.

The floor has no walls. Each target is placed from where the chair stands, so each has a map of its own, in metres:
the chair starts at (0, 0) and faces +y. Angles are in radians, and positive to the right.
"""

import math
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple

import numpy as np

from sessionkit.decoding.decisions import GUARD, Block
from sessionkit.labels import HIT, MISS
from sessionkit.paradigms.drive.settings import DriveSettings
from sessionkit.protocols.scenes import Point

START, TARGET, ARRIVAL = "drive-start", "target", "arrival"
FALSE_PRESS, FINISH = "false-press", "drive-finish"
STEPS_PER_S = 16
_STALE_S = 2.0
"""The chair stops when the newest decision is older, as after the decoder has failed."""


class Step(NamedTuple):
    """What the decoder gave during one step."""

    x: float = 0.0
    y: float = 0.0
    press: bool = False
    blocked: bool = False


class Pose(NamedTuple):
    x: float = 0.0
    y: float = 0.0
    heading: float = 0.0

    def sees(self, point: Point) -> Point:
        """How far the point lies to the right of the chair, and how far ahead of it."""
        dx, dy = point[0] - self.x, point[1] - self.y
        sin, cos = math.sin(self.heading), math.cos(self.heading)
        return dx * cos - dy * sin, dx * sin + dy * cos

    def bearing(self, point: Point) -> float:
        return math.atan2(*self.sees(point))


class Joystick:
    """Turns decisions, which come at any rate and in any blocks, into one `Step` for each step."""

    def __init__(self, rate_hz: float) -> None:
        self._stale = _STALE_S * rate_hz
        self._samples, self._axes, self._presses, self._blocked = [0], [[0.0, 0.0]], [False], [False]
        self._read, self._down = 0, False

    def add(self, decisions: np.ndarray) -> None:
        for column in (self._samples, self._axes, self._presses, self._blocked):
            del column[: self._read]
        down = np.append(self._down, decisions["button"] > 0)
        self._read, self._down = 0, bool(down[-1])
        self._samples += decisions["sample"].tolist()
        self._axes += np.nan_to_num(decisions["axes"]).clip(-1, 1).tolist()
        self._presses += (down[1:] & ~down[:-1]).tolist()
        self._blocked += (decisions["blocked"] & int(GUARD | Block.LATE) > 0).tolist()

    def until(self, sample: int) -> Step:
        """The newest axes, and whether the button went down since the last call."""
        press = False
        while self._read + 1 < len(self._samples) and self._samples[self._read + 1] <= sample:
            self._read += 1
            press |= self._presses[self._read]
        x, y = self._axes[self._read] if sample - self._samples[self._read] <= self._stale else (0.0, 0.0)
        return Step(x, y, press, self._blocked[self._read])


@dataclass
class Attempt:
    """The drive to one target."""

    target: Point
    poses: list[Pose] = field(default_factory=lambda: [Pose()])
    """At the start, and after each step."""
    steps: list[Step] = field(default_factory=list)
    path_m: float = 0.0
    arrival: int | None = None
    """The number of steps after which the chair parked in the target."""
    false_presses: list[Pose] = field(default_factory=list)
    result: str = ""
    """`HIT` or `MISS`, once it is over."""

    @property
    def time_s(self) -> float:
        return len(self.steps) / STEPS_PER_S

    @property
    def arrival_s(self) -> float | None:
        return None if self.arrival is None else self.arrival / STEPS_PER_S

    def take(self, step: Step, settings: DriveSettings) -> list[str]:
        """Returns the labels of what happened."""
        pose, happened = self.poses[-1], []
        self.steps.append(step)
        if self.arrival is None:
            heading = pose.heading + math.radians(step.x * settings.turn_deg_per_s) / STEPS_PER_S
            # A decoder of two classes nearly always says left or right, and its chair must get somewhere too.
            least = abs(step.x) * settings.roll_m_per_s if step.y >= 0 else -math.inf
            way_m = max(step.y * settings.speed_m_per_s, least) / STEPS_PER_S
            pose = Pose(pose.x + way_m * math.sin(heading), pose.y + way_m * math.cos(heading), heading)
            self.path_m += abs(way_m)
            if math.dist(pose[:2], self.target) <= settings.radius_m:
                self.arrival = len(self.steps)
                happened.append(ARRIVAL)
        self.poses.append(pose)
        if step.press and self.arrival is None:
            self.false_presses.append(pose)
            happened.append(FALSE_PRESS)
        if step.press and self.arrival is not None:
            self.result = HIT
        elif self.time_s >= settings.limit_s:
            self.result = MISS
        return [*happened, self.result] if self.result else happened


class Course:
    """Targets one after another. Between two of them the chair stands, and presses count for nothing."""

    def __init__(self, settings: DriveSettings, targets: list[Point]) -> None:
        self.settings, self.targets = settings, targets
        self.attempts: list[Attempt] = []
        self.finished = False
        self._wait = 0

    @property
    def played(self) -> list[Attempt]:
        return [attempt for attempt in self.attempts if attempt.result]

    def take(self, step: Step) -> list[str]:
        """Returns the labels of what happened. The first step only shows the first target."""
        if self.finished:
            return []
        if not self.attempts or self.attempts[-1].result:
            self._wait -= 1
            if self._wait > 0:
                return []
            self.attempts.append(Attempt(self.targets[len(self.attempts)]))
            return [START, TARGET] if len(self.attempts) == 1 else [TARGET]
        happened = self.attempts[-1].take(step, self.settings)
        if self.attempts[-1].result:
            self._wait = math.ceil(self.settings.between_s * STEPS_PER_S)
            self.finished = len(self.attempts) == len(self.targets)
        return [*happened, FINISH] if self.finished else happened


def place_targets(settings: DriveSettings, seed: int) -> list[Point]:
    """As many to the left as to the right. Reports place a stored run's again, so this must never change."""
    random, (least, most) = Random(seed), settings.bearing_deg
    sides = sorted(((-1) ** index for index in range(settings.targets)), key=lambda _: random.random())
    bearings = [side * math.radians(least + (most - least) * random.random()) for side in sides]
    return [(settings.distance_m * math.sin(b), settings.distance_m * math.cos(b)) for b in bearings]


def step_sample(index: int, lead_in_s: float, rate_hz: float) -> int:
    """The sample at which a step is taken."""
    return round((lead_in_s + index / STEPS_PER_S) * rate_hz)
