"""The game of the Cybathlon 2024, which takes two axes and a button, and says when each task starts and stops.

A datagram starts with its type, flags and the receiver's token. The game holds the last value that it got, so
whatever goes wrong here must end in neutral.
"""

import math
import secrets
import threading
import time
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sessionkit.decoding.model import Model
from sessionkit.decoding.pipeline import DEVICES
from sessionkit.devices.games.connection import TICK_S, UdpLink
from sessionkit.entries import Action, Event, Marker
from sessionkit.errors import SessionkitError
from sessionkit.protocols.protocol import Protocol
from sessionkit.protocols.scenes import Scene

_SCHEME, _PORT = "cybathlon2024", 59075
_CONNECT, _REJECTED, _ACCEPTED, _DISCONNECT, _DATA, _PING, _PONG = range(7)
_START, _STOP = 1, 2
_TOKEN_BYTES, _HEADER_BYTES = 8, 10
_REPEAT_S = 0.05
_STALE_S = 0.3
_SHORTEST_PRESS_S = 0.1
_LAST_NEUTRALS = 5
_MOST_EVENTS = 512


class Stick(NamedTuple):
    x: float = 0.0
    y: float = 0.0
    button: bool = False


NEUTRAL = Stick()


def axis_byte(value: float, neutral: int) -> int:
    """−1 is 0 and +1 is 255, so the two halves differ by a step."""
    value = min(max(value, -1.0), 1.0) if math.isfinite(value) else 0.0
    return neutral + round(value * (255 - neutral if value > 0 else neutral))


class Tasks:
    """Turns the game's starts and stops into events. One thread tells, and another takes."""

    def __init__(self) -> None:
        self.device = ""
        """That of the task that runs."""
        self._events: deque[Marker | Action] = deque(maxlen=_MOST_EVENTS)
        self._lock = threading.Lock()
        self.forget_repeats()

    def forget_repeats(self) -> None:
        self._started = self._stopped = ""

    def start(self, device: str) -> None:
        with self._lock:
            if device != self._started:
                self._started = self.device = device
                self._stopped = "" if device == self._stopped else self._stopped
                self._events += self._opening()

    def stop(self, device: str) -> None:
        with self._lock:
            if device != self._stopped:
                self._stopped = device
                self._events.append(Marker(0, f"{device}-stop", source=_SCHEME))
            if device == self.device:
                self._started = self.device = ""
                self._events.append(Action("device", ""))

    def take(self, now: int) -> list[Event]:
        """Before the first sample nothing is logged, so the task that runs then is kept for later."""
        with self._lock:
            events = list(self._events)
            self._events.clear()
            if now:
                return [replace(event, sample=now) for event in events]
            self._events += self._opening() if self.device else []
            return []

    def _opening(self) -> list[Marker | Action]:
        return [Marker(0, f"{self.device}-start", source=_SCHEME), Action("device", self.device)]


