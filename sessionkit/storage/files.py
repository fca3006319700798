"""Finding files, telling ours from others, and writing one so that it appears whole or not at all."""

import glob
import os
import re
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
    if path.exists() and (
        not replace or not path.is_file() or first_bytes(path) in (_HDF5_MAGIC, JOURNAL_MAGIC)
    ):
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


def _rename_unless_taken(temporary: Path, path: Path) -> None:
    try:
        os.link(temporary, path)
    except OSError:  # taken, or a drive without hard links, such as a FAT memory stick
        if path.exists():
            raise SessionkitError(
                f"{path} exists, and is not to be overwritten. Choose another name."
            ) from None
        temporary.rename(path)


def first_bytes(path: Path, count: int = 4) -> bytes:
    """How a file begins. Anything that is no file gives no bytes."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(count)


def is_hdf5(path: Path) -> bool:
    """By its extension, or else by its first bytes."""
    return path.suffix.lower() in (".h5", ".hdf5") or first_bytes(path) == _HDF5_MAGIC


def is_journal(path: Path) -> bool:
    return first_bytes(path) == JOURNAL_MAGIC or (path.suffix == ".journal" and path.is_file())


def matching(pattern: Path) -> list[Path]:
    """The path itself if it exists, or else what it matches. Windows' shells leave patterns to the program."""
    path = pattern.expanduser()
    return (
        [path]
        if path.exists()
        else sorted(map(Path, glob.glob(str(path), recursive=True)), key=natural_order)  # noqa: PTH207
    )


def natural_order(path: Path) -> list[tuple[int, str]]:
    """A key by which run2 comes before run10."""
    return [
        (int(number or -1), text) for number, text in re.findall(r"([0-9]+)|([^0-9]+)", str(path).casefold())
    ]
