"""Any supported file as a `Recording`."""

import re
from pathlib import Path

from sessionkit.errors import SessionkitError
from sessionkit.formats.edf import read_edf
from sessionkit.formats.foreign import Foreign, ReadOptions, to_recording
from sessionkit.formats.markers import warn_of_unused_labels
from sessionkit.formats.xdf import read_xdf
from sessionkit.recording import Recording

__all__ = ["ReadOptions", "read"]


def read(path: str | Path, options: ReadOptions = ReadOptions()) -> Recording:  # noqa: B008
    path = Path(path)
    recording = to_recording(_foreign(path, options), options, path.name)
    warn_of_unused_labels(recording.markers, options.labels, path.name)
    return recording


def _foreign(path: Path, options: ReadOptions) -> Foreign:
    with path.open("rb") as file:
        head = file.read(16)
    if re.match(rb"0[ \0]{7}|\xffBIOSEMI", head):
        return read_edf(path)
    if head.startswith(b"XDF:"):
        return read_xdf(path, options.stream)
    raise SessionkitError(f"{path.name} is in no format that can be read.")
