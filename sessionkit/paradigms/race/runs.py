"""Stored runs as races."""

from pathlib import Path

from sessionkit.errors import SessionkitError
from sessionkit.storage.files import is_hdf5
from sessionkit.storage.runs import RunFile


def open_race(path: Path, kind: str = "game") -> RunFile:
    if path.is_file() and not is_hdf5(path):
        raise SessionkitError(f"{path} is not a sessionkit recording. Import it first, with --kind {kind}.")
    return RunFile(path)
