"""What passes between the loop's process and the window's, beside scenes, flips and log entries."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any


@dataclass(frozen=True)
class WindowRequest:
    fullscreen: bool
    monitor: int
    mouse: bool


@dataclass(frozen=True)
class Opened:
    warning: str = ""


@dataclass(frozen=True)
class Refused:
    """The window cannot open, or cannot go on."""

    reason: str


def receive(pipe: IO[bytes]) -> Iterator[Any]:
    """The messages on a pipe, until its other end is gone."""
    while True:
        try:
            yield pickle.load(pipe)
        except (EOFError, OSError, pickle.UnpicklingError):
            return
