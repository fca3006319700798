"""FIF, read and written through MNE."""

import re
import shutil
from contextlib import suppress
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from sessionkit.entries import Event, Marker
from sessionkit.errors import warn
from sessionkit.formats.common.annotations import annotations_of
from sessionkit.formats.common.cut_trials import join_trials, warn_of_unknown_classes
from sessionkit.formats.common.header_text import channel_labels
from sessionkit.formats.common.raw_file import (
    SIGNATURE,
    FileFormat,
    RawFile,
    ReadOptions,
    beside,
    check_marker_count,
    no_samples,
)
from sessionkit.formats.common.through_mne import events_of, quiet_mne, raw_file_of
from sessionkit.recording import Recording
from sessionkit.times import start_time

if TYPE_CHECKING:
    from mne.io import BaseRaw

_EVENT_FILES = ("-eve.fif", "_eve.fif", "-annot.fif", "_annot.fif")


def write_fif(recording: Recording, path: Path) -> None:
    labels = channel_labels(recording.channels, 200, path.name)
    # MNE keeps this word for the colons that would part its list of annotations.
    notes = [(at, span, text.replace("{COLON}", ":") or " ") for at, span, text in annotations_of(recording)]
    bads = tuple(
        label for label, name in zip(labels, recording.channels, strict=True) if name in recording.layout.bads
    )
    raw = as_raw(
        replace(recording, layout=replace(recording.layout, names=tuple(labels), bads=bads)), notes, path.name
    )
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
    with TemporaryDirectory() as folder, quiet_mne(path, "FIF") as mne:
        # MNE fails on a name without an extension.
        readable = path if path.suffix else shutil.copyfile(path, Path(folder, "copy.fif"))
        try:
            raw = mne.io.read_raw_fif(readable, allow_maxshield="yes", on_split_missing="raise")
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
            return _epochs(mne.read_epochs(readable, proj=False, preload=False), mne, options, path.name)
        found = raw_file_of("FIF", raw, raw.annotations, path.name)
        own = re.sub(r"\.fif(\.gz)?$", "", path.name, flags=re.IGNORECASE)
        stems = dict.fromkeys([own, re.sub(r"[_-]?(raw|eeg)$", "", own)])
        for other in filter(None, (beside(path, stem + ending) for stem in stems for ending in _EVENT_FILES)):
            found = replace(found, events=[*found.events, *_events_in(other, raw, mne)])
        return found


def _epochs(epochs: Any, mne: Any, options: ReadOptions, origin: str) -> RawFile:
    trials = _whole_trials(epochs, origin)
    names = {str(code): name for name, code in epochs.event_id.items()}
    warn_of_unknown_classes(names, options, origin)
    codes = map(str, epochs.events[: len(trials), 2])
    classes = [
        Marker(0, names.get(code, code), raw=code if names.get(code) != code else "") for code in codes
    ]
    stored, events = join_trials(trials, classes, round(-epochs.tmin * epochs.info["sfreq"]), origin)
    first = mne.io.RawArray(trials[0].T, epochs.info)
    return replace(raw_file_of("FIF", first, first.annotations, origin), stored=stored, events=events)


def _whole_trials(epochs: Any, origin: str) -> np.ndarray:
    """Trials × samples × channels, up to where a file that was cut short ends."""
    count, trials = len(epochs.events), []
    check_marker_count(count, origin)
    with suppress(ValueError, RuntimeError):
        for index in range(
            count
        ):  # A loop over `epochs` would skip those that break its limits of rejection.
            trials.append(epochs.get_data(item=index)[0].T)
    if not trials or np.iscomplexobj(trials[0]):
        raise no_samples(origin)
    if len(trials) < count:
        warn(f"{origin} was cut short: it holds {len(trials)} of its {count} trials. All of those are read.")
    return np.array(trials, order="C")


def _events_in(path: Path, raw: "BaseRaw", mne: Any) -> list[Event]:
    """Of a file that MNE saved beside the recording."""
    if path.name.casefold().endswith("eve.fif"):
        rows = mne.read_events(path).tolist()
        return [Marker(sample - raw.first_samp, str(code), source=path.name) for sample, _, code in rows]
    notes = mne.read_annotations(path)
    events = events_of(notes, raw.info["sfreq"], raw.first_time if notes.orig_time else 0.0)
    return [replace(event, source=path.name) for event in events if isinstance(event, Marker)]


def _main_file(path: Path) -> Path | None:
    ending = next((each for each in _EVENT_FILES if path.name.casefold().endswith(each)), "")
    names = [path.name[: -len(ending)] + rest for rest in (".fif", "_raw.fif", "-raw.fif")] if ending else []
    return next(filter(None, (beside(path, name) for name in names)), None)


FORMAT = FileFormat(
    "FIF",
    (".fif", ".fif.gz"),
    read_fif,
    magic=rb"\0\0\0d\0\0\0\x1f\0\0\0\x14",
    compressed=(".fif.gz",),
    main_file=_main_file,
    write=write_fif,
    signatures={".fif": rb"\0\0\0d.*\0\0\0\x0a\0\0\0\x0a\0\0\0\0sessionkit"},
)
