"""Any supported file as a `Recording`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sessionkit.channels import Layout, describe
from sessionkit.entries import Event, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.bids.sidecars import with_sidecars
from sessionkit.formats.common.raw_file import Channel, RawFile, ReadOptions, beside
from sessionkit.formats.meaning.advice import warn_of_unused_labels
from sessionkit.formats.meaning.channel_kinds import fitting_options, renamed, user_kinds, with_kinds
from sessionkit.formats.meaning.cues import is_called, with_chosen_cues
from sessionkit.formats.meaning.interpreting import to_recording
from sessionkit.formats.meaning.triggers import TriggerChannels
from sessionkit.formats.table import FORMATS, format_of, is_folder_format, known_by_bytes
from sessionkit.recording import Recording, RunLog
from sessionkit.storage.files import first_bytes, is_hdf5, is_journal
from sessionkit.storage.runs import read_run
from sessionkit.units import parse_unit_option

AS_IT_IS = ReadOptions()


def read(path: str | Path, options: ReadOptions = AS_IT_IS) -> Recording:
    path = main_file(Path(path).expanduser())
    if not (path.is_file() or is_folder_format(path)):
        problem = "is a folder" if path.is_dir() else "is not a file" if path.exists() else "does not exist"
        raise SessionkitError(f"{path} {problem}. Give the path of a recording.")
    if is_hdf5(path) or is_journal(path):
        return _our_own(path, options)
    recording = to_recording(with_sidecars(_raw_file(path, options), path, options), options, path.name)
    warn_of_unused_labels(recording.markers, options.labels, path.name)
    return recording


def main_file(path: Path) -> Path:
    """The header that goes with a file of bare samples or markers; any other path as it is."""
    if not path.is_file() or is_hdf5(path) or is_journal(path):
        return path
    suffix = path.suffix.casefold()
    headers = (beside(path, path.stem + each.suffixes[0]) for each in FORMATS if suffix in each.companions)
    if (header := next(filter(None, headers), None)) and not known_by_bytes(path):
        return header
    found = format_of(path)
    return (found.main_file(path) if found and found.main_file else None) or path


def _raw_file(path: Path, options: ReadOptions) -> RawFile:
    if path.is_file() and not first_bytes(path):
        raise SessionkitError(f"{path.name} is empty: it holds no samples. Copy it again from its source.")
    if not (found := format_of(path)):
        raise SessionkitError(
            f"{path.name} is damaged, or in no format that can be read. These can: "
            f"{', '.join(each.name for each in FORMATS)} and sessionkit's own."
        )
    raw_file = found.read(path, options)
    _warn_of_unused_options(options, raw_file.rate_hz, found.takes_columns, path.name)
    return raw_file


def _warn_of_unused_options(options: ReadOptions, rate_hz: float, takes_columns: bool, origin: str) -> None:
    if options.columns and not takes_columns:
        warn(
            f"--columns is for tables and arrays, so it is not applied to {origin}. "
            "To keep a channel from being decoded, give --channels NAME=misc."
        )
    if options.rate_hz and not math.isclose(options.rate_hz, rate_hz, rel_tol=1e-6):
        warn(
            f"{origin} gives its own rate of {rate_hz:.9g} Hz, so --rate {options.rate_hz:.9g} is not applied."
        )


def _unsealed(journal: Path) -> Recording:
    """What a journal holds so far. It is left as it is."""
    from sessionkit.storage.sealing import seal_copy

    with TemporaryDirectory() as folder:
        sealed = seal_copy(journal, Path(folder, "copy.h5"))
        for loss in sealed.losses:
            warn(f"{journal.name}: {loss}")
        return read_run(sealed.path)


def _our_own(path: Path, options: ReadOptions) -> Recording:
    recording = _unsealed(path) if is_journal(path) else read_run(path)
    layout, events = relabelled(recording, options, path.name)
    return replace(recording, layout=layout, events=events)


def relabelled(run: RunLog, options: ReadOptions, origin: str) -> tuple[Layout, tuple[Event, ...]]:
    """The layout and the events of one of our own runs, under `--channels`, `--label` and `--markers`."""
    if options.unit and parse_unit_option(options.unit) != 1:
        warn(f"{origin} is in µV already, so --unit is not applied to it.")
    _warn_of_unused_options(options, run.rate, False, origin)
    layout, events, options = run.layout, run.events, fitting_options(options, run.channels, origin)
    if options.channels:
        kinds = [
            None if kind == "eeg" and i < len(options.channels) else kind
            for i, kind in enumerate(layout.kinds)
        ]
        layout = describe(run.rate, renamed(layout.names, options.channels, origin), kinds, layout.units)
        named = zip(layout.names, run.channels, strict=True)
        layout = replace(layout, bads=tuple(name for name, old in named if old in run.layout.bads))
    # A marker stream may have a channel's name, and is then what --markers means.
    has_source = any(isinstance(e, Marker) and is_called(e.source, options.markers) for e in events)
    if chosen := user_kinds(replace(options, markers=None) if has_source else options, layout.names, origin):
        layout = with_kinds(layout, chosen)
        events = _with_triggers(run, layout, [i for i, kind in chosen.items() if kind == "trigger"], options)
    if options.labels or options.markers:
        stored = next((e.source for e in events if isinstance(e, Marker) and e.cue), None)
        stored = "" if run.about.details.get("own_cues") else stored
        events = tuple(with_chosen_cues(events, options, run.rate, origin, usual=stored))
        warn_of_unused_labels([e for e in events if isinstance(e, Marker)], options.labels, origin)
    return layout, events


def _with_triggers(
    run: RunLog, layout: Layout, columns: Sequence[int], options: ReadOptions
) -> tuple[Event, ...]:
    """The run's events, and the markers of those channels that gave it none when it was recorded."""
    sources = {event.source for event in run.events if isinstance(event, Marker)}
    if not (columns := [index for index in columns if run.layout.names[index] not in sources]):
        return run.events
    names = [layout.names[index] for index in columns]
    lines = np.concatenate([block[:, columns] for block in run.blocks()])
    source = RawFile("", run.rate, [Channel(name) for name in names], lines)
    markers = TriggerChannels(
        source, describe(run.rate, names, ["trigger"] * len(names)), options
    ).in_source()
    return tuple(
        sorted([*run.events, *(replace(m, arrived=m.sample) for m in markers)], key=lambda e: e.arrived)
    )
