"""A file played as if it were live."""

from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from sessionkit.devices.source import PacedSource, Source, SourceRequest
from sessionkit.entries import ClockOffset, Entry, Gap, Marker, Mouse, Samples
from sessionkit.errors import SessionkitError
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read
from sessionkit.labels import in_one_list
from sessionkit.log_order import LogReader
from sessionkit.recording import RunDetails


class FileSource(PacedSource):
    """Each event comes just before its own sample. What an operator once did is not played again."""

    def __init__(
        self, path: str | Path, options: ReadOptions, fast: bool, for_one_stream: bool = False
    ) -> None:
        super().__init__(fast)
        recording = read(path, options)
        self.layout = recording.layout
        self.name = f"file:{Path(path).name}"
        self.dtype = recording.samples.dtype.name
        self.stamped = recording.stamps is not None
        self.simulated = recording.about.simulated
        self.length: int = len(recording.samples)
        self.details = cast(
            RunDetails,
            {k: v for k, v in recording.about.details.items() if k in ("format", "stream", "not_eeg")},
        )
        self.details["played"] = True
        self.chosen_markers = [m.source for m in recording.markers if m.cue and options.markers][:1]
        inputs = [e for e in recording.events if isinstance(e, Marker | Gap | Mouse | ClockOffset)]
        # The markers that were a run's own are another program's here.
        inputs = [replace(e, source="file") if isinstance(e, Marker) and not e.source else e for e in inputs]
        if for_one_stream:
            listed = iter(in_one_list([e for e in inputs if isinstance(e, Marker)], own_cues=False))
            inputs = [next(listed) if isinstance(e, Marker) else e for e in inputs]
        self._log, self._stamps = LogReader(recording.blocks(), inputs), recording.stamps

    def read(self, wanted: int) -> list[Entry]:
        entries: list[Entry] = []
        for entry in self._log.until(self.delivered + self.due_of(min(wanted, self.length - self.delivered))):
            if isinstance(entry, np.ndarray):
                rows = slice(self.delivered, self._log.count)
                entries.append(Samples(entry, None if self._stamps is None else self._stamps[rows]))
                self.count(len(entry))
            else:
                entries.append(entry)
        self.ended = self.delivered == self.length
        return entries


def open_source(request: SourceRequest) -> Source:
    if not request.argument:
        raise SessionkitError("--source file: takes a path, such as file:run.edf.")
    return FileSource(
        Path(request.argument).expanduser(), request.options, request.fast, request.for_one_stream
    )
