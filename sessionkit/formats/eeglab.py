"""EEGLAB's files. MNE reads the continuous ones."""

import shutil
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sessionkit.entries import Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.cut_trials import UNLABELLED, cue_sample, join_trials
from sessionkit.formats.common.raw_file import Channel, FileFormat, RawFile, ReadOptions, beside
from sessionkit.formats.common.records import damaged
from sessionkit.formats.common.through_mne import as_stored, quiet_mne, raw_file_of
from sessionkit.formats.matlab.loading import check_readable, is_cut_short
from sessionkit.formats.matlab.variables import markers_at, number_text, numbers, texts
from sessionkit.formats.meaning.channel_kinds import declared_kind

_Set = Mapping[str, Any]


def read_eeglab(path: Path, options: ReadOptions) -> RawFile:
    try:
        return _read(path)
    except SessionkitError:
        if is_cut_short(path):
            raise damaged(path.name, "it was cut short") from None
        raise


def _read(path: Path) -> RawFile:
    check_readable(path)
    with TemporaryDirectory() as folder, quiet_mne(path, "EEGLAB") as mne:
        eeg = _fields(path, "trials", "chanlocs")
        if (numbers(eeg.get("trials")) > 1).any():
            rest = {} if "data" in eeg else _fields(path, "data", "nbchan", "pnts", "srate", "xmin", "event")
            return _epochs(eeg | rest, path)
        readable = path
        if path.suffix != ".set":  # MNE knows the extensions in lower case only.
            readable = shutil.copyfile(path, Path(folder, f"{path.stem}.set"))
            if samples := beside(path, f"{path.stem}.fdt"):
                shutil.copyfile(samples, readable.with_suffix(".fdt"))
        raw = mne.io.read_raw_eeglab(readable)
        found = raw_file_of("EEGLAB", raw, raw.annotations, path.name)
    types = _types(eeg, len(found.channels))
    return as_stored(found, list(map(_unit, types)), types)


def _fields(path: Path, *names: str) -> dict[str, Any]:
    from pymatreader import read_mat

    with warnings.catch_warnings(action="ignore"):
        content = read_mat(path, variable_names=["EEG", *names])
    return dict(content.get("EEG", content))


def _column(eeg: _Set, table: str, field: str) -> list[Any]:
    """A field of each of an array of structs."""
    values = eeg[table].get(field, []) if isinstance(eeg.get(table), dict) else []
    return values if isinstance(values, list) else [values]


def _types(eeg: _Set, count: int) -> list[str]:
    """MNE makes EEG of every type that it does not know. A number there is only the place in a list of electrodes."""
    types = _column(eeg, "chanlocs", "type")
    types = types if len(types) == count else [""] * count
    return [type_ if isinstance(type_, str) and not type_.isdigit() else "" for type_ in types]


def _unit(type_: str) -> str:
    return "" if declared_kind(type_) == "trigger" else "µV"


def _epochs(eeg: _Set, path: Path) -> RawFile:
    """MNE's reader joins the names of all events in a trial, and loses which of them was at time 0."""
    trials, rate_hz = _trials(eeg, path), float(eeg["srate"])
    count, length, width = trials.shape
    zero = round(-float(eeg["xmin"]) * rate_hz)
    labels = [
        (texts(t) or [*map(number_text, numbers(t)), UNLABELLED])[0] for t in _column(eeg, "event", "type")
    ]
    markers = markers_at(numbers(_column(eeg, "event", "latency")), labels, {}, "", path.name)
    classes, others = _by_time_zero(markers, count, length, cue_sample(zero, length))
    stored, events = join_trials(trials, classes, zero, path.name)
    names = texts(_column(eeg, "chanlocs", "labels")) or [""] * width
    channels = [Channel(name, _unit(t), t) for name, t in zip(names, _types(eeg, width), strict=True)]
    return RawFile("EEGLAB", rate_hz, channels, stored, [*events, *others])


def _by_time_zero(
    markers: list[Marker], count: int, length: int, cue: int
) -> tuple[list[Marker], list[Marker]]:
    """Each trial's first marker at time 0, and the other markers. Resampling may have moved one by a sample.

    A long trial also holds the cue of its neighbour. That is left out, or the neighbour would count twice.
    """
    at_zero: dict[int, dict[str, Marker]] = {}
    for off in (0, -1, 1):
        settled = set(at_zero)
        for marker in markers:
            trial, place = divmod(marker.sample, length)
            if place == cue + off and 0 <= trial < count and trial not in settled:
                at_zero.setdefault(trial, {}).setdefault(marker.label, marker)
    own = [list(at_zero.get(trial, {}).values()) or [Marker(0, UNLABELLED)] for trial in range(count)]
    locking = {label for labels in at_zero.values() for label in labels}
    others = [replace(marker, duration=length - cue) for each in own for marker in each[1:]]
    others += [marker for marker in markers if marker.label not in locking and marker.sample < count * length]
    return [each[0] for each in own], others


def _trials(eeg: _Set, path: Path) -> np.ndarray:
    """Trials × samples × channels. They are in the set itself, or in a file that it names."""
    shape = count, length, width = int(eeg["trials"]), int(eeg["pnts"]), int(eeg["nbchan"])
    if not isinstance(eeg["data"], str):
        if eeg["data"].shape[::-1] not in (tuple(n for n in shape if n != 1), (count * length, width)):
            raise damaged(path.name, "its numbers of channels, samples and trials do not fit its data")
        return np.reshape(eeg["data"].T, shape)
    names = (f"{path.stem}.fdt", eeg["data"])
    if not (
        file := next(filter(None, (beside(path, n) for n in names if n.casefold().endswith(".fdt"))), None)
    ):
        raise SessionkitError(
            f"{path.name} needs {names[0]}, which holds its samples. Put that file beside it."
        )
    if (whole := file.stat().st_size // (4 * length * width)) > count:
        raise damaged(path.name, f"{file.name} holds more than its {count} trials")
    if whole < count:
        warn(f"{file.name} was cut short: it holds {whole} of its {count} trials. All of those are read.")
    return np.fromfile(file, "<f4", whole * length * width).reshape(whole, length, width)


FORMAT = FileFormat("EEGLAB (.set)", (".set",), read_eeglab, companions=(".fdt",))
