"""Markers that come as UDP datagrams: a game's pad triggers, or any program's numbers and words."""

import ipaddress
import socket
from collections.abc import Mapping
from dataclasses import replace

from sessionkit.entries import Event, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.labels import labelled
from sessionkit.paradigms.external_race import pad_label
from sessionkit.paradigms.game_bytes import decode, expected_by_driver, game_address
from sessionkit.paradigms.protocol import Protocol
from sessionkit.paradigms.scenes import Scene

_LOOPBACK = "127.0.0.1"
_MAX_TEXT_BYTES = 256
# A flood must not hold up the samples.
_MAX_DATAGRAMS_A_POLL = 64


class TriggerInput:
    """Listens at `udp:PORT` (on loopback) or `udp:HOST:PORT`; with no address, at `game.trigger_port`.

    With a game, only pad triggers from its host count. Whatever is not taken is counted in `strays`.
    """

    def __init__(
        self, address: str | None, game_url: str | None, protocol: Protocol, labels: Mapping[str, str]
    ) -> None:
        self.strays = 0
        self._protocol, self._labels = protocol, labels
        self._game_host = game_address(game_url)[0] if game_url else None
        self._expected: int | None = None
        self._socket = _listen(*_place(address or f"udp:{protocol.game.trigger_port}"))
        host, self.port = self._socket.getsockname()
        if self._game_host and _is_loopback(host) and not _is_loopback(self._game_host):
            warn(
                "The game is on another computer, so its pad triggers cannot reach loopback. "
                f"To record them, add --markers udp:THIS_COMPUTERS_ADDRESS:{self.port}."
            )

    def poll(self, now: int, scene: Scene) -> list[Event]:
        events: list[Event] = []
        for _ in range(_MAX_DATAGRAMS_A_POLL):
            try:
                datagram, (sender, _) = self._socket.recvfrom(65_535)
            except OSError:
                break
            try:
                marker = self._pad(datagram, sender, now) if self._game_host else self._plain(datagram, now)
            except ValueError:
                self.strays += 1
                continue
            if marker is not None:
                events.append(marker)
        return events

    def _pad(self, datagram: bytes, sender: str, now: int) -> Marker | None:
        """A pad's marker; None for what the game sends that is no news; `ValueError` for a stray."""
        game = self._protocol.game
        if sender != self._game_host:
            raise ValueError
        if game.title == "braindriver" and (number := expected_by_driver(datagram, game.player)) is not None:
            changed, self._expected = number != self._expected, number
            return self._marker(number, now) if changed else None
        if datagram and not any(datagram):
            return None
        decoded = decode(datagram)
        if decoded is None or decoded[0] != game.player:
            raise ValueError
        return self._marker(decoded[1], now)

    def _marker(self, number: int, now: int) -> Marker:
        label = pad_label(self._protocol, number)
        raw = str(10 * self._protocol.game.player + number)
        marker = Marker(now, label, cue=label in self._protocol.classes, raw=raw)
        return labelled(marker, self._labels) if self._labels else marker

    def _plain(self, datagram: bytes, now: int) -> Marker:
        marker = labelled(Marker(now, _text(datagram)), self._labels)
        return replace(marker, cue=True) if marker.label in self._protocol.classes else marker

    def close(self) -> None:
        self._socket.close()


def _text(datagram: bytes) -> str:
    """Printable UTF-8 is text; any other byte, or integer of 2 or 4 bytes (low byte first), is a number."""
    text = datagram.decode("utf-8", "replace").rstrip("\0").strip()
    if text and text.isprintable() and "\ufffd" not in text and len(datagram) <= _MAX_TEXT_BYTES:
        return text
    if len(datagram) in (1, 2, 4):
        return str(int.from_bytes(datagram, "little"))
    raise ValueError


def _place(address: str) -> tuple[str, int]:
    host, _, port = address.removeprefix("udp:").removeprefix("//").rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65_535):
        raise SessionkitError(
            f"--markers takes udp:PORT or udp:HOST:PORT, such as udp:6666, not {address!r}."
        )
    return host or _LOOPBACK, int(port)


def _listen(host: str, port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        listener.bind((host, port))
    except (OSError, TypeError, UnicodeError) as error:
        listener.close()
        raise SessionkitError(
            f"Cannot listen for markers on {host}:{port}: {getattr(error, 'strerror', None) or error}. "
            "Close the program that has the port, or choose another with --markers udp:PORT."
        ) from None
    listener.setblocking(False)
    return listener


def _is_loopback(host: str) -> bool:
    return ipaddress.ip_address(host).is_loopback
