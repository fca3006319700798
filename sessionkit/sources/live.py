"""What sources with a real clock share: threads that receive, a watch for silence, and microvolts."""

import math
import queue
import threading
import time
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from sessionkit.entries import Entry, Gap, Samples
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.foreign import Channel, Foreign, ReadOptions, layout_of, microvolt_factors
from sessionkit.sources.source import Source

SILENCE_S = 1.0
FIRST_SAMPLES_S = 3.0
PROBE_S = 0.5
"""How much signal is looked at before the start, to check its unit."""
_ALARM_S = 1.25
"""Some programs send once a second."""
_WAIT_S = 0.05
_MOST_WAITING = 50_000
_MOST_AT_ONCE = 256
_REMINDER_S = 10.0
_LOSS_WARNING_S = 1.5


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
        described = Foreign("live", rate_hz, channels, first)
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
