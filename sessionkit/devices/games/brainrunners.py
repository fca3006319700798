"""The datagrams of BrainRunners and BrainDriver. Each is one byte: ten times the player, plus a command or a pad."""

import struct
from collections.abc import Mapping, Sequence

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND
from sessionkit.devices.addresses import Address, UdpSender, parse_url, resolved
from sessionkit.devices.output import Output
from sessionkit.protocols.protocol import COMMANDS, SILENT, Protocol

COMMAND_PORT = 5555
PLAYERS = (1, 2, 3, 4)
_DRIVER_STATUS = struct.Struct("<f" + "fi" * len(PLAYERS))


def encode(player: int, number: int) -> bytes:
    """A command, or a pad's trigger. Start and finish pads go out as white ones."""
    return bytes([10 * player + max(number, SILENT)])


def decode(datagram: bytes) -> tuple[int, int] | None:
    """The player and the command or pad (0 is white), or None for anything else.

    Some clients send the byte as a wider integer, so zeros may follow it.
    """
    if not datagram or any(datagram[1:4]):
        return None
    player, number = divmod(datagram[0], 10)
    return (player, number) if player in PLAYERS and number in (SILENT, *COMMANDS) else None


def expected_by_driver(datagram: bytes, player: int) -> int | None:
    """The command that a BrainDriver status datagram expects of a player; None for any other datagram."""
    if len(datagram) != _DRIVER_STATUS.size:
        return None
    number = _DRIVER_STATUS.unpack(datagram)[2 * player] % 10
    return number if number in (SILENT, *COMMANDS) else None


def game_address(url: str) -> Address:
    usage = f"--game takes builtin or udp://HOST:PORT, such as udp://127.0.0.1:{COMMAND_PORT}"
    return resolved(parse_url(url, usage, "udp", COMMAND_PORT))


def pad_name(number: int) -> str:
    """The label of a pad for which the pilot has no class."""
    return f"pad-{number}"


def game_commands(
    decisions: np.ndarray | None, classes: Sequence[str], commands: Mapping[str, int]
) -> list[tuple[int, int]]:
    """The sample and the game's number of each command among some decisions."""
    if decisions is None:
        return []
    return [
        (int(decisions["sample"][row]), commands[classes[index]])
        for row, index in enumerate(decisions["command"].tolist())
        if index != NO_COMMAND and classes[index] in commands
    ]


class GameOutput(Output):
    """Sends one datagram for each command, `game.repeats` times."""

    def __init__(self, url: str, protocol: Protocol) -> None:
        self.name, self._protocol = url, protocol
        self._commands, self._sender = protocol.commands(protocol.classes), UdpSender(game_address(url), url)

    def send(self, decisions: np.ndarray) -> None:
        self._sender.mind_refusals()
        for _, number in game_commands(decisions, self._protocol.classes, self._commands):
            for _ in range(self._protocol.game.repeats):
                self._sender.send(encode(self._protocol.game.player, number))

    def close(self) -> None:
        self._sender.close()
