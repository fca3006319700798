"""What the links over UDP share: a socket, and a thread that keeps the connection alive.

Only that thread changes the state of the connection, so the loop reads it without a lock.
"""

import ipaddress
import math
import select
import threading
import time
from abc import ABC, abstractmethod

from sessionkit.devices.addresses import LOOPBACK, Address, listen_at, parse_url, resolved
from sessionkit.devices.games.link import GameLink
from sessionkit.entries import Event
from sessionkit.errors import warn
from sessionkit.protocols.scenes import Scene
from sessionkit.times import counted

TICK_S = 0.02
_PING_EVERY_S = 1.0
_ASK_EVERY_S = 0.5
_SILENCE_S = 3.0
_ANSWER_S = 1.0
"""For so long after a silence, a game that still knows us may show it before it counts as away."""
_SHORTEST_ABSENCE_S = 0.1


class UdpLink(GameLink, ABC):
    """It asks for a token until it has one, and again whenever the game falls silent."""

    outlasts_silence = False
    """Whether the token stays in use while the game is silent."""

    def __init__(self, url: str, scheme: str, usual_port: int) -> None:
        """The thread starts here, so a subclass calls this last."""
        usage = f"--game takes {scheme}://HOST:PORT, such as {scheme}://{LOOPBACK}:{usual_port}"
        host, port, _ = resolved(parse_url(url, usage, scheme, usual_port))
        self.name, self._place = f"{scheme}://{host}:{port}", (host, port)
        self.token: bytes | None = None
        self.rejected = False
        # Not a connected socket, since a game may answer from another port.
        own_host = LOOPBACK if ipaddress.ip_address(host).is_loopback else "0.0.0.0"
        self._socket = listen_at(Address(own_host, 0), "Check the network.")
        self._heard_s = self._left_s = time.monotonic()
        self._asked_s = self._pinged_s = -math.inf
        self._began_s, self._ended_s = math.inf, math.inf
        self._absences: list[tuple[float, float]] = []
        self._has_answered = self._warned = False
        self._hint = "Start the game, and check its address and the firewall."
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="game", daemon=True)
        self._thread.start()

    @abstractmethod
    def request(self) -> bytes:
        """The datagram that asks for a token."""

    @abstractmethod
    def ping(self, token: bytes) -> bytes: ...

    @abstractmethod
    def understand(self, datagram: bytes) -> bool:
        """Acts on a datagram from the game's host, in the link's thread. False for a stray."""

    def tick(self) -> None:
        """Called every `TICK_S` in the link's thread."""

    def leave(self) -> None:
        """Sends the last datagrams, after the thread has ended."""

    def transmit(self, datagram: bytes) -> bool:
        """It never waits and never raises. False if the datagram could not leave."""
        try:
            self._socket.sendto(datagram, self._place)
        except OSError as error:
            self._hint = f"Nothing could be sent to it ({error.strerror}). Check the network."
            return False
        return True

    def poll(self, now: int, scene: Scene) -> list[Event]:
        if now:
            self._began_s = min(self._began_s, time.monotonic())
        return []

    @property
    def trouble(self) -> list[str]:
        if not self._has_answered:
            return [self._complaint("never answered") + " Nothing that the pilot did reached it."]
        open_end = [] if self.connected else [(self._left_s, min(self._ended_s, time.monotonic()))]
        spans_s = [back - max(left, self._began_s) for left, back in (*self._absences, *open_end)]
        if not (spans_s := [span for span in spans_s if span >= _SHORTEST_ABSENCE_S]):
            return []
        return [
            f"The game at {self.name} was away for {sum(spans_s):.1f} s, in {counted(len(spans_s), 'break')}. "
            "What the pilot did then may not have reached it."
        ]

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._ended_s = time.monotonic()
        self._closing.set()
        with self._socket:
            self._thread.join(1.0)
            self.leave()

    def _serve(self) -> None:
        while not self._closing.is_set():
            self._keep_alive(time.monotonic())
            self.tick()
            # A flood cannot keep the thread here for longer than a tick.
            until_s = time.monotonic() + TICK_S
            while (left_s := until_s - time.monotonic()) > 0 and not self._closing.is_set():
                if select.select([self._socket], [], [], left_s)[0]:
                    self._receive()

    def _receive(self) -> None:
        try:
            datagram, (sender, _) = self._socket.recvfrom(65_535)
        except OSError:  # Windows reports here that the game's port is closed.
            return
        token = self.token
        if sender != self._place[0]:
            self.strays += 1
            self._hint = f"Datagrams came from {sender}. If that is the game, give that address."
        elif not self.understand(datagram):
            self.strays += 1
        else:
            if (
                token and self.token != token and self.connected
            ):  # It has not known us since it was last heard.
                self.connected, self._left_s = False, self._heard_s if self.token else time.monotonic()
            # A rejection is no sign that the token is good.
            self._heard_s = self._heard_s if self.rejected else time.monotonic()
            self._review(time.monotonic())

    def _keep_alive(self, now_s: float) -> None:
        silent = now_s - self._heard_s > _SILENCE_S
        if silent and not self.outlasts_silence:
            self.token = None
        self._review(now_s)
        if (silent or self.token is None) and now_s - self._asked_s >= _ASK_EVERY_S:
            self._asked_s = now_s
            self.transmit(self.request())
        if self.token is not None and now_s - self._pinged_s >= _PING_EVERY_S:
            self._pinged_s = now_s
            self.transmit(self.ping(self.token))

    def _review(self, now_s: float) -> None:
        silent_s = now_s - self._heard_s
        connected = self.token is not None and silent_s <= _SILENCE_S + _ANSWER_S
        if connected and not self.connected:
            self._absences += [(self._left_s, now_s)] * self._has_answered
            self._has_answered, self._warned = True, False
        elif self.connected and not connected:
            self._left_s = self._heard_s
        self.connected = connected
        if not (connected or self._warned) and (self.rejected or silent_s > _SILENCE_S):
            self._warned = True
            warn(self._complaint("does not answer") + " The link keeps trying.")

    def _complaint(self, silence: str) -> str:
        if self.rejected:
            return f"The game at {self.name} rejected the connection. Close any other program that plays it."
        return f"The game at {self.name} {silence}. {self._hint}"
