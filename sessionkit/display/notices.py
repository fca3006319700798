"""Warnings, and the changes in a run's status that deserve a line of their own."""

import logging
import math
import threading
from collections import deque
from dataclasses import dataclass, replace

from sessionkit.display.phrases import LOW_DISK_BYTES, SILENT_AFTER_S, disk_phrase, gaps_phrase
from sessionkit.errors import logger, printable
from sessionkit.running.views import Status
from sessionkit.times import clock

_KEPT = 200
_DRIFT_AGAIN_S = 30.0


@dataclass(frozen=True)
class Notice:
    time_s: float
    text: str
    repeats: int = 1

    def __str__(self) -> str:
        return f"{clock(self.time_s)} {self.text}" + (f" ({self.repeats} times)" if self.repeats > 1 else "")


class Notices(logging.Handler):
    """Stands in for the logger's handlers until it is closed, so that no warning waits for a terminal."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._notices: deque[Notice] = deque(maxlen=_KEPT)
        self._guard = threading.RLock()
        self._dropped = self._gaps = 0
        self._time_s = 0.0
        self._drifted_s = -math.inf
        self._silent = self._disk_low = False
        self._replaced: list[logging.Handler] | None = logger.handlers
        logger.handlers = [self]

    def emit(self, record: logging.LogRecord) -> None:
        self.add(record.getMessage())

    def close(self) -> None:
        if self._replaced is not None:
            logger.handlers, self._replaced = self._replaced, None
        super().close()

    def add(self, message: str) -> None:
        text = printable(" ".join(message.split()))
        with self._guard:
            if self._notices and self._notices[-1].text == text:
                self._notices[-1] = replace(self._notices[-1], repeats=self._notices[-1].repeats + 1)
            else:
                self._dropped += len(self._notices) == _KEPT
                self._notices.append(Notice(self._time_s, text))

    def follow(self, status: Status) -> None:
        """Sees every status, so that nothing slips through between two looks at a fast run."""
        self._time_s = status.elapsed_s
        if status.gaps > self._gaps:
            self._gaps = status.gaps
            self.add(f"So far {gaps_phrase(status)}.")
        if status.drift_warning:
            if status.elapsed_s - self._drifted_s > _DRIFT_AGAIN_S:
                self.add(f"Drift: {status.drift_warning}")
            self._drifted_s = status.elapsed_s
        was_silent, self._silent = self._silent, status.silent_s > 2 * SILENT_AFTER_S
        if self._silent and not was_silent:
            self.add("No samples are coming. Check the amplifier and its connection.")
        if status.free_bytes is not None and status.free_bytes < LOW_DISK_BYTES and not self._disk_low:
            self._disk_low = True
            self.add(f"The disk has {disk_phrase(status.free_bytes)}. Make room.")

    def recent(self, count: int) -> list[Notice]:
        with self._guard:
            return list(self._notices)[-count:]

    def take_lines(self) -> list[str]:
        """Everything since the last call, for printing."""
        with self._guard:
            lines = [f"Warning: {self._dropped} earlier warnings are left out."] if self._dropped else []
            lines += [f"Warning: {notice}" for notice in self._notices]
            self._notices.clear()
            self._dropped = 0
        return lines
