"""Plays a file or the simulated pilot as an LSL amplifier."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from sessionkit.channels import MICROVOLT, VOLTAGE_KINDS
from sessionkit.devices.lsl.streams import TASK_TYPE, LslStream, library, open_outlet
from sessionkit.devices.source import BLOCKS_PER_S, Source
from sessionkit.entries import Entry, Marker, Samples, is_signal_gap
from sessionkit.protocols.scenes import Message, Scene

_LONGEST_GAP_S = 5.0
_TASK_LASTS_S = 2.0


class TaskFollower:
    """What the newest sessionkit recorder in reach asks of the pilot."""

    def __init__(self) -> None:
        self._heard = ("", -math.inf)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    @property
    def task(self) -> str:
        task, at_s = self._heard
        return task if time.perf_counter() - at_s < _TASK_LASTS_S else ""

    def close(self) -> None:
        self._stop.set()
        self._thread.join(3)

    def _follow(self) -> None:
        resolver = library().ContinuousResolver("type", TASK_TYPE, forget_after=2.0)
        gone: set[str] = set()
        while not self._stop.wait(0.05):
            found = [s for s in map(LslStream.of, resolver.results()) if s.published and s.uid not in gone]
            if found:
                stream = max(found, key=lambda stream: stream.handle.created_at())
                with suppress(RuntimeError):
                    self._listen(library().StreamInlet(stream.handle, recover=False))
                gone.add(stream.uid)
                self._heard = ("", -math.inf)

    def _listen(self, inlet: Any) -> None:
        while not self._stop.is_set():
            if sample := inlet.pull_sample(0.1)[0]:
                self._heard = (sample[0], time.perf_counter())


class Player:
    """Streams `source`, which must not wait for the clock itself, as `name` and `name-markers`.

    `markers` is None for no marker stream, "label" for classes, or "raw" for what the file called them.
    """

    def __init__(self, source: Source, name: str, markers: str | None) -> None:
        layout = source.layout
        types = [kind.upper() if kind in VOLTAGE_KINDS else kind for kind in layout.kinds]
        units = ["microvolts" if unit == MICROVOLT else unit for unit in layout.units]
        channels = list(zip(layout.names, types, units, strict=True))
        own_id = f"sessionkit-player-{name}"
        flags = ["simulated"] * source.simulated + ["played"] * source.played
        self._signal = open_outlet(name, "EEG", own_id, channels, layout.rate_hz, source.dtype, flags)
        self._markers = open_outlet(f"{name}-markers", "Markers", f"{own_id}-markers") if markers else None
        self._raw = markers == "raw"
        self._source = source
        self._clock = library().local_clock
        self._origin_s = 0.0
        """The stamp that sample 0 would have, had the gaps so far come before it."""
        self.sent = 0

    def play(self, duration_s: float | None, follower: TaskFollower | None = None) -> None:
        rate_hz = self._source.layout.rate_hz
        self._origin_s = self._clock()
        for entry in self._entries(math.inf if duration_s is None else round(duration_s * rate_hz), follower):
            if isinstance(entry, Samples):
                stamps = self._origin_s + (self.sent + np.arange(len(entry.values))) / rate_hz
                time.sleep(max(0.0, stamps[-1] - self._clock()))
                self._signal.push_chunk(entry.values, stamps.tolist())
                self.sent += len(stamps)
            elif is_signal_gap(entry):
                self._origin_s += min(entry.missing / rate_hz, _LONGEST_GAP_S)
            elif isinstance(entry, Marker) and self._markers and entry.sample <= self.sent + rate_hz:
                text = (self._raw and entry.raw) or entry.label
                self._markers.push_sample([text], self._origin_s + entry.sample / rate_hz)

    def _entries(self, length: float, follower: TaskFollower | None) -> Iterator[Entry]:
        source = self._source
        block = max(1, round(source.layout.rate_hz / BLOCKS_PER_S))
        while not source.ended and self.sent < length:
            if follower:
                source.watch(Scene(Message(), follower.task))
            yield from source.read(int(min(block, length - self.sent)))

    def close(self) -> None:
        if self._signal.have_consumers():
            time.sleep(0.3)  # An outlet drops what it has not sent yet.
        self._signal = self._markers = None
