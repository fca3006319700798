"""What the loop asks of a paradigm."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sessionkit.entries import Marker
from sessionkit.paradigms.scenes import Message, Scene


@dataclass(frozen=True)
class Progress:
    share: float | None = None
    """0 to 1; None where the run has no end of its own."""
    left_s: float | None = None
    planned: tuple[tuple[str, int], ...] = ()
    """Trials for each class in the whole run."""


class Paradigm:
    """A schedule or a game on the sample clock. This one is `free`: it has no cues and never ends.

    The clock stands still while the operator pauses: `now` counts the samples outside pauses.
    """

    finished: bool = False

    def advance(self, now: int, decisions: np.ndarray | None) -> list[Marker]:
        """Move on to sample `now`, through the decisions made since the last call (None without a decoder).

        Returns the markers that fell due, in order. Their samples, and the decisions', are on this clock.
        """
        return []

    def hear(self, marker: Marker) -> None:
        """Take note of a marker from outside, such as a game's pad trigger."""

    def next_due(self) -> int | None:
        """The next sample at which a marker or a change of task is scheduled, if any."""
        return None

    def scene(self) -> Scene:
        return Scene(Message("Recording"))

    def progress(self) -> Progress:
        return Progress()

    def results(self) -> dict[str, Any]:
        """Figures for the run's summary, fit for JSON, such as `race_time_s`."""
        return {}
