"""The datagrams of the Cybathlon games: one byte, ten times the player plus a command or a pad."""

import socket
import struct
from urllib.parse import urlsplit

from sessionkit.errors import SessionkitError
from sessionkit.paradigms.protocol import COMMANDS, SILENT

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


def game_address(url: str) -> tuple[str, int]:
    """The IPv4 address and the port of `udp://HOST[:PORT]`. A name is looked up now, never in a run."""
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
        if parts.scheme != "udp" or not host or port == 0 or parts.path.strip("/"):
            raise ValueError
        return socket.gethostbyname(host), port or COMMAND_PORT
    except ValueError:
        raise SessionkitError(
            f"--game takes builtin or udp://HOST:PORT, such as udp://127.0.0.1:{COMMAND_PORT}, not {url!r}."
        ) from None
    except OSError:
        raise SessionkitError(f"The host of {url!r} is unknown. Give the game's IPv4 address.") from None
