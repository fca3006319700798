"""Calling a team's code, and believing none of what comes back until it is checked."""

import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import numpy as np

from sessionkit.errors import SessionkitError, warn

SAME_WITHIN = 1e-4
"""Probabilities that differ by less are the same but for rounding, also in single precision."""
_SUM_TOLERANCE = 0.02
_MOST_AT_ONCE = 256
ONE_AT_A_TIME = threading.RLock()


@contextmanager
def users_code(name: str, doing: str, file: Path | None = None) -> Iterator[None]:
    """Whatever it raises becomes a clear error, with its last line in `file`. What it prints goes to standard error.

    Only one thread runs it at a time, since it may not have been written for more.
    """
    with ONE_AT_A_TIME, redirect_stdout(sys.stderr):
        try:
            yield
        except SessionkitError:
            raise
        except (Exception, SystemExit) as error:
            lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(file)]
            where = f", in line {lines[-1]}" if lines else ""
            cause = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}".rstrip(".: ")
            raise SessionkitError(f"{name} failed {doing}{where}: {cause}.") from None


def are_probabilities(rows: np.ndarray) -> np.ndarray:
    """For each row, whether it is."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray((rows >= 0).all(axis=-1) & (np.abs(rows.sum(axis=-1) - 1) <= _SUM_TOLERANCE))


def no_probabilities(name: str, row: np.ndarray) -> str:
    shown = ", ".join(f"{value:.3g}" for value in row)
    return f"{name} gave {shown}, which are no probabilities. Those lie from 0 to 1, and add up to 1."


class Predictor:
    """From windows × signals × samples to windows × classes. A window that the decoder fails on gets NaN.

    `call` is the decoder itself, and `columns` says where each class is in its answer of `width` columns.
    """

    def __init__(
        self,
        name: str,
        call: Callable[[np.ndarray], object],
        columns: list[int],
        width: int,
        file: Path | None = None,
    ) -> None:
        self.name, self._call, self._columns, self._width, self._file = name, call, columns, width, file
        self.fault = ""
        """A sentence on the last one."""
        self._takes_batches: bool | None = None

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        was_sound, rows = not self.fault, self.quietly(windows)
        if was_sound and self.fault:
            warn(f"{self.fault} No command leaves for the windows that it fails on.")
        return rows

    def quietly(self, windows: np.ndarray) -> np.ndarray:
        """Without a warning. `fault` says what went wrong."""
        firsts = range(0, len(windows), _MOST_AT_ONCE)
        return np.concatenate([self._batch(windows[first : first + _MOST_AT_ONCE]) for first in firsts])

    def _batch(self, windows: np.ndarray) -> np.ndarray:
        """Live, windows come alone. So they come together here only if that changes no answer."""
        if len(windows) > 1 and self._takes_batches is not False:
            rows = self._answer(windows)
            sound = np.flatnonzero(np.isfinite(rows[:, 0]))
            if len(sound) and self._takes_batches is None:
                alone = self._answer(windows[sound[-1:]])
                self._takes_batches = bool(np.abs(alone - rows[sound[-1]]).max() <= SAME_WITHIN)
            if len(sound) and self._takes_batches:
                return rows
            self.fault = ""
        return np.concatenate([self._answer(window[None]) for window in windows])

    def _answer(self, windows: np.ndarray) -> np.ndarray:
        rows = np.full((len(windows), len(self._columns)), np.nan)
        try:
            with users_code(self.name, "on a window", self._file):
                answer = np.asarray(self._call(np.array(windows)), np.float64)
        except SessionkitError as error:
            self.fault = str(error)
            return rows
        if answer.shape != (len(windows), self._width):
            self.fault = f"{self.name} gave the shape {answer.shape}, where windows × {self._width} belongs."
            return rows
        sound = are_probabilities(answer := answer[:, self._columns])
        if not sound.all():
            self.fault = no_probabilities(self.name, answer[~sound][0])
        rows[sound] = answer[sound]
        return rows
