"""The playback board's file. BrainFlow wipes its markers, does not tell of its end, and plays any text as numbers."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sessionkit.devices.brainflow.address import BoardAddress
from sessionkit.devices.brainflow.description import BoardDescription
from sessionkit.devices.live import PROBE_S
from sessionkit.errors import SessionkitError, warn
from sessionkit.times import counted

_LINE_BYTES = 8191
"""BrainFlow reads a longer line in pieces."""
_LONGEST_PAUSE_S = 30
"""BrainFlow cannot be stopped while it waits for a sample's time."""


class PlaybackFile:
    def __init__(self, address: BoardAddress, board: BoardDescription) -> None:
        self._path, self._board = Path(address.parameters.get("file", "")), board
        self._remedy = f"Or play it without BrainFlow: --source file:{self._path}"
        if "file" not in address.parameters:
            raise SessionkitError(f"{address.name} needs a file. Add file=PATH.")
        self._skipped = 0
        first: list[list[float]] = []
        markers = []
        try:
            for row in self._rows():
                markers.append(row[board.marker_column])
                if len(first) < PROBE_S * board.rate_hz:
                    first.append(row)
        except OSError as error:
            raise SessionkitError(f"Cannot read {self._path}: {error.strerror}. Check file=PATH.") from None
        columns = f"the {board.width} columns of the board {address.master}"
        if not first:
            raise SessionkitError(
                f"{self._path} has no line with {columns}. Check master_board. {self._remedy}"
            )
        if self._skipped:
            warn(f"{self._path}: BrainFlow leaves out {counted(self._skipped, 'line')} without {columns}.")
        self.first, self.markers = np.array(first), np.array(markers)

    def _rows(self) -> Iterator[list[float]]:
        """Those that BrainFlow will play."""
        if self._path.exists() and not self._path.is_file():
            raise SessionkitError(f"{self._path} is not a file. Check file=PATH.")
        last_s = math.inf
        with self._path.open("rb") as file:
            for number, line in enumerate(iter(lambda: file.readline(_LINE_BYTES), b""), 1):
                cells = line.split(b"\t" if b"\t" in line else b",")
                if cells[-1] in (b"", b"\n"):
                    cells.pop()
                if len(cells) != self._board.width:
                    self._skipped += bool(line.strip())
                    continue
                try:
                    row = list(map(float, cells))
                except ValueError:
                    raise self._refusal(number, "holds something that is not a plain number") from None
                stamp_s = row[self._board.stamp_column]
                if not math.isfinite(stamp_s):
                    raise self._refusal(number, "has no time")
                if last_s > 0 and stamp_s - last_s > _LONGEST_PAUSE_S:
                    raise self._refusal(number, f"follows a pause of over {_LONGEST_PAUSE_S} s")
                last_s = stamp_s
                yield row

    def _refusal(self, line: int, trouble: str) -> SessionkitError:
        return SessionkitError(
            f"Line {line} of {self._path} {trouble}. Use a file as BrainFlow wrote it, for that master_board. "
            f"{self._remedy}"
        )
