"""A team's code in a process of its own. There it can hang or crash, and the recording or the replay goes on."""

import math
import os
import queue
import sys
import threading
import time
import weakref
from contextlib import suppress
from dataclasses import replace
from subprocess import Popen
from typing import Any, NamedTuple

import numpy as np

from sessionkit.decoding.model import Model
from sessionkit.entries import Probabilities
from sessionkit.errors import SessionkitError, undone_on_error
from sessionkit.external.code import LiveDecoder
from sessionkit.external.predictor import ONE_AT_A_TIME, Predictor
from sessionkit.processes import receive, send, start_module

_LOADING_S, _HUNG_S, _HUNG_OFFLINE_S = 120.0, 5.0, 19.0
_MOST_RESTARTS = 5
_READY = "ready"


class _Answer(NamedTuple):
    sample: int
    values: tuple[float, ...]
    fault: str


class _Worker:
    """The process, with the decoder loaded in it. It ends at the latest when this object does."""

    def __init__(self) -> None:
        # One window is too small to share among threads, and those that wait for work would slow the recorder.
        self._process = start_module(__name__, {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"})
        self.end = weakref.finalize(self, _end, self._process)
        self.fate = ""
        """Why the last question got no answer."""

    def load(self, text: str, model: Model) -> None:
        with undone_on_error(self.end):
            said = self.exchange((text, replace(model, predict=None, summary={})), _LOADING_S)
            if said != _READY:
                raise SessionkitError(
                    said or f"{model.name} ended or hung while it was being loaded. Try it alone."
                )

    def exchange(self, message: object, patience_s: float) -> Any:
        """None if the process is gone, or had to be ended."""
        assert self._process.stdin and self._process.stdout
        timer, began_s, said = threading.Timer(patience_s, self._process.kill), time.monotonic(), None
        timer.daemon = True
        timer.start()
        try:
            with suppress(OSError, ValueError):
                send(self._process.stdin, message)
                said = next(receive(self._process.stdout), None)
        finally:
            timer.cancel()
        hung = time.monotonic() - began_s >= patience_s
        self.fate = f"gave no answer for {patience_s:.0f} s" if hung else "crashed"
        return said


class PredictorApart(Predictor):
    """For stored samples. A hang or a crash of the decoder becomes an error."""

    def __init__(self, text: str, model: Model) -> None:
        self.name, self.fault, self._worker = model.name, "", _Worker()
        self._worker.load(text, model)

    def quietly(self, windows: np.ndarray) -> np.ndarray:
        with ONE_AT_A_TIME:
            if not (said := self._worker.exchange(windows, _HUNG_OFFLINE_S + len(windows))):
                raise SessionkitError(
                    f"{self.name} {self._worker.fate}. Look for the fault in it, or leave out --decoder."
                )
        self.fault = said[1] or self.fault
        return np.asarray(said[0])


class DecoderProcess(LiveDecoder):
    """A thread talks to the process, one window at a time, and starts it anew when it has hung or ended."""

    def __init__(self, text: str, model: Model) -> None:
        super().__init__()
        self._name, self._request = model.name, (text, model)
        self._nothing = (math.nan,) * len(model.classes)
        self._changed = threading.Condition()
        self._question: tuple[int, np.ndarray] | None = None
        self._answers: list[_Answer] = []
        self._asked = self._answered = -1
        self._closed, self._worker = False, _Worker()
        self._worker.load(text, model)
        threading.Thread(target=self._serve, name="decoder", daemon=True).start()

    def ask(self, sample: int, window: np.ndarray) -> None:
        with self._changed:
            self._question, self._asked = (sample, window), sample
            self._changed.notify_all()

    def answers(self, count: int, wait_s: float) -> list[Probabilities]:
        with self._changed:
            self._changed.wait_for(lambda: self._answered == self._asked or self._closed, wait_s)
            found, self._answers = self._answers, []
        for fault in (answer.fault for answer in found if answer.fault):
            self.note(fault)
        return [Probabilities(answer.sample, answer.values) for answer in found]

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            self._worker.end()

    def _serve(self) -> None:
        restarts = 0
        while question := self._next_question():
            sample, window = question
            if said := self._worker.exchange(window[None], _HUNG_S):
                self._post(_Answer(sample, tuple(said[0][0].tolist()), said[1]))
                continue
            self._post(
                _Answer(sample, self._nothing, f"{self._name} {self._worker.fate}, and is started anew.")
            )
            restarts += 1
            if not (restarts <= _MOST_RESTARTS and self._restart()):
                self._post(_Answer(sample, self._nothing, f"{self._name} keeps failing, and stays off."))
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
        self._worker.end()
        fresh = _Worker()
        with self._changed:
            self._worker = fresh
            if self._closed:
                fresh.end()
        try:
            fresh.load(*self._request)
        except SessionkitError:
            return False
        return True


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
        predictor.fault, windows = "", messages.get()
        send(answers, (predictor.quietly(windows), predictor.fault))


if __name__ == "__main__":
    _work()
