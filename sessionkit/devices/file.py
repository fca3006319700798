"""A file played as if it were live."""

import time
from collections import deque
from pathlib import Path
from typing import cast

from sessionkit.devices.source import Source, SourceRequest
from sessionkit.entries import ClockOffset, Entry, Gap, Marker, Mouse, Samples
from sessionkit.errors import SessionkitError
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read
from sessionkit.recording import RunDetails

_LONGEST_WAIT_S = 0.05


class FileSource(Source):
    """Each event comes just before its own sample. What an operator once did is not played again."""

    def __init__(self, path: str | Path, options: ReadOptions, fast: bool) -> None:
        super().__init__()
        recording = read(path, options)
        self.layout = recording.layout
        self.name = f"file:{Path(path).name}"
        self.dtype = recording.samples.dtype.name
        self.stamped = recording.stamps is not None
        self.simulated = recording.about.simulated
        self.length = len(recording.samples)
        self.details = cast(
            RunDetails, {k: v for k, v in recording.about.details.items() if k in ("format", "stream")}
        )
        self._recording = recording
        inputs = [e for e in recording.events if isinstance(e, Marker | Gap | Mouse | ClockOffset)]
        self._events = deque(sorted(inputs, key=lambda event: event.arrived))
        self._fast = fast
        self._began = time.perf_counter()

    def start(self) -> None:
        self._began = time.perf_counter()

    def read(self, wanted: int) -> list[Entry]:
        samples, stamps = self._recording.samples, self._recording.stamps
        entries: list[Entry] = []
        end = min(self.delivered + wanted, len(samples))
        if not self._fast:
            end = self._wait_for(end)
        while self.delivered < end:
            while self._events and self._events[0].arrived <= self.delivered:
                entries.append(self._events.popleft())
            block = slice(self.delivered, min(end, self._events[0].arrived) if self._events else end)
            entries.append(Samples(samples[block], None if stamps is None else stamps[block]))
            self.count(block.stop - block.start)
        if self.delivered == len(samples):
            entries += self._events
            self._events.clear()
            self.ended = True
        return entries

    def _wait_for(self, end: int) -> int:
        """Sleeps until sample `end` is due, but not for long. Returns how far the clock has come."""
        rate_hz = self.layout.rate_hz
        time.sleep(min(max(self._began + end / rate_hz - time.perf_counter(), 0), _LONGEST_WAIT_S))
        return min(end, int((time.perf_counter() - self._began) * rate_hz))


def open_source(request: SourceRequest) -> Source:
    if not request.argument:
        raise SessionkitError("--source file: takes a path, such as file:run.edf.")
    return FileSource(Path(request.argument).expanduser(), request.options, request.fast)
