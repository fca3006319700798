"""A run, or any file that can be read, as a file for other programs."""

from dataclasses import replace
from pathlib import Path

from sessionkit.entries import Marker, Mouse
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats import output_channels
from sessionkit.formats.anonymous import AnonymousRecording, anonymized
from sessionkit.formats.common.raw_file import SIGNATURE, ReadOptions, no_samples
from sessionkit.formats.common.staging import check_room, move_in, not_written, staging_folder
from sessionkit.formats.leaks import check_files, check_name
from sessionkit.formats.reading import AS_IT_IS, read
from sessionkit.formats.table import FORMATS
from sessionkit.recording import Recording
from sessionkit.storage.files import first_bytes, is_hdf5, is_journal
from sessionkit.storage.runs import live_outputs

_WRITERS = {
    suffix: each.write
    for each in FORMATS
    for suffix in each.suffixes
    if each.write and suffix.count(".") == 1
}


def export_run(
    source: Path, out: Path, outputs: bool = False, anonymize: bool = False, options: ReadOptions = AS_IT_IS
) -> Path:
    """Writes `source` in the format that the extension of `out` names. `outputs` adds the decoder's."""
    suffix = out.suffix.casefold()
    if suffix not in _WRITERS:
        raise SessionkitError(
            f"{out.name} names no format. End it in {', '.join(_WRITERS)}, or use --bids DIR."
        )
    _check_target(source, out)
    recording = prepared(source, options, outputs, anonymize, hybrid=suffix == ".gdf")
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
            move_in(folder, others | {Path(out.name): folder / name})
    except OSError as error:
        raise not_written(out, error) from None
    return out


def prepared(
    source: Path, options: ReadOptions, outputs: bool, anonymize: bool, hybrid: bool = False
) -> Recording:
    """What is to be written. With `hybrid`, a hybrid run has its channels even without `outputs`."""
    recording = read(source, options)
    if not len(recording.samples):
        raise no_samples(source.name)
    recording = output_channels.with_channels(recording, _extra_channels(source, recording, outputs, hybrid))
    said = [Marker(action.sample, "bad-trial") for action in recording.actions if action.name == "bad-trial"]
    said += [Marker(a.sample, f"note: {a.target}") for a in recording.actions if a.name == "note"]
    recording = replace(recording, events=(*recording.events, *said))
    return anonymized(recording, source) if anonymize else recording


def _check_target(source: Path, out: Path) -> None:
    """Only an earlier export is replaced: any other file may be somebody's only copy of a recording."""
    head = first_bytes(out, 4096)
    earlier = (
        out.is_file() and (not head or SIGNATURE.encode() in head) and not (is_hdf5(out) or is_journal(out))
    )
    if out.exists() and (not earlier or (source.exists() and out.samefile(source))):
        raise SessionkitError(f"{out} exists, and is the source or no earlier export. Choose another name.")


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
