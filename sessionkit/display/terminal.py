"""The operator's terminal: single keys in, text out, and no error when it has gone away."""

import codecs
import os
import re
import sys
import time
from contextlib import suppress
from typing import Any, TextIO

_KEY = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|\x1bO.|.", re.DOTALL)
_NAMES = {
    "\r": "enter",
    "\n": "enter",
    "\x7f": "backspace",
    "\b": "backspace",
    "\x1b": "escape",
    "\t": "down",
}
_ANSI_ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left"}
_WINDOWS_ARROWS = {"H": "up", "P": "down", "M": "right", "K": "left"}


class QuietStream:
    """A text stream whose writes never raise."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except (ValueError, BlockingIOError):
            pass
        except OSError:
            # From here on, whoever else writes to the dead terminal must not fail either.
            with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)

    def flush(self) -> None:
        self.write("")


def is_ours(stream: TextIO | None) -> bool:
    """Whether it is a terminal that we may take over. A background job that tried would be suspended."""
    if stream is None or stream.closed or not stream.isatty():
        return False
    try:
        return sys.platform == "win32" or os.tcgetpgrp(stream.fileno()) == os.getpgrp()
    except OSError:
        return True  # It is not our controlling terminal, so there are no jobs on it.


def first_input() -> str:
    """Waits for a character on standard input, which a terminal sends with Enter. Empty if none can come."""
    with suppress(OSError, ValueError, AttributeError):
        if not sys.stdin.isatty() or is_ours(sys.stdin):
            return os.read(sys.stdin.fileno(), 1).decode("latin-1")
    return ""


def split_keys(typed: str) -> list[str]:
    """What a POSIX terminal sent, as characters and names such as `up`. Other sequences are dropped."""
    keys = (
        _ANSI_ARROWS.get(key[-1], "") if len(key) > 1 else _NAMES.get(key, key) for key in _KEY.findall(typed)
    )
    return [key for key in keys if key]


def read_windows_keys(console: Any) -> list[str]:
    """The keys waiting in `msvcrt`, which sends an arrow as a prefix and a letter."""
    keys = []
    while console.kbhit():
        key = console.getwch()
        keys.append(_WINDOWS_ARROWS.get(console.getwch(), "") if key in "\0\xe0" else _NAMES.get(key, key))
    return [key for key in keys if key]


class Keyboard:
    """Keys as they are pressed, if standard input is our terminal; else none."""

    def __init__(self) -> None:
        self.present = False
        self._saved: Any = None
        self._decoder = codecs.getincrementaldecoder(getattr(sys.stdin, "encoding", None) or "utf-8")(
            "ignore"
        )
        with suppress(OSError, ValueError):
            if is_ours(sys.stdin):
                self._descriptor = sys.stdin.fileno()
                self._take()

    def read(self, wait_s: float) -> list[str]:
        if self.present:
            try:
                return self._read(wait_s)
            except (OSError, ValueError, EOFError):
                self.present = False
        time.sleep(wait_s)
        return []

    if sys.platform == "win32":

        def _take(self) -> None:
            self.present = True

        def _read(self, wait_s: float) -> list[str]:
            import msvcrt

            time.sleep(wait_s)
            return read_windows_keys(msvcrt)

        def close(self) -> None:
            self.present = False

    else:

        def _take(self) -> None:
            import termios

            with suppress(termios.error):
                self._saved, mode = (termios.tcgetattr(self._descriptor) for _ in range(2))
                # A stray Ctrl-S, Ctrl-Z or Ctrl-\ must not freeze, suspend or kill a recording.
                mode[0] &= ~termios.IXON
                mode[3] &= ~(termios.ICANON | termios.ECHO | termios.IEXTEN)
                mode[6][termios.VSUSP] = mode[6][termios.VQUIT] = os.fpathconf(
                    self._descriptor, "PC_VDISABLE"
                )
                mode[6][termios.VMIN], mode[6][termios.VTIME] = 1, 0
                termios.tcsetattr(self._descriptor, termios.TCSANOW, mode)
                # What was typed while the command started was not meant as keys of the console.
                termios.tcflush(self._descriptor, termios.TCIFLUSH)
                self.present = True

        def _read(self, wait_s: float) -> list[str]:
            import select

            if not select.select([self._descriptor], [], [], wait_s)[0]:
                return []
            typed = os.read(self._descriptor, 4096)
            if not typed:
                raise EOFError
            return split_keys(self._decoder.decode(typed))

        def close(self) -> None:
            import termios

            saved, self._saved, self.present = self._saved, None, False
            if saved is not None:
                with suppress(termios.error):
                    termios.tcsetattr(self._descriptor, termios.TCSANOW, saved)
