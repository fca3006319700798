"""Any supported file as a `Recording`."""

import re
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from sessionkit.channels import describe
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.bids_events import with_bids_events
from sessionkit.formats.brainvision import beside
from sessionkit.formats.edf import read_edf
from sessionkit.formats.foreign import Foreign, ReadOptions, renamed, to_recording
from sessionkit.formats.gdf import read_gdf
from sessionkit.formats.markers import warn_of_unused_labels, with_cues
from sessionkit.formats.through_mne import read_brainvision, read_eeglab, read_fif
from sessionkit.formats.xdf import read_xdf
from sessionkit.recording import Recording
from sessionkit.storage.files import JOURNAL_MAGIC, is_hdf5
from sessionkit.units import parse_unit_option

__all__ = ["AS_IT_IS", "SUFFIXES", "ReadOptions", "is_journal", "main_file", "read"]

SUFFIXES = (".gdf", ".edf", ".bdf", ".xdf", ".xdfz", ".xdf.gz", ".vhdr", ".fif", ".fif.gz", ".set")
"""Of other programs' files. Wherever a file's first bytes tell its format, they count instead."""

_MAIN_SUFFIX = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}
AS_IT_IS = ReadOptions()


def read(path: str | Path, options: ReadOptions = AS_IT_IS) -> Recording:
    path = main_file(Path(path).expanduser())
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "is not a file" if path.exists() else "does not exist"
        raise SessionkitError(f"{path} {problem}. Give the path of a recording.")
    if is_hdf5(path) or is_journal(path):
        recording = _our_own(path, options)
    else:
        recording = to_recording(with_bids_events(_foreign(path, options), path), options, path.name)
    warn_of_unused_labels(recording.markers, options.labels, path.name)
    return recording


def main_file(path: Path) -> Path:
    """The header that goes with a file of bare samples or markers; any other path as it is."""
    suffix = _MAIN_SUFFIX.get(path.suffix.casefold())
    return (beside(path, path.stem + suffix) or path) if suffix and path.is_file() else path


def is_journal(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == JOURNAL_MAGIC or path.suffix == ".journal"


def _foreign(path: Path, options: ReadOptions) -> Foreign:
    with path.open("rb") as file:
        head = file.read(16)
    name = path.name.casefold()
    if not head:
        raise SessionkitError(f"{path.name} is empty: it holds no samples. Copy it again from its source.")
    if head.startswith(b"XDF:") or name.endswith((".xdfz", ".xdf.gz")):
        return read_xdf(path, options.stream)
    if re.match(rb"0[ \0]{7}|\xffBIOSEMI", head):
        return read_edf(path)
    if head.startswith(b"GDF"):
        return read_gdf(path)
    if name.endswith(".vhdr"):
        return read_brainvision(path)
    if name.endswith((".fif", ".fif.gz")):
        return read_fif(path)
    if name.endswith(".set"):
        return read_eeglab(path)
    raise SessionkitError(
        f"{path.name} is damaged, or in no format that can be read. These can: GDF, EDF, BDF, XDF, "
        "BrainVision (.vhdr), FIF, EEGLAB (.set) and sessionkit's own."
    )


def _unsealed(journal: Path) -> Recording:
    """What a journal holds so far. It is left as it is."""
    from sessionkit.storage.runs import read_run
    from sessionkit.storage.sealing import seal_copy

    with TemporaryDirectory() as folder:
        sealed = seal_copy(journal, Path(folder, "copy.h5"))
        for loss in sealed.losses:
            warn(f"{journal.name}: {loss}")
        return read_run(sealed.path)


def _our_own(path: Path, options: ReadOptions) -> Recording:
    from sessionkit.storage.runs import read_run

    recording = _unsealed(path) if is_journal(path) else read_run(path)
    if options.unit and parse_unit_option(options.unit) != 1:
        warn(f"{path.name} is in µV already, so --unit is not applied to it.")
    if options.channels:
        layout = recording.layout
        names = renamed(layout.names, options.channels, path.name)
        recording = replace(recording, layout=describe(layout.rate_hz, names, layout.kinds, layout.units))
    if options.labels:
        recording = replace(
            recording, events=tuple(with_cues(recording.events, options.labels, recording.rate))
        )
    return recording
