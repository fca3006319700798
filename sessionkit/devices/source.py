"""What the loop asks of a source of EEG, and what the sources with a real clock share."""

import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from sessionkit.channels import Layout
from sessionkit.entries import Entry, Gap, Samples
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.raw_file import Channel, RawFile, ReadOptions, layout_of, microvolt_factors
from sessionkit.protocols.scenes import Scene
from sessionkit.recording import RunDetails

SILENCE_S = 1.0
FIRST_SAMPLES_S = 3.0
PROBE_S = 0.5
"""How much signal is looked at before the start, to check its unit."""
BLOCKS_PER_S = 32
"""How often a file or the simulated pilot delivers samples in real time."""
_ALARM_S = 1.25
"""Some programs send once a second."""
_WAIT_S = 0.05
_MOST_WAITING = 50_000
_MOST_AT_ONCE = 256
_REMINDER_S = 10.0
_LOSS_WARNING_S = 1.5


@dataclass(frozen=True)
class SourceRequest:
    """`--source`, and the other options that a source may need."""

    text: str
    options: ReadOptions = field(default_factory=ReadOptions)
    fast: bool = False
    marker_streams: Sequence[str] = ()
    mouse: str | None = None
    simulation: Mapping[str, object] = field(default_factory=dict)
    """Changes to the simulated pilot's settings."""
    day: str = ""
    seed: int = 0
    """With `day`, it makes one simulated run differ from another."""

    @property
    def scheme(self) -> str:
        """The word before the first colon, which names the type of source."""
        return self.text.partition(":")[0]

    @property
    def argument(self) -> str:
        return self.text.partition(":")[2]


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
        self.details = RunDetails()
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


class PacedSource(Source):
    """A source that has its samples ready. It gives them by the clock, or with `fast` as they are asked for."""

    def __init__(self, fast: bool) -> None:
        super().__init__()
        self._fast, self._began_s = fast, time.perf_counter()

    def start(self) -> None:
        self._began_s = time.perf_counter() - self.delivered / self.layout.rate_hz

    def due_of(self, wanted: int) -> int:
        """Waits until a small block is due, and says how many of the `wanted` samples are."""
        if self._fast:
            return wanted
        rate_hz = self.layout.rate_hz
        block = min(wanted, max(1, round(rate_hz / BLOCKS_PER_S)))
        time.sleep(
            min(max(self._began_s + (self.delivered + block) / rate_hz - time.perf_counter(), 0), _WAIT_S)
        )
        return min(
            wanted, max(0, int((time.perf_counter() - self._began_s) * rate_hz + 1e-6) - self.delivered)
        )


class Inbox:
    """Carries messages from the receiving threads to the loop."""

    def __init__(self) -> None:
        self.closed = threading.Event()
        self._queue: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []

    def fill_from(self, receive: Callable[[], None]) -> None:
        self._threads.append(threading.Thread(target=receive, daemon=True, name="sessionkit receiver"))
        self._threads[-1].start()

    def put(self, message: object) -> None:
        # If the loop hangs, the backlog stays with the sender rather than filling our memory.
        while self._queue.qsize() > _MOST_WAITING and not self.closed.wait(_WAIT_S):
            pass
        self._queue.put(message)

    def take(self, wait_s: float = 0.0, most: int | None = None) -> list[Any]:
        try:
            first = self._queue.get(timeout=wait_s)
        except queue.Empty:
            return []
        waiting = self._queue.qsize()
        return [first, *(self._queue.get() for _ in range(min(waiting, most or waiting)))]

    def close(self) -> None:
        self.closed.set()
        deadline = time.perf_counter() + 3
        for thread in self._threads:
            thread.join(max(0, deadline - time.perf_counter()))


