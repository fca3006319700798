"""A file for HDF5 to write to, which hides from it any failure of the disk, and Ctrl-C.

HDF5 does not recover from a write that fails: it may crash the process, then or at exit. So it is never told.
What it writes after the failure is kept in memory, and the writer asks `check` soon enough for that to be little.
"""

import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import FileIO
from pathlib import Path


class GuardedFile:
    """The methods of a file that h5py calls."""

    def __init__(self, file: FileIO) -> None:
        self.failure: BaseException | None = None
        self._file, self._position, self._size = file, 0, 0
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        """Raises what was hidden, if anything. Call it only from outside HDF5."""
        if self.failure:
            raise self.failure

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = (
            offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        )
        return self._position

    def tell(self) -> int:
        return self._position

    def write(self, data: memoryview) -> int:
        left = whole = memoryview(data).cast("B")
        with self._hidden():
            self._file.seek(self._position)
            while left and not self.failure:
                left = left[self._file.write(left) :]
        if left:
            self._unwritten.append((self._position, bytes(whole)))
        self._position += len(whole)
        self._size = max(self._size, self._position)
        return len(whole)

    def read(self, size: int) -> bytes:
        content, first = bytearray(size), self._position
        with self._hidden():
            self._file.seek(first)
            self._file.readinto(content)
        for start, data in self._unwritten:
            low, high = max(first, start), min(first + size, start + len(data))
            if low < high:
                content[low - first : high - first] = data[low - start : high - start]
        self._position += size
        return bytes(content)

    def truncate(self, size: int) -> None:
        self._size = size
        with self._hidden():
            self._file.truncate(size)

    def flush(self) -> None:
        """Nothing is buffered here."""

    @contextmanager
    def _hidden(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


@contextmanager
def guarded_file(path: Path) -> Iterator[GuardedFile]:
    """A new file. On leaving, a hidden failure is raised."""
    with FileIO(path, "w+") as file, ExitStack() as stack:
        guarded = GuardedFile(file)

        def interrupted(*_: object) -> None:
            guarded.failure = KeyboardInterrupt()

        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            with suppress(ValueError):  # Only the main thread handles signals.
                stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupted))
        yield guarded
    guarded.check()
