"""Network addresses as users type them, and the UDP sockets that send to them and listen at them."""

import math
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from sessionkit.errors import SessionkitError, warn

LOOPBACK = "127.0.0.1"
_REMINDER_S = 30.0


class Address(NamedTuple):
    host: str
    port: int
    path: str = ""


def parse_url(
    text: str, usage: str, scheme: str, usual_port: int, paths: Sequence[str] = (), lowest_port: int = 1
) -> Address:
    """From `SCHEME://HOST[:PORT][/PATH]`. `usage` opens the error message, as in "--game takes …"."""
    with suppress(ValueError):
        parts = urlsplit(text)
        port, path = usual_port if parts.port is None else parts.port, parts.path.strip("/").casefold()
        plain = parts.scheme == scheme and not (parts.query or parts.fragment or parts.username)
        if (
            plain
            and parts.hostname
            and parts.hostname.encode("idna")
            and port >= lowest_port
            and path in ("", *paths)
        ):
            return Address(parts.hostname, port, path)
    raise SessionkitError(f"{usage}, not {text!r}.")


def parse_port(text: str, usage: str, lowest_port: int = 1) -> Address:
    """From `PORT`, which is on loopback, or from `HOST:PORT`. Either may follow `udp:` or `udp://`."""
    host, _, port = text.removeprefix("udp:").removeprefix("//").rpartition(":")
    with suppress(SessionkitError):
        return parse_url(f"udp://{host or LOOPBACK}:{port}", usage, "udp", -1, (), lowest_port)
    raise SessionkitError(f"{usage}, with a port up to 65535, not {text!r}.")


def resolved(address: Address) -> Address:
    """With the host as an IPv4 address. A name is looked up before a run, because that may take seconds."""
    try:
        return address._replace(host=socket.gethostbyname(address.host))
    except (OSError, TypeError):
        raise SessionkitError(f"The host {address.host!r} is unknown. Give its IPv4 address.") from None


def listen_at(address: Address, remedy: str) -> socket.socket:
    """A UDP socket that never waits."""
    place, listener = resolved(address)[:2], socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        listener.bind(place)
    except OSError as error:
        listener.close()
        raise SessionkitError(
            f"Cannot listen on {address.host}:{address.port}: {error.strerror}. {remedy}"
        ) from None
    listener.setblocking(False)
    return listener


class UdpSender:
    """It never waits and never raises. A receiver that is down costs its datagrams, and nothing else."""

    def __init__(self, address: Address, receiver: str) -> None:
        self._place, self._receiver = resolved(address)[:2], receiver
        self._warned_s = -math.inf
        # Only a connected socket learns that its datagrams are refused.
        self._socket, self._connected = socket.socket(socket.AF_INET, socket.SOCK_DGRAM), False
        self._socket.setblocking(False)

    def send(self, datagram: bytes) -> None:
        self.mind_refusals()  # A refusal that still waits would cost this datagram.
        try:
            if not self._connected:
                self._socket.connect(self._place)
                self._connected = True
            self._socket.send(datagram)
        except ConnectionError:  # It came just now.
            with suppress(OSError):
                self._socket.send(datagram)
        except OSError as error:
            self._connected = False
            self._warn(f"Commands cannot leave for {self._receiver}: {error.strerror}. Check the network.")
        self.mind_refusals()

    def mind_refusals(self) -> None:
        """Warns if the receiver's computer has answered that no program has the port. A firewall may hide that."""
        try:
            if self._connected:
                self._socket.recv(1)
        except ConnectionError:
            self._warn(
                f"Nothing is listening at {self._receiver}, so commands are lost. Start it, or check the port."
            )
        except OSError:  # No answer, as it should be.
            pass

    def _warn(self, message: str) -> None:
        if time.monotonic() - self._warned_s > _REMINDER_S:
            self._warned_s = time.monotonic()
            warn(message)

    def close(self) -> None:
        self.mind_refusals()
        self._socket.close()
