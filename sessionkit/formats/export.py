"""A run, or any file that can be read, as a file for other programs."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sessionkit.entries import Marker, Mouse
from sessionkit.errors import SessionkitError, no_warnings, warn
from sessionkit.formats import output_channels
from sessionkit.formats.anonymous import AnonymousRecording, anonymized
from sessionkit.formats.common.raw_file import ReadOptions, no_samples
from sessionkit.formats.common.staging import check_room, move_in, not_written, staging_folder
from sessionkit.formats.leaks import check_files, check_name
from sessionkit.formats.reading import AS_IT_IS, read
from sessionkit.formats.run_copy import write_copy
from sessionkit.formats.table import FORMATS
from sessionkit.identity import OPENING_SAMPLES, identity_of
from sessionkit.labels import in_one_list
from sessionkit.recording import Recording
from sessionkit.storage.files import check_replaceable, first_bytes, is_hdf5
from sessionkit.storage.runs import RunFile, live_outputs, write_run
from sessionkit.storage.session import mention_if_excluded
from sessionkit.times import first_few

_WRITERS = {
    suffix: each.write
    for each in FORMATS
    for suffix in each.suffixes
    if each.write and suffix.count(".") == 1
}


def export_run(
    source: Path,
    out: Path,
    outputs: bool = False,
    anonymize: bool = False,
    options: ReadOptions = AS_IT_IS,
    force: bool = False,
    pilot: str = "",
) -> Path:
    """Writes `source` in the format that the extension of `out` names. `outputs` adds the decoder's.

    `pilot` is a name to anonymize, where the file does not say whose it is.
    """
    suffix = out.suffix.casefold()
    if suffix == ".h5":
        return _copy_run(source, out, outputs, anonymize, options, pilot)
    if suffix not in _WRITERS:
        raise SessionkitError(
            f"{out.name} names no format. End it in {', '.join(_WRITERS)} or .h5, or use --bids DIR."
        )
    check_replaceable(out, _is_export, force, [source])
    recording = prepared(source, options, outputs, hybrid=suffix == ".gdf")
    of_another_run = _is_export(out) and not _holds(out, recording)
    if anonymize:
        recording = anonymized(recording, source, pilot)
    name = out.stem + suffix if suffix == ".fif" else out.name

    def write(what: Recording, folder: Path) -> None:
        _WRITERS[suffix](what, folder / name)

    if isinstance(recording, AnonymousRecording):
        check_name(out.stem, out, recording.private)
    try:
        # A folder and not a single temporary file: GDF has its codes beside it, and a long FIF comes in parts.
        with staging_folder(out.parent) as folder:
            write(recording, folder)
            check_room(folder / name)
            if isinstance(recording, AnonymousRecording):
                check_files(folder, recording.private, write)
            others = {Path(path.name): path for path in folder.iterdir() if path.name != name}
            for other in others:
                check_replaceable(out.with_name(other.name), _is_export, force, [source])
            move_in(folder, others | {Path(out.name): folder / name})
    except OSError as error:
        raise not_written(out, error) from None
    if recording.layout.bads and suffix != ".fif":
        warn(f"{out.name} cannot say that {first_few(recording.layout.bads)} is bad. FIF and BIDS can.")
    if of_another_run:
        warn(f"{out} was the export of another run. That export has been replaced.")
    return out


def _copy_run(
    source: Path, out: Path, outputs: bool, anonymize: bool, options: ReadOptions, pilot: str
) -> Path:
    check_replaceable(out, None)
    if source.is_file() and not is_hdf5(source):
        raise SessionkitError(
            f"Only sessionkit's own runs can be written as .h5. First: sessionkit import {source}"
        )
    if options != AS_IT_IS or outputs:
        raise SessionkitError(
            "An .h5 copy holds the run and its outputs as they were, so that it still verifies. "
            "Leave out --outputs, --label, --channels, --unit and --markers, or export to another format."
        )
    with RunFile(source) as stored:
        recording, classes = stored.recording(), stored.model.classes if stored.model else ()
        anonymous = anonymized(recording, source, pilot, classes) if anonymize else None
        if anonymous:
            check_name(out.stem, out, anonymous.private)
        try:
            with staging_folder(out.parent) as folder:
                write_copy(stored, recording, folder / out.name, anonymous)
                if anonymous:
                    check_files(
                        folder, anonymous.private, lambda run, place: write_run(place / out.name, run)
                    )
                check_replaceable(out, None)
                move_in(folder, {Path(out.name): folder / out.name})
        except OSError as error:
            raise not_written(out, error) from None
    return out


def prepared(source: Path, options: ReadOptions, outputs: bool, hybrid: bool = False) -> Recording:
    """What is to be written. With `hybrid`, a hybrid run has its channels even without `outputs`."""
    recording = read(source, options)
    if not len(recording.samples):
        raise no_samples(source.name)
    recording = output_channels.with_channels(recording, _extra_channels(source, recording, outputs, hybrid))
    said = [Marker(action.sample, "bad-trial") for action in recording.actions if action.name == "bad-trial"]
    if mention_if_excluded(source):
        said.append(Marker(0, "BAD_excluded", duration=recording.length))
    said += [Marker(a.sample, f"note: {a.target}") for a in recording.actions if a.name == "note"]
    markers = in_one_list(recording.markers, recording.about.details.get("own_cues", False))
    others = [event for event in recording.events if not isinstance(event, Marker)]
    return replace(recording, events=(*others, *markers, *said))


def _is_export(path: Path) -> bool:
    """Whether we wrote it, in the format that its name says."""
    suffix, head = path.suffix.casefold(), first_bytes(path, 4096)
    return any(re.match(each.signatures.get(suffix, b"(?!)"), head, re.DOTALL) for each in FORMATS)


def _holds(export: Path, recording: Recording) -> bool:
    """Whether an earlier export is of this run."""
    try:
        with no_warnings():
            earlier = read(export, ReadOptions(without_cues=True))
    except SessionkitError:
        return True  # Nothing can be read from it, so no other run is lost with it.
    same_length = abs(earlier.length - recording.length) <= recording.rate
    own, other = identity_of(recording), identity_of(earlier)
    return same_length and bool(own.shared_with(other) or _start_alike(earlier, recording))


def _start_alike(one: Recording, other: Recording) -> bool:
    """For a run too short to be known by its landmarks, whose export may be rounded."""
    count = min(one.length, other.length, OPENING_SAMPLES)
    return np.allclose(one.samples[:count, 0], other.samples[:count, 0], atol=1.0, equal_nan=True)


def _extra_channels(
    source: Path, recording: Recording, outputs: bool, hybrid: bool
) -> output_channels.Columns:
    columns: output_channels.Columns = {}
    if not (outputs or hybrid):
        return columns
    if any(isinstance(event, Mouse) for event in recording.events):
        columns |= output_channels.mouse_channels(recording)
    if not (live := is_hdf5(source) and live_outputs(source)):
        if outputs:
            warn(f"Nothing was decoded in {source.name}, so --outputs adds no decoder channels.")
        return columns
    _, model, decisions = live
    if "mode" in (decisions.dtype.names or ()):
        columns = output_channels.mouse_channels(recording) | output_channels.hybrid_channels(
            decisions, recording.length
        )
    return columns | (
        output_channels.decoder_channels(decisions, model.classes, recording.length) if outputs else {}
    )
