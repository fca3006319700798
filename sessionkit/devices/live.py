"""What the sources that are amplifiers share: receiving, the meaning of their channels, and trouble."""

import math
import queue
import threading
import time
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from sessionkit.devices.arrivals import Arrivals
from sessionkit.devices.source import WAIT_S, Source
from sessionkit.entries import Entry, Gap, Samples
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.raw_file import Channel, RawFile, ReadOptions
from sessionkit.formats.meaning.cues import as_cues, is_called
from sessionkit.formats.meaning.interpreting import interpret
from sessionkit.units import UnitUnclearError, settle_scale

SILENCE_S = 1.0
FIRST_SAMPLES_S = 3.0
PROBE_S = 0.5
"""How much signal is looked at before the start, to check its unit."""
_ALARM_S = 1.25
"""Some programs send once a second."""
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
        while self._queue.qsize() > _MOST_WAITING and not self.closed.wait(WAIT_S):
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
        for message in self.inbox.take(0 if entries else WAIT_S, _MOST_AT_ONCE):
            entries += self.digest(message)
        self._mind_silence()
        self._tell_losses(entries, _LOSS_WARNING_S)
        return self._with_triggers(_joined(entries))

    def close(self) -> list[Entry]:
        if self.inbox.closed.is_set():
            return []
        silent_s = time.perf_counter() - self.heard_s
        self.inbox.close()
        entries = self.due(closing=True)
        if self.alarmed:
            entries.append(Gap(self.delivered, round(silent_s * self.layout.rate_hz), "silent to the end"))
        self._tell_losses(entries, 0)
        return self._with_triggers(entries)

    def settle(
        self,
        rate_hz: float,
        channels: Sequence[Channel],
        first: np.ndarray,
        options: ReadOptions,
        stream: str = "",
    ) -> None:
        """Take layout and scale from the description and the first samples, by the rules for files."""
        if not len(first):
            raise SessionkitError(
                f"{self.name} is in reach but sent no samples in {FIRST_SAMPLES_S:g} s. "
                "Switch the amplifier on and start its acquisition, then try again."
            )
        meaning = interpret(
            RawFile("live", rate_hz, channels, first, stream=stream), options, self.name, live=True
        )
        self.layout, self.details, self._triggers = meaning.layout, meaning.details, meaning.triggers
        self._factors = meaning.factors * [channel.gain for channel in channels]
        self._labels, self._given, self._pace = options.labels, 0, Arrivals(rate_hz)
        self._triggers.in_source()  # A code that is held from before the start began no trial of this run.
        self.chosen_markers = [name for name in self._triggers.names if is_called(name, options.markers)]
        self._scaled = bool((self._factors != 1).any())
        eeg = self.layout.of_kind("eeg")
        self._channels = channels
        self._probe: list[np.ndarray] | None = (
            None if options.unit or np.diff(first[:, eeg], axis=0).any() else []
        )
        """The first EEG that moves, for as long as a flat start has left the unit unchecked."""

    def _check_unit(self, values: np.ndarray, probe: list[np.ndarray]) -> None:
        eeg, rate_hz = self.layout.of_kind("eeg"), self.layout.rate_hz
        if probe or values[:, eeg].any():
            probe.append(values[:, eeg])
        if sum(map(len, probe)) < PROBE_S * rate_hz:
            return
        block, gains = np.concatenate(probe), np.array([self._channels[index].gain for index in eeg])
        self._probe = [] if (block[-1] == block[len(block) // 4]).all() else None
        if self._probe is None:
            units = [self._channels[index].unit for index in eeg]
            try:
                self._factors[eeg] = (
                    settle_scale(block * gains, units, None, self.name, rate_hz, True) * gains
                )
                self._scaled = bool((self._factors != 1).any())
            except UnitUnclearError as error:
                warn(f"{error} Until then the run is stored in a wrong unit, so start it again.")

    def in_microvolts(self, values: np.ndarray) -> np.ndarray:
        if self._probe is not None:
            self._check_unit(values, self._probe)
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(values * self._factors if self._scaled else values, self.dtype)

    def _with_triggers(self, entries: list[Entry]) -> list[Entry]:
        """Each block is followed by the markers in its trigger channels."""
        result: list[Entry] = []
        for entry in entries:
            result.append(entry)
            if isinstance(entry, Samples):
                result += as_cues(self._triggers.read(entry.values, self._given), self._labels, None)
                self._given += len(entry.values)
        return result

    def mind_pace(self, samples: int, at_s: float) -> None:
        """So many samples came at this `time.perf_counter()`."""
        self._pace.add(samples, at_s)
        if delay_s := self._pace.delay_s:
            self.warn_once(
                "delay",
                f"{self.name} sends chunks of {delay_s:.1f} s, which add a delay that the pilot will feel. "
                "Set its program to send at least ten times a second.",
            )
        if rate_hz := self._pace.true_rate_hz:
            self.warn_of_rate(rate_hz)

    def warn_of_rate(self, true_hz: float) -> None:
        self.warn_once(
            "rate",
            f"{self.name} declares {self.layout.rate_hz:g} Hz, but about {true_hz:.0f} samples come a second. "
            "Check the rate in its program, and its radio link.",
        )

    def hear(self, at_s: float) -> None:
        """Samples came at this `time.perf_counter()`."""
        if self.alarmed:
            warn(f"{self.name} is back after {at_s - self.heard_s:.1f} s.")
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
