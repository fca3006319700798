"""The journal that a live run is written to. A thread does the writing, off the decoding path."""

import errno
import os
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from sessionkit.entries import Event, Samples
from sessionkit.errors import warn
from sessionkit.recording import RunDetails
from sessionkit.storage.editing import NO_LOCKS
from sessionkit.storage.files import first_bytes, free_name, sync_folder, temporary_beside
from sessionkit.storage.frames import Kind, encode, pack_values
from sessionkit.storage.hdf import as_json
from sessionkit.storage.runs import Header
from sessionkit.storage.schema import EVENT_TABLES, Values, stored

_WRITE_EVERY_S, _SYNC_EVERY_S = 0.05, 0.5
_MAX_WAITING_BYTES = 1 << 23
_OPENING_BYTES = 1024
_WATCH_S, _SURELY_AT_REST_S = 2.5, 86_400
_TABLE_OF = {kind: (table, columns) for table, (kind, columns) in EVENT_TABLES.items()}


def lock_of(journal: Path) -> Path:
    return journal.with_name(f".{journal.name}.lock")


@contextmanager
def locked(journal: Path) -> Iterator[bool]:
    """Try to be the one process that works on `journal`. The system frees the lock if that process dies.

    On a drive without locks, as some network drives are, the journal is free unless it is seen to change.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(lock_of(journal), thread_local=False)
    try:
        lock.acquire(timeout=0.2)
        free = True
    except Timeout:
        free = False
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in NO_LOCKS:
            raise
        free = not _is_growing(journal)
    try:
        yield free
    finally:
        lock.release()
        if free and not journal.exists():
            with suppress(OSError):
                lock_of(journal).unlink()


def _is_growing(journal: Path) -> bool:
    """Whether a recorder touches it within a moment. That tells where there is no lock to ask."""
    with suppress(FileNotFoundError):
        before = journal.stat()
        # A drive's clock may differ from ours, so only a long rest is believed without watching.
        if abs(time.time() - before.st_mtime) < _SURELY_AT_REST_S:
            time.sleep(_WATCH_S)
            after = journal.stat()
            return (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns)
    return False


class Journal:
    """If the disk fails, `failure` is set, later entries are dropped, and what was written stays sound.

    Other programs may replace the file by a copy, delete it or rename a folder above it. The journal notices
    within half a second, and sees to it that `path` again names all that was written.
    """

    def __init__(self, path: Path, header: Header, decoder: Values) -> None:
        self.path, self.count = path, 0
        self.failure: OSError | None = None
        self._dtype, self._stamped = np.dtype(header.dtype), header.stamped
        self._file = path.open("xb+", buffering=0)
        self._has_identity = os.path.samestat(os.fstat(self._file.fileno()), path.stat())
        """Some network drives give a file another number each time that they are asked."""
        self._restored = False
        self._number, self._closing = 0, False
        self._waiting = bytearray()
        self._changed = threading.Condition()
        # Twice, since nothing after them could be read without them.
        opening = [(Kind.HEADER, header.to_json().encode())] + [(Kind.DECODER, pack_values(decoder))] * bool(
            decoder
        )
        self._waiting += b"".join(encode(kind, 0, 0, payload) for kind, payload in opening) * 2
        try:
            self._write(self._waiting)
        except OSError:
            self._file.close()
            path.unlink()
            raise
        sync_folder(path.parent)
        self._waiting = bytearray()
        self._thread = threading.Thread(target=self._keep_writing, name="journal", daemon=True)
        self._thread.start()

    def add_samples(self, block: Samples) -> None:
        payload = block.values.astype(self._dtype, copy=False).tobytes()
        if self._stamped:
            stamps = np.full(len(block.values), np.nan) if block.stamps is None else block.stamps
            payload += np.asarray(stamps, "<f8").tobytes()
        self._add(Kind.SAMPLES, payload)
        self.count += len(block.values)

    def add_event(self, event: Event) -> None:
        table, columns = _TABLE_OF[type(event)]
        self._add(Kind.EVENT, as_json([table, stored(event, columns)]).encode())

    def add_decisions(self, decisions: np.ndarray) -> None:
        self._add(Kind.DECISIONS, decisions.tobytes())

    def end(self, details: RunDetails, decoded_to_the_end: bool, closing: Values) -> None:
        """Say that the run ended in good order, with what only then is known."""
        ending = as_json({"details": details, "decoded_to_the_end": decoded_to_the_end})
        self._add(Kind.END, pack_values({"ending": ending, **closing}))

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join()
        self._file.close()

    def _add(self, kind: Kind, payload: bytes) -> None:
        self._number += 1
        frame = encode(kind, self._number, self.count, payload)
        with self._changed:
            while len(self._waiting) > _MAX_WAITING_BYTES and not self.failure:
                self._changed.notify_all()
                self._changed.wait()
            if not self.failure:
                self._waiting += frame

    def _keep_writing(self) -> None:
        synced_at, closing = 0.0, False
        try:
            while not closing:
                with self._changed:
                    self._changed.wait_for(
                        lambda: self._closing or len(self._waiting) > _MAX_WAITING_BYTES, _WRITE_EVERY_S
                    )
                    data, self._waiting, closing = self._waiting, bytearray(), self._closing
                    self._changed.notify_all()
                self._write(data)
                if closing or time.monotonic() - synced_at > _SYNC_EVERY_S:
                    synced_at = time.monotonic()
                    os.fsync(self._file.fileno())
                    with suppress(
                        OSError
                    ):  # The open file still takes the run, and the next turn tries again.
                        self._keep_in_place()
        except OSError as error:
            with self._changed:
                self.failure = error
                self._changed.notify_all()

    def _keep_in_place(self) -> None:
        if not self._is_at(self.path):
            if moved := next(filter(self._is_at, _after_renaming(self.path)), None):
                warn(f"A folder was renamed during the run. The run goes on in {moved.parent}.")
                self.path = moved
            else:
                self._write_anew()
        os.utime(self.path)  # It shows that the run is alive, even while the source is silent.

    def _is_at(self, path: Path) -> bool:
        try:
            found = path.stat()
        except OSError:
            return False
        return (
            os.path.samestat(os.fstat(self._file.fileno()), found)
            if self._has_identity
            else path == self.path
        )

    def _write_anew(self) -> None:
        """Copies the open file, which has lost its name, back to `path`, and goes on in the copy."""
        fate = "replaced by another program" if self.path.exists() else "deleted or moved away"
        self.path.parent.mkdir(parents=True, exist_ok=True)
        temporary, end = temporary_beside(self.path), self._file.tell()
        copy = temporary.open("xb+", buffering=0)
        try:
            self._file.seek(0)
            opening, theirs = self._file.read(_OPENING_BYTES), first_bytes(self.path, _OPENING_BYTES)
            self._file.seek(0)
            shutil.copyfileobj(self._file, copy)
            os.fsync(copy.fileno())
            if copy.tell() != end:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            path = self.path if opening.startswith(theirs) else free_name(self.path)
            temporary.replace(path)
            self._file, copy, self.path = copy, self._file, path
            sync_folder(path.parent)
        finally:
            self._file.seek(end)
            copy.close()
            temporary.unlink(missing_ok=True)
        if not self._restored:
            warn(
                f"The journal {self.path} was {fate} during the run. It has been written anew, and nothing is lost. "
                "Keep sync and backup programs away from the workspace while you record."
            )
        self._restored = True

    def _write(self, data: bytearray) -> None:
        left = memoryview(data)
        while left:
            left = left[self._file.write(left) :]


def _after_renaming(journal: Path) -> Iterator[Path]:
    """Where it may be if the folder of its session, its pilot or its workspace has got another name."""
    for folder in journal.parents[:3]:
        if folder.name and folder.parent.is_dir():
            yield from (other / journal.relative_to(folder) for other in folder.parent.iterdir())
