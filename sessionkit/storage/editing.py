"""Changing a workspace's small TOML files, which people edit too, while other commands may be doing the same."""

import errno
import tomllib
from collections.abc import Iterator, MutableMapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sessionkit.errors import SessionkitError
from sessionkit.storage.files import write_own_text
from sessionkit.text_files import MAX_BYTES, read_toml, toml_text

NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)
_WAIT_S = 120


@contextmanager
def one_at_a_time(folder: Path, work: str = "edit") -> Iterator[None]:
    """Waits until no other process does this work in this folder. It may be nested."""
    from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    path = folder.resolve() / f".{work}.lock"
    lock: BaseFileLock = FileLock(path, is_singleton=True)
    try:
        try:
            lock.acquire(_WAIT_S)
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in NO_LOCKS:
                raise
            lock = SoftFileLock(path.with_suffix(".busy"), is_singleton=True)
            lock.acquire(_WAIT_S)
    except Timeout:
        raise SessionkitError(
            f"Another command is still at work in {folder}. If none is running, delete {lock.lock_file}."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def edited(path: Path, workspace: Path) -> Iterator[MutableMapping[str, Any]]:
    """The file's table, to change. Comments stay, and a file of which nothing is left is removed."""
    import tomlkit

    with one_at_a_time(workspace):
        before = ""
        if path.exists():
            read_toml(path)  # It has the better message for a file that is not valid.
            before = toml_text(path)[0]
        document = tomlkit.parse(before)
        yield document
        text = tomlkit.dumps(document).lstrip("\n")
        if not text.strip():
            path.unlink(missing_ok=True)
        elif text != before:
            _check_readable(text, path)
            path.parent.mkdir(parents=True, exist_ok=True)
            write_own_text(path, text)


def _check_readable(text: str, path: Path) -> None:
    try:
        tomllib.loads(text)
        size = len(text.encode())
    except ValueError:
        raise SessionkitError(
            f"{path} cannot hold that. Use plain text, or edit the file yourself."
        ) from None
    if size > MAX_BYTES:
        raise SessionkitError(
            f"{path} would grow beyond {MAX_BYTES // 1000} kB. Remove something from it first."
        )
