"""A hidden folder in which an export is written, before its files move into place."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """Not `tempfile`'s: only the owner may read those, and on Windows the files keep that when they move."""
    folder = parent / f".export-{secrets.token_hex(4)}"
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
