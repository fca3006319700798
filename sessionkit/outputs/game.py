"""Commands to BrainRunners or BrainDriver, which take the same bytes."""

import socket
from collections.abc import Sequence

import numpy as np

from sessionkit.errors import warn
from sessionkit.outputs.output import Output
from sessionkit.paradigms.game_bytes import encode, game_address
from sessionkit.paradigms.protocol import Protocol
from sessionkit.paradigms.race import game_commands


class GameOutput(Output):
    """Sends one datagram for each command. A game that is down costs its commands, and nothing else."""

    def __init__(self, url: str, protocol: Protocol, classes: Sequence[str]) -> None:
        self.name = url
        self._address, self._player = game_address(url), protocol.game.player
        self._classes = tuple(classes)
        self._commands = protocol.commands(classes) if protocol.race.steer else {}
        # Not connected: there, the refusal of one datagram would cost the next, just as the game comes back.
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._failing = False

    def send(self, decisions: np.ndarray) -> None:
        for _, number in game_commands(decisions, self._classes, self._commands):
            try:
                self._socket.sendto(encode(self._player, number), self._address)
                self._failing = False
            except OSError as error:
                if not self._failing:
                    warn(f"Commands cannot leave for {self.name}: {error.strerror}. Check the network.")
                self._failing = True

    def close(self) -> None:
        self._socket.close()
