"""Network addresses as users type them, and the UDP sockets that send to them and listen at them."""

import socket
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from sessionkit.errors import SessionkitError, warn

LOOPBACK = "127.0.0.1"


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
        self._place, self._receiver, self._failing = resolved(address)[:2], receiver, False
        # On a connected socket, the refusal of one datagram would cost the next, just as the receiver comes back.
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def send(self, datagram: bytes) -> None:
        try:
            self._socket.sendto(datagram, self._place)
            self._failing = False
        except OSError as error:
            if not self._failing:
                warn(f"Commands cannot leave for {self._receiver}: {error.strerror}. Check the network.")
            self._failing = True

    def close(self) -> None:
        self._socket.close()
