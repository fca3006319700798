"""What the loop asks of a source of EEG, and of a second input such as a mouse or a game's triggers."""

import time
from collections import deque
from typing import Any, Protocol

from sessionkit.channels import Layout
from sessionkit.entries import Entry, Event
from sessionkit.paradigms.scenes import Scene


class Source:
    """A source is open once it is built: one that cannot deliver raises `SessionkitError` there.

    Markers and gaps refer to samples by the count of those that this source has delivered. Trouble during a
    run is said at once with `errors.warn`, and logged as a `Gap` before the samples that follow it.
    """

    layout: Layout
    name: str
    """For people and for the recording, such as `lsl:ActiChamp`."""
    dtype: str = "float32"
    stamped: bool = False
    """Whether every block carries stamps."""
    simulated: bool = False
    ended: bool = False
    length: int | None = None
    """In samples, where it is known."""

    def __init__(self) -> None:
        self.details: dict[str, Any] = {}
        self.delivered = 0
        self._arrivals: deque[tuple[float, int]] = deque(maxlen=64)

    def start(self) -> None:
        """The run begins now: what came earlier is not part of it."""

    def read(self, wanted: int) -> list[Entry]:
        """The next entries, or none after about 50 ms.

        A live source returns what it has, the moment that it has any. A file or the simulated pilot returns
        at most `wanted` samples.
        """
        raise NotImplementedError

    def watch(self, scene: Scene) -> None:
        """See what the pilot sees. Only the simulated pilot cares."""

    def close(self) -> list[Entry]:
        """Let go of the device. Returns what was still waiting, such as a gap that never ended."""
        return []

    def count(self, samples: int) -> None:
        """For `read` to call with each block that it delivers."""
        self.delivered += samples
        self._arrivals.append((time.perf_counter(), self.delivered))

    def sample_at(self, moment_s: float) -> int:
        """The sample taken at a recent `time.perf_counter()`, judged by the least delayed of the last blocks."""
        rate_hz = self.layout.rate_hz
        guesses = [count + (moment_s - at) * rate_hz for at, count in self._arrivals if moment_s - at < 1.0]
        return max(0, round(max(guesses, default=self.delivered)))


class SideInput(Protocol):
    def poll(self, now: int, scene: Scene) -> list[Event]:
        """What came since the last call, without waiting. The events refer to sample `now`."""

    def close(self) -> None: ...