class CybathlonLink(UdpLink):
    outlasts_silence = True

    def __init__(self, url: str, neutral: int, hop_s: float) -> None:
        self._own_token, self._neutral = secrets.token_bytes(_TOKEN_BYTES), neutral
        self._stale_s = max(_STALE_S, 1.5 * hop_s)
        self._tasks = Tasks()
        self._newest = self._sent = NEUTRAL
        self._decided_s = self._passed_on_s = self._sent_s = self._pressed_s = -math.inf
        # Without it, the thread could send an older value after the loop has sent a newer one.
        self._sending = threading.Lock()
        super().__init__(url, _SCHEME, _PORT)

    @property
    def detail(self) -> str:
        if self.rejected and not self.connected:
            return "it rejects the connection"
        return f"task: {self._tasks.device or 'none'}"

    def send(self, decisions: np.ndarray) -> None:
        now_s, last = time.monotonic(), decisions[-1]
        buttons = np.concatenate([[self._newest.button], decisions["button"] > 0])
        x, y = last["axes"].tolist()
        newest = NEUTRAL if last["blocked"] else Stick(x, y, bool(last["button"]))
        with self._sending:
            self._newest, self._decided_s = newest, now_s
            if (buttons[1:] & ~buttons[:-1]).any():
                self._press(now_s)
            if last["blocked"]:
                self._pressed_s = -math.inf
            stick = self._current(now_s)
            urgent = stick != self._sent and (stick == NEUTRAL or stick.button != self._sent.button)
            if urgent or now_s - self._passed_on_s >= TICK_S:
                self._passed_on_s = now_s
                self._send_stick(stick)

    def tick(self) -> None:
        with self._sending:
            now_s = time.monotonic()
            if (stick := self._current(now_s)) != self._sent or now_s - self._sent_s >= _REPEAT_S:
                self._send_stick(stick)

    def leave(self) -> None:
        if self.token is not None:
            for _ in range(_LAST_NEUTRALS):
                self._send_stick(NEUTRAL)
                time.sleep(TICK_S)
            self.transmit(_header(_DISCONNECT, self.token))

    def poll(self, now: int, scene: Scene) -> list[Event]:
        return super().poll(now, scene) + self._tasks.take(now)

    def request(self) -> bytes:
        return _header(_CONNECT, self._own_token)

    def ping(self, token: bytes) -> bytes:
        return _header(_PING, token)

    def understand(self, datagram: bytes) -> bool:
        # Ours belongs there. But neither known client looks, so the game may as well put its own.
        if datagram[2:_HEADER_BYTES] not in (self._own_token, self.token):
            return False
        kind, body = datagram[0], datagram[_HEADER_BYTES:]
        if kind == _REJECTED and not body:
            # A token that we hold is kept: the game may only be refusing a second connection.
            self.rejected = True
            return True
        if kind == _ACCEPTED and len(body) == _TOKEN_BYTES:
            if body != self.token:
                self._tasks.forget_repeats()
            self.token = body
        elif kind == _DISCONNECT and not body:
            self.token = None
        elif kind in (_ACCEPTED, _PING, _PONG) and not body:
            if kind == _PING and self.token is not None:
                self.transmit(_header(_PONG, self.token))
        elif not self._understand_task(body, has_token=bool(datagram[1] & 1)):
            return False
        self.rejected = False
        return True

    def _understand_task(self, body: bytes, has_token: bool) -> bool:
        if len(body) == _TOKEN_BYTES:
            return False
        # As in Unity Transport, whose header this is: the game appends its token until it has had data.
        if has_token and self.token is not None:
            body = body.removesuffix(self.token)
        if len(body) < 2 or body[-2] not in (_START, _STOP) or not 1 <= body[-1] <= len(DEVICES):
            return False
        (self._tasks.start if body[-2] == _START else self._tasks.stop)(DEVICES[body[-1] - 1])
        return True

    def _press(self, now_s: float) -> None:
        """A new press leaves even if it is already over, or if the release before it was never sent."""
        if self._sent.button:
            self._send_stick(self._newest._replace(button=False))
        self._pressed_s = now_s
        self._send_stick(self._current(now_s))

    def _current(self, now_s: float) -> Stick:
        if now_s - self._decided_s > self._stale_s:
            return NEUTRAL
        is_held = now_s - self._pressed_s < _SHORTEST_PRESS_S
        return self._newest._replace(button=self._newest.button or is_held)

    def _send_stick(self, stick: Stick) -> None:
        self._sent, self._sent_s = stick, time.monotonic()
        if (token := self.token) is not None:
            axes = (axis_byte(value, self._neutral) for value in (stick.x, stick.y))
            self.transmit(_header(_DATA, token) + bytes([stick.button, 0, *axes]))


def _header(kind: int, token: bytes) -> bytes:
    return bytes([kind, 0]) + token


def open_link(url: str, protocol: Protocol, model: Model) -> CybathlonLink:
    if not model.pipeline.steering.enabled:
        raise SessionkitError(
            "The Cybathlon 2024 game takes two axes and a button, but steering is switched off. "
            "Leave out the setting steering.enabled=false."
        )
    return CybathlonLink(url, protocol.game.neutral, model.grid.hop_s)
