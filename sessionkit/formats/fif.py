"""FIF, read and written through MNE."""

from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sessionkit.errors import warn
from sessionkit.formats.common.annotations import annotations_of
from sessionkit.formats.common.header_text import channel_labels, start_time
from sessionkit.formats.common.raw_file import SIGNATURE, FileFormat, RawFile, ReadOptions
from sessionkit.formats.common.through_mne import quiet_mne, raw_file_of
from sessionkit.recording import Recording

if TYPE_CHECKING:
    from mne.io import BaseRaw


def write_fif(recording: Recording, path: Path) -> None:
    labels = channel_labels(recording.channels, 200, path.name)
    # MNE keeps this word for the colons that would part its list of annotations.
    notes = [(at, span, text.replace("{COLON}", ":") or " ") for at, span, text in annotations_of(recording)]
    raw = as_raw(replace(recording, layout=replace(recording.layout, names=tuple(labels))), notes, path.name)
    raw.save(path, fmt="single" if recording.samples.dtype == np.float32 else "double", verbose="error")


def as_raw(recording: Recording, notes: list[tuple[int, int, str]], name: str) -> "BaseRaw":
    """With these annotations, and with the date."""
    import mne

    raw = replace(recording, events=()).to_mne()
    raw.info["description"] = SIGNATURE
    if start := start_time(recording.about.started):
        start = start.replace(tzinfo=start.tzinfo or UTC)
        raw.set_meas_date(start.astimezone(UTC) if abs(start.timestamp()) < 2**31 else None)
    length = len(recording.samples)
    if late := sum(sample > length for sample, _, _ in notes):
        warn(f"{name} cannot hold markers past the end of the signal ({late}). GDF and EDF can.")
    kept = [note for note in notes if note[0] <= length]
    onsets, durations = np.array([note[:2] for note in kept]).reshape(-1, 2).T / recording.rate
    raw.set_annotations(mne.Annotations(onsets, durations, [note[2] for note in kept]), verbose="error")
    return raw


def read_fif(path: Path, options: ReadOptions) -> RawFile:
    with quiet_mne(path, "continuous FIF") as mne:
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes", on_split_missing="raise")
        return raw_file_of("FIF", raw, raw.annotations, path.name)


FORMAT = FileFormat(
    "FIF",
    (".fif", ".fif.gz"),
    read_fif,
    write=write_fif,
    signatures={".fif": rb"\0\0\0d.*\0\0\0\x0a\0\0\0\x0a\0\0\0\0sessionkit"},
)
