"""`record --view`: the page is served by a process of its own, so that nothing it does can hold up the recording.

The loop only appends to a queue, and a thread sends that on. If the other process falls behind, the oldest is dropped.
"""

import os
import sys
import threading
from collections import deque
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from sessionkit.entries import Event, Mouse, Probabilities
from sessionkit.errors import SessionkitError, undone_on_error, warn
from sessionkit.processes import give_way, receive, send, start_module
from sessionkit.running.views import Status

_SEND_EVERY_S = 0.03
_MOST_WAITING = 2000
_OPEN_WITHIN_S = 60.0


class PageProcess:
    """A `running.views.Scope`. It is listening at `url` once it is made."""

    def __init__(self, root: Path, port: int) -> None:
        self._waiting: deque[object] = deque(maxlen=_MOST_WAITING)
        self._first: deque[Status] = deque(maxlen=1)
        self._begun, self._closed = False, threading.Event()
        self.process = start_module(__name__)
        with undone_on_error(self.close):
            self.url = self._await_address(root, port)
        threading.Thread(
            target=self._send, args=(self.process.stdin,), name="to the page", daemon=True
        ).start()

    def add(self, news: tuple[int, np.ndarray] | np.ndarray | Event | Status) -> None:
        if isinstance(news, Status):
            (self._waiting if self._begun else self._first).append(replace(news, recent=(), decision=None))
            self._begun = True
        elif not isinstance(news, Mouse | Probabilities):
            self._waiting.append(news)

    def close(self) -> None:
        self._closed.set()
        self.process.kill()
        self.process.wait()

    def _await_address(self, root: Path, port: int) -> str:
        assert self.process.stdin and self.process.stdout
        deadline, answer = threading.Timer(_OPEN_WITHIN_S, self.process.kill), None
        deadline.daemon = True
        deadline.start()
        with suppress(OSError), self.process.stdout:
            send(self.process.stdin, (root, port))
            answer = next(receive(self.process.stdout), None)
        deadline.cancel()
        if isinstance(answer, str):
            return answer
        raise answer or SessionkitError(
            "The page did not start. To see why: sessionkit view. Or leave out --view."
        )

    def _send(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            while not self._closed.wait(_SEND_EVERY_S):
                count = len(self._waiting)
                if news := [
                    each.popleft()
                    for each, n in ((self._first, len(self._first)), (self._waiting, count))
                    for _ in range(n)
                ]:
                    send(pipe, news)
        if not self._closed.is_set():
            warn("The page has stopped. The recording goes on without it.")


def _serve() -> None:
    """Until the pipe closes, which the system also does if the recorder is killed."""
    give_way()
    from sessionkit.viewer.live import LiveSignal
    from sessionkit.viewer.routes import Viewer
    from sessionkit.viewer.server import PageServer

    messages, signal = receive(sys.stdin.buffer), None
    root, port = next(messages)
    viewer = Viewer(root, awaited=True)
    try:
        send(sys.stdout.buffer, PageServer(port, viewer.app).url)
    except SessionkitError as error:
        send(sys.stdout.buffer, error)
        return
    for news in (each for batch in messages for each in batch):
        if signal:
            signal.add(news)
        else:
            signal = viewer.named = LiveSignal(news, recording=True)
    viewer.close()


if __name__ == "__main__":
    _serve()
    os._exit(0)
