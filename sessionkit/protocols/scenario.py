"""One run of a paradigm as it unfolds: what the loop asks of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sessionkit.entries import Event, Marker
from sessionkit.protocols.scenes import WATCH_THE_GAME, Message, Scene


@dataclass(frozen=True)
class Progress:
    share: float | None = None
    """0 to 1; None where the run has no end of its own."""
    left_s: float | None = None
    planned: tuple[tuple[str, int], ...] = ()
    """Trials for each class in the whole run."""


class Scenario:
    """A schedule or a game on the sample clock. This one is `free`: it has no cues and never ends.

    The clock stands still while the operator pauses: `now` counts the samples outside pauses.
    """

    finished: bool = False
    latest_end: int | None = None
    """The sample by which it will have finished, if that is known at the start. Should it fail, the run ends there."""
    steers_game: bool = False
    """Whether commands go to the game of `--game`."""

    def advance(self, now: int, decisions: np.ndarray | None) -> list[Marker]:
        """Move on to sample `now`, through the decisions made since the last call (None without a decoder).

        Returns the markers that fell due, in order. Their samples, and the decisions', are on this clock.
        """
        return []

    def hear(self, marker: Marker) -> None:
        """Take note of a marker from outside, such as a game's pad trigger."""

    def stall(self) -> bool:
        """The run stood still, and then went on without the pilot. Returns whether that voids its result."""
        return False

    def next_due(self) -> int | None:
        """The next sample at which a marker or a change of task is scheduled, if any."""
        return None

    def scene(self) -> Scene:
        return Scene(Message("Recording"))

    def progress(self) -> Progress:
        return Progress()

    def results(self) -> Mapping[str, object]:
        """The figures that are stored with the run and printed after it, such as `race_time_s`. They fit JSON."""
        return {}


class Watching(Scenario):
    """Another program runs the tasks, and the operator ends the run."""

    def __init__(self, instruction: str) -> None:
        self._scene = Scene(Message(WATCH_THE_GAME, instruction))

    def scene(self) -> Scene:
        return self._scene


class SideInput(Protocol):
    """A second input beside the EEG, such as a mouse or a game's triggers."""

    def poll(self, now: int, scene: Scene) -> list[Event]:
        """What came since the last call, without waiting. The events refer to sample `now`."""

    def close(self) -> None: ...
