"""What the readers of this folder share."""

import io
import re
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sessionkit.entries import Marker
from sessionkit.errors import warn
from sessionkit.formats.common.raw_file import RawFile
from sessionkit.formats.common.records import PADDING, without_rows
from sessionkit.formats.common.through_mne import quiet_mne, raw_file_of

_HARMLESS = re.compile(r"meas date|coordinates|location|position|montage|head radius|fiducial", re.IGNORECASE)


def read_with(reader: str, path: Path, name: str, **arguments: Any) -> RawFile:
    """Through that function of `mne.io`. We do not know these formats well enough to hide its warnings."""
    with (
        quiet_mne(path, name) as mne,
        warnings.catch_warnings(record=True) as caught,
        redirect_stdout(io.StringIO()),  # mffpy prints, which would spoil --json.
    ):
        warnings.simplefilter("always")
        raw = getattr(mne.io, reader)(path, verbose="warning", **arguments)
        found = _without_pauses(raw_file_of(name, raw, raw.annotations, path.name), raw)
    for text in dict.fromkeys(str(each.message) for each in caught if each.category is RuntimeWarning):
        if not _HARMLESS.search(text):
            warn(f"{path.name}: MNE warns: {' '.join(text.split())[:200]}")
    # MNE calls every channel EEG of which it knows nothing.
    return replace(found, channels=[replace(c, kind=None) if c.kind == "eeg" else c for c in found.channels])


def _without_pauses(found: RawFile, raw: Any) -> RawFile:
    """MNE fills a pause of the recording with zeros, and may mark it half a sample early."""
    notes, made_up = raw.annotations, np.zeros(len(found.stored), bool)
    for onset_s, duration_s, text in zip(notes.onset, notes.duration, notes.description, strict=True):
        if text == PADDING:
            first = round((onset_s - raw.first_time) * found.rate_hz + 0.25)
            made_up[first : first + round(duration_s * found.rate_hz)] = True
    if not made_up.any():
        return found
    events = [event for event in found.events if not (isinstance(event, Marker) and event.label == PADDING)]
    stored, events = without_rows(found.stored, events, np.flatnonzero(made_up), "a pause in the recording")
    return replace(found, stored=stored, events=events)


@contextmanager
def mended_copy(path: Path, length: int, changes: Mapping[int, bytes]) -> Iterator[Path]:
    """The first `length` bytes under the same name, with other bytes at some positions."""
    with TemporaryDirectory() as folder:
        copy = Path(shutil.copyfile(path, Path(folder, path.name)))
        with copy.open("r+b") as file:
            file.truncate(length)
            for position, new in changes.items():
                file.seek(position)
                file.write(new)
        yield copy


def wall_clock(started: str) -> str:
    """The time that the file gives, where MNE took it for a time in this computer's zone."""
    return started and datetime.fromisoformat(started).astimezone().replace(tzinfo=None).isoformat()
