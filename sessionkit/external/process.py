"""A team's code during a run, in a process of its own. There it can hang or crash, and the recording goes on."""

import math
import os
import queue
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from subprocess import Popen
from typing import Any, NamedTuple

import numpy as np

from sessionkit.decoding.model import Model
from sessionkit.entries import Probabilities
from sessionkit.errors import SessionkitError, undone_on_error
from sessionkit.external.code import LiveDecoder
from sessionkit.processes import receive, send, start_module

_LOADING_S, _HUNG_S = 120.0, 5.0
_MOST_RESTARTS = 5
_READY = "ready"


class _Answer(NamedTuple):
    sample: int
    values: tuple[float, ...]
    fault: str


class DecoderProcess(LiveDecoder):
    """A thread talks to the process, one window at a time, and starts it anew when it has hung or ended."""

    def __init__(self, text: str, model: Model) -> None:
        assert model.external
        super().__init__()
        self._name, self._request = model.external.name, (text, replace(model, predict=None, summary={}))
        self._nothing = (math.nan,) * len(model.classes)
        self._changed = threading.Condition()
        self._question: tuple[int, np.ndarray] | None = None
        self._answers: list[_Answer] = []
        self._asked = self._answered = -1
        self._deadline_s, self._closed = math.inf, False
        self._process = _spawn()
        with undone_on_error(self.close):
            (timer := threading.Timer(_LOADING_S, self._process.kill)).start()
            try:
                said = self._exchange(self._request)
            finally:
                timer.cancel()
            if said != _READY:
                raise SessionkitError(
                    said or f"{self._name} ended or hung while it was being loaded. Try it alone."
                )
        threading.Thread(target=self._serve, name="decoder", daemon=True).start()

    def ask(self, sample: int, window: np.ndarray) -> None:
        with self._changed:
            self._question, self._asked = (sample, window), sample
            self._changed.notify_all()

    def answers(self, count: int, wait_s: float) -> list[Probabilities]:
        with self._changed:
            self._changed.wait_for(lambda: self._answered == self._asked or self._closed, wait_s)
            found, self._answers = self._answers, []
        if time.monotonic() > self._deadline_s:
            self._process.kill()
        for fault in (answer.fault for answer in found if answer.fault):
            self.note(fault)
        return [Probabilities(answer.sample, answer.values) for answer in found]

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            _end(self._process)

    def _exchange(self, message: object) -> Any:
        """None if the process is gone."""
        assert self._process.stdin and self._process.stdout
        with suppress(OSError, ValueError):
            send(self._process.stdin, message)
            return next(receive(self._process.stdout), None)
        return None

    def _serve(self) -> None:
        restarts = 0
        while question := self._next_question():
            self._deadline_s = time.monotonic() + _HUNG_S
            said = self._exchange(question[1])
            fate = f"gave no answer for {_HUNG_S:g} s" if time.monotonic() > self._deadline_s else "crashed"
            self._deadline_s = math.inf
            self._post(
                _Answer(question[0], *(said or (self._nothing, f"{self._name} {fate}, and is started anew.")))
            )
            restarts += not said
            if not said and not (restarts <= _MOST_RESTARTS and self._restart()):
                self._post(_Answer(question[0], self._nothing, f"{self._name} keeps failing, and stays off."))
                self.close()

    def _next_question(self) -> tuple[int, np.ndarray] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._question or self._closed)
            question, self._question = self._question, None
        return None if self._closed else question

    def _post(self, answer: _Answer) -> None:
        with self._changed:
            self._answers.append(answer)
            self._answered = answer.sample
            self._changed.notify_all()

    def _restart(self) -> bool:
        _end(self._process)
        fresh = _spawn()
        with self._changed:
            self._process = fresh
            if self._closed:
                _end(fresh)
        self._deadline_s = time.monotonic() + _LOADING_S
        said, self._deadline_s = self._exchange(self._request), math.inf
        return bool(said == _READY)


def _spawn() -> Popen[bytes]:
    # One window is too small to share among threads, and those that wait for work would slow the recorder.
    return start_module(__name__, {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"})


def _end(process: Popen[bytes]) -> None:
    process.kill()
    process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        # A process that the team's code started may still hold the other end, and a read would then keep the lock.
        threading.Thread(target=_close_quietly, args=(pipe,), daemon=True).start()


def _close_quietly(pipe: Any) -> None:
    with suppress(OSError):
        pipe.close()


def _work() -> None:
    """The other end. The pipes move to new descriptors, so that no print of the team's code can get into them."""
    from sessionkit.external.table import decoder_code

    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for descriptor in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        for message in receive(questions):
            messages.put(message)
        os._exit(0)  # The recorder is gone, and code that hangs must not outlive it.

    threading.Thread(target=listen, daemon=True).start()
    text, model = messages.get()
    try:
        predictor = decoder_code(text).predictor(model)
    except SessionkitError as error:
        send(answers, str(error))
        sys.exit()
    send(answers, _READY)
    while True:
        predictor.fault, window = "", messages.get()
        values = predictor.quietly(window[None])[0]
        send(answers, (tuple(values.tolist()), predictor.fault))


if __name__ == "__main__":
    _work()
