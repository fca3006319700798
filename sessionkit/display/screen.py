"""The pilot's screen as the loop sees it: a handle on the process that draws (`window.py`).

Scenes go down that process's standard input and answers come up its standard output, each through a thread,
so nothing here waits for it.
"""

import subprocess
import threading
from collections import deque
from contextlib import suppress
from typing import IO

from sessionkit.display.messages import Opened, Refused, WindowRequest
from sessionkit.entries import Action, Mouse
from sessionkit.errors import SessionkitError, undone_on_error, warn
from sessionkit.processes import receive, send, start_module
from sessionkit.protocols.scenes import Scene
from sessionkit.running.views import Flip, Key

_OPEN_WITHIN_S = 60.0
_CLOSE_WITHIN_S = 1.0
_REMEDY = "Add --headless to run without it."
_SDL_SETTINGS = {
    # A full screen must stay up while the operator types on the other monitor.
    "SDL_VIDEO_MINIMIZE_ON_FOCUS_LOSS": "0",
    "SDL_RENDER_VSYNC": "1",
    "PYGAME_HIDE_SUPPORT_PROMPT": "1",
    "SDL_WINDOWS_DPI_AWARENESS": "permonitorv2",
}


class PilotScreen:
    """A window, or a whole monitor (counted from 0). With `mouse`, it takes the mouse and reports its moves.

    With `focus` it takes the keyboard on opening, which otherwise stays with the operator's terminal.
    """

    def __init__(
        self, fullscreen: bool = False, monitor: int = 0, mouse: bool = False, focus: bool = False
    ) -> None:
        self._changed = threading.Condition()
        self._scene: Scene | None = None
        self._tags: list[int] = []
        self._unsent = self._closed = False
        self._heard: deque[Flip | Key | Action | Mouse] = deque()
        self._opening: Opened | Refused | None = None
        self._failure: str | None = None
        self._answered = threading.Event()
        self._process = _start_window(focus or mouse)
        request = WindowRequest(fullscreen, monitor, mouse)
        threading.Thread(target=self._send, args=(self._process.stdin, request), daemon=True).start()
        threading.Thread(target=self._listen, args=(self._process.stdout,), daemon=True).start()
        with undone_on_error(self.close):
            self._await_window()

    @property
    def pid(self) -> int:
        return self._process.pid

    def show(self, scene: Scene, tag: int = 0) -> None:
        with self._changed:
            if tag > 0:
                self._tags.append(tag)
            elif scene == self._scene:
                return
            self._scene, self._unsent = scene, True
            self._changed.notify()

    def poll(self) -> list[Flip | Key | Action | Mouse]:
        if self._failure is not None and not self._heard and not self._closed:
            raise SessionkitError(f"The pilot's screen has stopped: {self._failure}")
        return [self._heard.popleft() for _ in range(len(self._heard))]

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
        try:
            self._process.wait(_CLOSE_WITHIN_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _await_window(self) -> None:
        self._answered.wait(_OPEN_WITHIN_S)
        if self._opening is None:
            reason = self._failure or f"no answer in {_OPEN_WITHIN_S:g} s."
            raise SessionkitError(f"The pilot's screen did not open: {reason} {_REMEDY}")
        if isinstance(self._opening, Refused):
            raise SessionkitError(f"The pilot's screen cannot open: {self._opening.reason} {_REMEDY}")
        if self._opening.warning:
            warn(self._opening.warning)

    def _send(self, pipe: IO[bytes], request: WindowRequest) -> None:
        message: object = request
        # Closing the pipe is what tells the window to go, and the system does that too if we are killed.
        with suppress(OSError), pipe:
            while not self._closed:
                send(pipe, message)
                with self._changed:
                    self._changed.wait_for(lambda: self._unsent or self._closed)
                    message, self._tags, self._unsent = (self._scene, self._tags), [], False

    def _listen(self, pipe: IO[bytes]) -> None:
        reason = "its process ended."
        with pipe:
            for message in receive(pipe):
                if isinstance(message, Opened | Refused) and self._opening is None:
                    self._opening = message
                    self._answered.set()
                elif isinstance(message, Refused):
                    reason = message.reason
                else:
                    self._heard.append(message)
        self._failure = reason
        self._answered.set()


def _start_window(focus: bool) -> subprocess.Popen[bytes]:
    defaults = _SDL_SETTINGS | {"SDL_WINDOW_NO_ACTIVATION_WHEN_SHOWN": "0" if focus else "1"}
    return start_module(
        "sessionkit.display.window", defaults=defaults | {"SDL_VIDEO_X11_WMCLASS": "sessionkit"}
    )
