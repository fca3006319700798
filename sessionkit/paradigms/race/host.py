"""The built-in race by itself, on the wall clock, behind the UDP protocol of BrainRunners."""

import secrets
import select
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sessionkit.decoding.decisions import decision_dtype
from sessionkit.devices.addresses import Address, listen_at
from sessionkit.devices.games.brainrunners import decode, encode
from sessionkit.display.screen import PilotScreen
from sessionkit.entries import Action
from sessionkit.paradigms.race.built_in import BuiltInRace
from sessionkit.paradigms.race.settings import RaceProtocol
from sessionkit.paradigms.race.view import RaceView
from sessionkit.protocols.protocol import SILENT
from sessionkit.running.views import Key

_TICKS_A_SECOND = 1000
_FRAME_S = 1 / 60
_LONGEST_STEP_S = 0.25
"""The race waits out a stall of this computer, instead of leaping ahead after it."""
_MOST_DATAGRAMS_A_STEP = 256
_KEYS = {"1": 1, "2": 2, "3": 3, "right": 1, "up": 2, "down": 3}


class GameHost:
    """One race. It listens from the moment it is built, and counts down once it is run."""

    def __init__(self, protocol: RaceProtocol, listen: Address, triggers: Address) -> None:
        self._protocol, self._triggers = protocol, triggers
        self._commands = protocol.commands(protocol.classes)
        self.race = BuiltInRace(protocol, _TICKS_A_SECOND, secrets.randbits(32))
        self.received = bytearray()
        self.strays = self._entered = 0
        self._socket = listen_at(listen, "Close the other game, or choose another --port.")
        self.address = Address(*self._socket.getsockname())

    def run(self, screen: PilotScreen | None, speed: float, stopped: Callable[[], bool]) -> None:
        """Until the race is over, the window is closed or `stopped` says so."""
        time_s, then_s = 0.0, time.perf_counter()
        while not (self.race.finished or stopped()):
            select.select([self._socket], [], [], _FRAME_S / max(1.0, min(speed, 16.0)))
            now_s = time.perf_counter()
            time_s, then_s = time_s + speed * min(now_s - then_s, _LONGEST_STEP_S), now_s
            news = screen.poll() if screen else []
            pressed = [_KEYS[key.name] for key in news if isinstance(key, Key) and key.name in _KEYS]
            self._step(round(time_s * _TICKS_A_SECOND), self._receive() + pressed, screen)
            if Action("stop") in news or Key("q") in news:
                break
        self._receive()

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
                self.received.append(datagram[0])
                numbers.append(number)
            else:
                self.strays += 1
        return numbers

    def _step(self, tick: int, numbers: list[int], screen: PilotScreen | None) -> None:
        classes = self._protocol.classes
        index = {number: classes.index(name) for name, number in self._commands.items()}
        chosen = [index[number] for number in numbers if number in index]
        decisions = np.zeros(len(chosen), decision_dtype(len(classes)))
        decisions["sample"], decisions["command"] = tick, chosen
        self.race.advance(tick, decisions)
        scene = self.race.scene()
        view = scene.view
        assert isinstance(view, RaceView)
        if view.time_s >= 0:
            self._announce(view)
        else:
            keys = ",  ".join(f"{number} {classes[at]}" for number, at in sorted(index.items()))
            scene = replace(scene, view=replace(view, note=f"Keys:  {keys}"))
        if screen:
            screen.show(scene)

    def _announce(self, view: RaceView) -> None:
        """A trigger for each pad entered since the last step."""
        for pad in view.pads[self._entered : int(view.runners[0].position) + 1]:
            self._entered += 1
            trigger = encode(self._protocol.game.player, self._commands.get(pad.task, SILENT))
            with suppress(OSError):
                self._socket.sendto(trigger, self._triggers[:2])
