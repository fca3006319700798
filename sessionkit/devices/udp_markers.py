"""Markers that come as UDP datagrams: a game's pad triggers, or any program's numbers and words."""

import ipaddress
from collections.abc import Mapping
from dataclasses import replace

from sessionkit.devices.addresses import listen_at, parse_port
from sessionkit.devices.games.brainrunners import decode, expected_by_driver, game_address, pad_name
from sessionkit.entries import Event, Marker
from sessionkit.errors import warn
from sessionkit.labels import labelled
from sessionkit.protocols.protocol import Protocol
from sessionkit.protocols.scenes import Scene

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
        self._game_host = game_address(game_url).host if game_url else None
        self._expected: int | None = None
        usage = "--markers takes udp:PORT or udp:HOST:PORT, such as udp:6666"
        place = parse_port(address or f"udp:{protocol.game.trigger_port}", usage, lowest_port=0)
        self._socket = listen_at(
            place, "Close the program that has the port, or choose another with --markers udp:PORT."
        )
        host, self.port = self._socket.getsockname()
        self.name = f"udp:{self.port}"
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
                events.append(replace(marker, source=self.name))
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
        label = self._protocol.class_of(number) or pad_name(number)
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


def _is_loopback(host: str) -> bool:
    return ipaddress.ip_address(host).is_loopback
