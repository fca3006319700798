"""The entries of a run's log. Private, but for `Marker` and `Gap`.

Time is the sample index, which counts stored samples only. An event has two: `sample`, the one it refers
to, and `arrived`, how many had been logged when it came in. The loop sets `arrived`; sources leave it.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeGuard

import numpy as np

BETWEEN_TRIALS, BETWEEN_RUNS = "between trials", "between runs"
"""The reasons of a seam: a gap where nothing was lost, but two pieces meet that were cut before we got them."""


@dataclass(frozen=True)
class Samples:
    """A block of samples × channels, float32 unless the source needs float64, with the source's raw stamps."""

    values: np.ndarray
    stamps: np.ndarray | None = None


@dataclass(frozen=True)
class Marker:
    """Something that happened at a sample. A cue starts a trial, and its label is the class."""

    sample: int
    label: str
    cue: bool = False
    raw: str = ""
    """What the source called it, where `label` is a class that it was mapped to."""
    duration: int = 0
    """In samples; 0 where it has none."""
    stamp: float = 0.0
    """The source's own time stamp; 0 where it has none."""
    arrived: int = 0
    source: str = field(default="", compare=False)
    """The stream, channel or table that it came from. Empty for the run's own, and where nobody knows."""


@dataclass(frozen=True)
class Gap:
    """`missing` samples were lost just before `sample`. With `input` "mouse", the mouse was lost, not EEG."""

    sample: int
    missing: int
    reason: str = ""
    input: str = "eeg"
    arrived: int = 0


@dataclass(frozen=True)
class Mouse:
    """A mouse report: a move right and down in pixels, and the buttons held (1 left, 2 right, 4 middle)."""

    sample: int = 0
    dx: int = 0
    dy: int = 0
    buttons: int = 0
    arrived: int = 0


@dataclass(frozen=True)
class Action:
    """Something that the operator did.

    | `name` | `target` | `value` |
    |---|---|---|
    | pause, resume, stop | | |
    | bad-trial | the reason, unless the operator did it | spoils the trial of the last cue at or before `sample` |
    | note | the text | |
    | threshold | a class | its new threshold |
    | freeze, unfreeze, reset | | of adaptation |
    | device | wheelchair, arm, cursor, or empty for none | whose steering settings apply; the game says so |
    | mode | | hybrid mode 1 to 4 |
    | quality | joystick, mouse, brain or eeg | 0 to 100 |
    | hold, release | | of the hybrid's mode and qualities |
    | noise | joystick, mouse, brain or eeg | 1 on, 0 off |
    """

    name: str
    target: str = ""
    value: float = 0.0
    sample: int = 0
    arrived: int = 0


@dataclass(frozen=True)
class ClockOffset:
    """At `local_time_s`, adding `offset_s` to the stamps of `stream` gave the recorder's LSL clock."""

    stream: str
    local_time_s: float
    offset_s: float
    sample: int = 0
    arrived: int = 0


@dataclass(frozen=True, slots=True)
class Probabilities:
    """What a team's own decoder made of the signal up to `sample`: one value for each class, or NaN for a fault."""

    sample: int
    values: tuple[float, ...]
    arrived: int = 0


Event = Marker | Gap | Mouse | Action | ClockOffset | Probabilities
Entry = Samples | Event


def is_signal_gap(entry: Entry) -> TypeGuard[Gap]:
    """Whether EEG was lost here, and not the mouse."""
    return isinstance(entry, Gap) and entry.input == "eeg"


def is_seam(entry: Entry) -> TypeGuard[Gap]:
    return is_signal_gap(entry) and entry.reason in (BETWEEN_TRIALS, BETWEEN_RUNS)


def count_cues(events: Iterable[Event]) -> Counter[str]:
    """The number of trials of each class."""
    return Counter(event.label for event in events if isinstance(event, Marker) and event.cue)
