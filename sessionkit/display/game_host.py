"""The built-in race by itself, on the wall clock, behind the UDP protocol of BrainRunners."""

import secrets
import select
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sessionkit.decoding.decisions import decision_dtype
from sessionkit.display.screen import PilotScreen
from sessionkit.entries import Action
from sessionkit.errors import SessionkitError
from sessionkit.paradigms.game_bytes import decode, encode
from sessionkit.paradigms.protocol import SILENT, Protocol
from sessionkit.paradigms.race import BuiltInRace
from sessionkit.paradigms.scenes import Race

Address = tuple[str, int]
_TICKS_A_SECOND = 1000
_FRAME_S = 1 / 60
_LONGEST_STEP_S = 0.25
"""The race waits out a stall of this computer, instead of leaping ahead after it."""
_MOST_DATAGRAMS_A_STEP = 256
_KEYS = {"1": 1, "2": 2, "3": 3, "right": 1, "up": 2, "down": 3}


def parse_address(text: str, option: str, lowest_port: int = 1) -> Address:
    """`PORT`, on loopback, or `HOST:PORT`."""
    host, _, port = text.removeprefix("udp:").removeprefix("//").rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and lowest_port <= int(port) <= 65_535):
        raise SessionkitError(f"{option} takes PORT or HOST:PORT, with a port up to 65535, not {text!r}.")
    try:
        return socket.gethostbyname(host or "127.0.0.1"), int(port)
    except (OSError, UnicodeError):
        raise SessionkitError(f"The host in {option} {text!r} is unknown. Give its IPv4 address.") from None


class GameHost:
    """One race. It listens from the moment it is built, and counts down once it is run."""

    def __init__(self, protocol: Protocol, listen: Address, triggers: Address) -> None:
        self._protocol, self._triggers = protocol, triggers
        self._commands = protocol.commands(protocol.classes)
        self._race = BuiltInRace(protocol, _TICKS_A_SECOND, secrets.randbits(32))
        self._received = bytearray()
        self._strays = self._entered = 0
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(listen)
        except OSError as error:
            self._socket.close()
            raise SessionkitError(
                f"Cannot listen on {listen[0]}:{listen[1]}: {error.strerror}. "
                "Close the other game, or choose another --port."
            ) from None
        self._socket.setblocking(False)
        self.address: Address = self._socket.getsockname()

    def run(self, screen: PilotScreen | None, speed: float, stopped: Callable[[], bool]) -> None:
        """Until the race is over, the window is closed or `stopped` says so."""
        time_s, then_s = 0.0, time.perf_counter()
        while not (self._race.finished or stopped()):
            select.select([self._socket], [], [], _FRAME_S / max(1.0, min(speed, 16.0)))
            now_s = time.perf_counter()
            time_s, then_s = time_s + speed * min(now_s - then_s, _LONGEST_STEP_S), now_s
            pressed = [_KEYS[key] for key in screen.pressed() if key in _KEYS] if screen else []
            self._step(round(time_s * _TICKS_A_SECOND), self._receive() + pressed, screen)
            if screen and Action("stop") in screen.poll():
                break
        self._receive()

    def results(self) -> dict[str, Any]:
        counts = {"received": list(self._received), "strays": self._strays}
        return {"race_time_s": None, **self._race.results(), **counts}

    def close(self) -> None:
        self._socket.close()

    def _receive(self) -> list[int]:
        """The commands that have come for our player."""
        numbers = []
        for _ in range(_MOST_DATAGRAMS_A_STEP):
            try:
                datagram = self._socket.recv(65_535)
            except BlockingIOError:
                break
            except OSError:
                continue  # Windows reports here that nobody took a trigger.
            player, number = decode(datagram) or (0, SILENT)
            if player == self._protocol.game.player and number != SILENT:
                self._received.append(datagram[0])
                numbers.append(number)
            else:
                self._strays += 1
        return numbers

    def _step(self, tick: int, numbers: list[int], screen: PilotScreen | None) -> None:
        classes = self._protocol.classes
        index = {number: classes.index(name) for name, number in self._commands.items()}
        chosen = [index[number] for number in numbers if number in index]
        decisions = np.zeros(len(chosen), decision_dtype(len(classes)))
        decisions["sample"], decisions["command"] = tick, chosen
        self._race.advance(tick, decisions)
        scene = self._race.scene()
        view = scene.view
        assert isinstance(view, Race)
        if view.time_s >= 0:
            self._announce(view)
        else:
            keys = ",  ".join(f"{number} {classes[at]}" for number, at in sorted(index.items()))
            scene = replace(scene, view=replace(view, note=f"Keys:  {keys}"))
        if screen:
            screen.show(scene)

    def _announce(self, view: Race) -> None:
        """A trigger for each pad entered since the last step."""
        for pad in view.pads[self._entered : int(view.runners[0].position) + 1]:
            self._entered += 1
            trigger = encode(self._protocol.game.player, self._commands.get(pad.task, SILENT))
            with suppress(OSError):
                self._socket.sendto(trigger, self._triggers)
