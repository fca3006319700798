"""Writing a file so that it appears whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sessionkit.errors import SessionkitError

_HDF5_MAGIC, JOURNAL_MAGIC = b"\x89HDF", b"SKJE"


@contextmanager
def atomic(path: Path, replace: bool = True) -> Iterator[Path]:
    """Gives a temporary path to write to, which takes the name `path` if all goes well.

    It never replaces a recording, a model or a journal, and with `replace` off no file at all.
    """
    if not path.parent.is_dir():
        raise SessionkitError(f"There is no folder {path.parent}. Make it, or choose another place.")
    if path.exists() and (not replace or path.is_dir() or _is_ours(path)):
        raise SessionkitError(f"{path} exists, and is not to be overwritten. Choose another name.")
    temporary = path.with_name(f".{path.stem[:100]}.{secrets.token_hex(4)}.partial{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if replace:
            temporary.replace(path)
        else:
            _rename_unless_taken(temporary, path)
        sync_folder(path.parent)
    finally:
        with suppress(OSError):
            temporary.unlink()


def remove_partials(path: Path) -> None:
    """Remove what a killed `atomic(path)` left."""
    for other in path.parent.iterdir():
        if other.name.startswith(f".{path.stem[:100]}.") and other.name.endswith(f".partial{path.suffix}"):
            other.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """Make a new name survive a power cut. Windows and some network drives cannot, and need not."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return True
    with path.open("rb") as file:
        return file.read(4) in (_HDF5_MAGIC, JOURNAL_MAGIC)


def _rename_unless_taken(temporary: Path, path: Path) -> None:
    try:
        os.link(temporary, path)
    except OSError:  # taken, or a drive without hard links, such as a FAT memory stick
        if path.exists():
            raise SessionkitError(
                f"{path} exists, and is not to be overwritten. Choose another name."
            ) from None
        temporary.rename(path)


def is_hdf5(path: Path) -> bool:
    """By its extension, or else its first bytes."""
    if path.suffix.lower() in (".h5", ".hdf5") or not path.is_file():
        return path.suffix.lower() in (".h5", ".hdf5")
    with path.open("rb") as file:
        return file.read(4) == _HDF5_MAGIC
