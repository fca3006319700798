"""What passes between the loop's process and the window's, beside scenes, flips and log entries."""

from dataclasses import dataclass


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
