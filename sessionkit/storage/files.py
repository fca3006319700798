"""Finding files, telling ours from others, and writing one so that it appears whole or not at all."""

import datetime
import glob
import os
import re
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path

from sessionkit.errors import SessionkitError

_HDF5_MAGIC, JOURNAL_MAGIC = b"\x89HDF", b"SKJE"
_PAGE_END_BYTES = 1 << 16
_SET_ASIDE = (".damaged", ".replaced")
"""The suffixes of journals and runs that are kept out of the way."""


IsEarlierOutput = Callable[[Path], bool]
"""Tells whether a file is one that we wrote, of the kind that is about to be written."""


def check_replaceable(
    path: Path, is_earlier: IsEarlierOutput | None, force: bool = False, inputs: Iterable[Path] = ()
) -> None:
    """The one rule for a name that is taken. Our own earlier output may go, and with `force` another file.

    A run, a model, a journal and the command's own `inputs` never do. Without `is_earlier`, no file does.
    """
    if not path.exists():
        return
    kept = is_hdf5(path) or is_journal(path) or path.suffix.lower() in _SET_ASIDE
    if is_earlier is None or kept or not path.is_file():
        raise SessionkitError(f"{path} exists, and is not to be overwritten. Choose another name.")
    if any(each.exists() and path.samefile(each) for each in inputs):
        raise SessionkitError(
            f"{path} is the source itself, and is not to be overwritten. Choose another name."
        )
    if not (force or not first_bytes(path) or is_earlier(path)):
        raise SessionkitError(
            f"{path} exists, and is no earlier export of this kind by sessionkit. It may be somebody's only copy. "
            "Choose another name, or replace it with --force."
        )


def check_folder_of(path: Path) -> None:
    if not path.parent.is_dir():
        raise SessionkitError(f"There is no folder {path.parent}. Make it, or choose another place.")


@contextmanager
def atomic(path: Path, is_earlier: IsEarlierOutput | None = None, force: bool = False) -> Iterator[Path]:
    """Gives a temporary path to write to, which takes the name `path` if all goes well.

    `check_replaceable` says what becomes of a file that has the name already.
    """
    check_folder_of(path)
    check_replaceable(path, is_earlier, force)
    temporary = temporary_beside(path)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if is_earlier:
            temporary.replace(path)
        else:
            _rename_unless_taken(temporary, path)
        sync_folder(path.parent)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def temporary_beside(path: Path) -> Path:
    return path.with_name(f".{path.stem[:100]}.{secrets.token_hex(4)}.partial{path.suffix}")


def write_own_text(path: Path, text: str) -> None:
    """For the small files of a workspace, whose names are ours alone."""
    with atomic(path, lambda _: True) as temporary:
        temporary.write_text(text, "utf-8")


def free_name(path: Path) -> Path:
    """`path`, or if that is taken the same with a number."""
    names = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(name for name in chain([path], names) if not name.exists())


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


def first_bytes(path: Path, size: int = 4) -> bytes:
    """How a file begins. Anything that is no file gives no bytes."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(size)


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


def is_our_page(path: Path) -> bool:
    """By the line that ends every page's text. It is here so that a name can be checked before the work starts."""
    with path.open("rb") as file:
        if b"<!doctype html>" not in file.read(32):
            return False
        file.seek(max(0, path.stat().st_size - _PAGE_END_BYTES))
        return b"<footer>Made by sessionkit " in file.read()


def is_session_name(name: str) -> bool:
    """Whether it starts with a date."""
    try:
        return datetime.date.fromisoformat(name[:10]).isoformat() == name[:10]
    except ValueError:
        return False


def workspace_of(folder: Path) -> Path | None:
    """The workspace that has this folder as a session, if its name is a session's."""
    folder = folder.absolute() if is_session_name(folder.name) else folder.resolve()
    return folder.parent.parent if is_session_name(folder.name) else None
