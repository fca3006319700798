"""The journal that a live run is written to. A thread does the writing, off the decoding path."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from sessionkit.entries import Event, Samples
from sessionkit.recording import RunDetails
from sessionkit.storage.files import sync_folder
from sessionkit.storage.frames import Kind, encode, pack_values
from sessionkit.storage.hdf import as_json
from sessionkit.storage.runs import Header
from sessionkit.storage.schema import EVENT_TABLES, Values, stored

_WRITE_EVERY_S, _SYNC_EVERY_S = 0.05, 0.5
_MAX_WAITING_BYTES = 1 << 23
_TABLE_OF = {kind: (table, columns) for table, (kind, columns) in EVENT_TABLES.items()}


def lock_of(journal: Path) -> Path:
    return journal.with_name(f".{journal.name}.lock")


@contextmanager
def locked(journal: Path) -> Iterator[bool]:
    """Try to be the one process that works on `journal`. The system frees the lock if that process dies."""
    from filelock import FileLock, Timeout

    lock_path = lock_of(journal)
    lock = FileLock(lock_path, thread_local=False)
    try:
        lock.acquire(timeout=0.2)
    except Timeout:
        yield False
        return
    try:
        yield True
    finally:
        lock.release()
        if not journal.exists():
            with suppress(OSError):
                lock_path.unlink()


class Journal:
    """If the disk fails, `failure` is set, later entries are dropped, and what was written stays sound."""

    def __init__(self, path: Path, header: Header, decoder: Values) -> None:
        self.path, self.count = path, 0
        self.failure: OSError | None = None
        self._dtype, self._stamped = np.dtype(header.dtype), header.stamped
        self._file = path.open("xb", buffering=0)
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
        except OSError as error:
            with self._changed:
                self.failure = error
                self._changed.notify_all()

    def _write(self, data: bytearray) -> None:
        left = memoryview(data)
        while left:
            left = left[self._file.write(left) :]
