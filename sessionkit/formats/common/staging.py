"""A hidden folder in which an export is written, before its files move into place: all of them, or none."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import xxhash

from sessionkit.errors import SessionkitError
from sessionkit.storage.files import atomic, sync_folder

_PREFIX = ".export-"
_PLAN, _EARLIER = ".plan.json", ".earlier"


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """Not `tempfile`'s: only the owner may read those, and on Windows the files keep that when they move."""
    folder = parent / f"{_PREFIX}{secrets.token_hex(4)}"
    try:
        folder.mkdir(parents=True)
        yield folder
    finally:
        try:
            _clear(folder)
        except KeyboardInterrupt:
            _clear(folder)
            raise


def move_in(folder: Path, files: Mapping[Path, Path | None]) -> None:
    """Gives each place, relative to the staging folder's parent, its new file. None empties the place.

    An earlier file stays until its successor takes its name. A plan on the disk says how to undo the moves,
    which happens if the staging folder is cleared before the last of them.
    """
    parent = folder.parent
    (folder / _EARLIER).mkdir()
    for number, (place, new) in enumerate(files.items()):
        if new:
            _sync(new)
        if (parent / place).exists():
            _keep(parent / place, folder / _EARLIER / str(number))
    sync_folder(folder / _EARLIER)
    made = {each for place in files for each in place.parents if not (parent / each).exists()}
    plan = {
        "files": [
            (place.as_posix(), _digest(new), (parent / place).exists()) for place, new in files.items()
        ],
        "folders": sorted((each.as_posix() for each in made), reverse=True),
    }
    with atomic(folder / _PLAN) as temporary:
        temporary.write_text(json.dumps(plan), "ascii")
    for place, new in files.items():
        if new:
            (parent / place).parent.mkdir(parents=True, exist_ok=True)
            new.replace(parent / place)
        else:
            (parent / place).unlink(missing_ok=True)
    for each in {each for place in files for each in place.parents}:
        sync_folder(parent / each)
    (folder / _PLAN).unlink()
    sync_folder(folder)


def clear_abandoned(parent: Path) -> None:
    """Undoes what killed exports began in `parent`. No other export may be at work there."""
    for folder in parent.glob(_PREFIX + "[0-9a-f]" * 8):
        _clear(folder)


def check_room(path: Path) -> None:
    """Fails if the file could not grow. NumPy says nothing when the last bytes of an array do not fit."""
    size = path.stat().st_size
    with path.open("ab") as file:
        file.write(b"\0")
    os.truncate(path, size)


def not_written(place: Path, error: OSError) -> SessionkitError:
    """The error for a disk that is full, or a file that is locked."""
    return SessionkitError(
        f"Cannot write {place}: {error.strerror or 'the disk took only a part'}. Check the free disk space and "
        "the permissions, close programs that have its files open, and export again."
    )


def _clear(folder: Path) -> None:
    """If the moves cannot be undone now, the folder stays, since it holds the earlier files."""
    if (folder / _PLAN).is_file():
        _undo(folder)
        (folder / _PLAN).unlink()
    shutil.rmtree(folder, ignore_errors=True)


def _undo(folder: Path) -> None:
    """It can be repeated, and it spares a file that somebody has edited since it moved in."""
    try:
        plan = json.loads((folder / _PLAN).read_bytes())
        files = [(_inside(folder.parent, name), digest, existed) for name, digest, existed in plan["files"]]
        folders = [_inside(folder.parent, name) for name in plan["folders"]]
    except (ValueError, KeyError, TypeError):
        raise SessionkitError(
            f"{folder} is left from an export that was cut off, and is damaged. Move it elsewhere, and export again."
        ) from None
    for number, (place, digest, existed) in reversed(list(enumerate(files))):
        earlier = folder / _EARLIER / str(number)
        if _digest(place) != digest:
            continue
        if os.path.lexists(earlier):
            earlier.replace(place)
        elif not existed:
            place.unlink(missing_ok=True)
    for each in folders:
        with suppress(OSError):
            each.rmdir()


def _inside(parent: Path, name: str) -> Path:
    if Path(name).anchor or ".." in Path(name).parts:
        raise ValueError(name)
    return parent / name


def _keep(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy, follow_symlinks=False)
    except (OSError, NotImplementedError):  # a drive without hard links, such as a FAT memory stick
        shutil.copy2(path, copy)
        with suppress(PermissionError):
            _sync(copy)


def _sync(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _digest(path: Path | None) -> str:
    """Empty where there is no file."""
    if not (path and path.is_file()):
        return ""
    digest = xxhash.xxh3_128()
    with path.open("rb") as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()