class LiveSource(Source):
    """A subclass fills `inbox` from threads, and turns each message into entries in `digest`."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.inbox = Inbox()
        self._digested_s = self.heard_s = time.perf_counter()
        """When samples last came."""
        self._alarm_s: float | None = None
        self._suspect = False
        self._topics: set[object] = set()
        self._untold = 0
        self._told_s = -math.inf

    @property
    def alarmed(self) -> bool:
        """The signal has been reported missing, and is not back yet."""
        return self._alarm_s is not None

    def digest(self, message: Any) -> list[Entry]:
        raise NotImplementedError

    def due(self, closing: bool) -> list[Entry]:
        """Entries that have waited for something, and need wait no longer."""
        return []

    def read(self, wanted: int) -> list[Entry]:
        # Slow work comes before the wait, so that it never stands between a block and its command.
        entries = self.due(closing=False)
        for message in self.inbox.take(0 if entries else _WAIT_S, _MOST_AT_ONCE):
            entries += self.digest(message)
        self._mind_silence()
        self._tell_losses(entries, _LOSS_WARNING_S)
        return _joined(entries)

    def close(self) -> list[Entry]:
        if self.inbox.closed.is_set():
            return []
        silent_s = time.perf_counter() - self.heard_s
        self.inbox.close()
        entries = self.due(closing=True)
        if self.alarmed:
            entries.append(Gap(self.delivered, round(silent_s * self.layout.rate_hz), "silent to the end"))
        self._tell_losses(entries, 0)
        return entries

    def settle(
        self, rate_hz: float, channels: Sequence[Channel], first: np.ndarray, options: ReadOptions
    ) -> None:
        """Take layout and scale from the description and the first samples, by the rules for files."""
        if not len(first):
            raise SessionkitError(
                f"{self.name} is in reach but sent no samples in {FIRST_SAMPLES_S:g} s. "
                "Switch the amplifier on and start its acquisition, then try again."
            )
        self.layout = layout_of(rate_hz, channels, options.channels, self.name)
        described = RawFile("live", rate_hz, channels, first)
        self._factors = microvolt_factors(described, self.layout, options.unit, self.name)
        self._scaled = bool((self._factors != 1).any())

    def in_microvolts(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(values * self._factors if self._scaled else values, self.dtype)

    def hear(self, at_s: float) -> None:
        """Samples came at this `time.perf_counter()`."""
        if self.alarmed:
            warn(f"{self.name} is back after {at_s - self.heard_s:.1f} s. The recording goes on.")
        self.heard_s, self._digested_s, self._alarm_s = at_s, time.perf_counter(), None

    def alarm(self, trouble: str) -> None:
        self._alarm_s = time.perf_counter()
        warn(f"NO SIGNAL: {self.name} {trouble}. Check the amplifier; recording resumes when it is back.")

    def warn_once(self, topic: object, message: str, most_topics: float = math.inf) -> None:
        """With `most_topics`, a sender with ever new faults is not reported without end either."""
        if topic not in self._topics and len(self._topics) < most_topics:
            self._topics.add(topic)
            warn(message)

    def _mind_silence(self) -> None:
        now_s = time.perf_counter()
        if now_s - self._digested_s < _ALARM_S:
            self._suspect = False
        elif not self._suspect:
            # If it was this process that stood still, the receivers need a turn to catch up.
            self._suspect = True
        elif self._alarm_s is None or now_s - self._alarm_s > _REMINDER_S:
            self.alarm(f"has sent nothing for {now_s - self.heard_s:.0f} s")

    def _tell_losses(self, entries: Sequence[Entry], apart_s: float) -> None:
        self._untold += sum(entry.missing for entry in entries if isinstance(entry, Gap))
        if self._untold and time.perf_counter() - self._told_s >= apart_s:
            seconds = self._untold / self.layout.rate_hz
            warn(f"GAP: {self.name} lost {self._untold} samples ({seconds:.2f} s). The gap is logged.")
            self._untold, self._told_s = 0, time.perf_counter()


def _joined(entries: list[Entry]) -> list[Entry]:
    """Neighbouring blocks as one, so that a backlog costs the loop one turn."""
    joined: list[Entry] = []
    for are_blocks, group in groupby(entries, lambda entry: isinstance(entry, Samples)):
        run: list[Any] = list(group)
        if are_blocks and len(run) > 1:
            stamps = None if run[0].stamps is None else np.concatenate([block.stamps for block in run])
            run = [Samples(np.concatenate([block.values for block in run]), stamps)]
        joined += run
    return joined
