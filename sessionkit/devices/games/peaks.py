"""The Cortical Peaks Challenge, whose games take commands as text."""

from collections.abc import Mapping

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND
from sessionkit.decoding.model import Model
from sessionkit.devices.games.connection import UdpLink
from sessionkit.errors import SessionkitError, warn
from sessionkit.protocols.protocol import GameSettings, Protocol
from sessionkit.times import counted

_SCHEME, _PORT = "peaks", 5000
_REGISTER, _ANSWER, _PING, _PONG, _COMMAND = (bytes([number]) for number in range(1, 6))
_PLAYER = b"\0"
_TOKEN_BYTES, _TEXT_BYTES, _NAME_BYTES = 8, 8, 16
_INPUTS = ("INPUT_A", "INPUT_B")


class PeaksLink(UdpLink):
    def __init__(self, url: str, settings: GameSettings, texts: Mapping[int, str]) -> None:
        """`texts` are by the command's index in the model."""
        self._settings, self._dropped = settings, 0
        self._player = _padded(settings.peaks_name, _NAME_BYTES, "game.peaks_name")
        self._texts = {
            index: _padded(text, _TEXT_BYTES, "game.peaks_commands") for index, text in texts.items() if text
        }
        super().__init__(url, _SCHEME, _PORT)

    @property
    def detail(self) -> str:
        return f"player: {self._settings.peaks_name}"

    @property
    def trouble(self) -> list[str]:
        lost = f"Not sent, as the game was not connected: {counted(self._dropped, 'command')}."
        return super().trouble + [lost] * bool(self._dropped)

    def send(self, decisions: np.ndarray) -> None:
        commands = decisions["command"]
        for index in commands[commands != NO_COMMAND].tolist():
            if (text := self._texts.get(index)) and not self._send_text(text):
                self._dropped += 1

    def _send_text(self, text: bytes) -> bool:
        """The server takes one datagram from a queue at each tick, so the copies need no pause between them."""
        if (token := self.token) is None:
            return False
        datagram = _COMMAND + _PLAYER + token + text
        return sum(self.transmit(datagram) for _ in range(self._settings.peaks_repeats)) > 0

    def request(self) -> bytes:
        return _REGISTER + _PLAYER + self._player

    def ping(self, token: bytes) -> bytes:
        return _PING + _PLAYER + token

    def understand(self, datagram: bytes) -> bool:
        if datagram[:1] == _ANSWER and len(datagram) == 1 + _TOKEN_BYTES:
            # An answer that nobody asked for must not replace a good token.
            self.token = self.token or datagram[1:]
            return self.token == datagram[1:]
        if datagram == _PING and self.token is not None:
            self.transmit(_PONG + _PLAYER + self.token)
        return datagram in (_PING, _PONG)


def _padded(text: str, size: int, setting: str) -> bytes:
    if not text.isprintable() or len(text.encode()) > size:
        raise SessionkitError(
            f"{setting} takes printable text of up to {size} bytes in UTF-8, not {text!r}. Shorten it."
        )
    return text.encode().ljust(size, b"\0")


def command_texts(model: Model, named: Mapping[str, str]) -> dict[str, str]:
    """The text of each command that can leave. Those that are not named take the game's free inputs in order."""
    decision = model.pipeline.decision
    if not model.senders:
        raise SessionkitError(
            f"The Cortical Peaks Challenge takes commands, but this {model.kind.description} sends none. "
            "Choose another model with --model."
        )
    leaving = decision.cycle or (*model.senders, *filter(None, [decision.pair]))
    if unknown := [name for name in named if name not in leaving]:
        raise SessionkitError(
            f"game.peaks_commands names {unknown[0]!r}, which this model does not send. "
            f"Its commands are {', '.join(leaving)}."
        )
    free = (text for text in _INPUTS if text not in named.values())
    texts = {name: named[name] if name in named else next(free, "") for name in leaving}
    if not any(texts.values()):
        raise SessionkitError(
            "game.peaks_commands leaves no command to send. Give one a text, such as INPUT_A."
        )
    if left_over := [name for name in leaving if not texts[name] and name not in named]:
        sent = ", ".join(f"{name} sends {text}" for name, text in texts.items() if text)
        warn(
            f"The game has no input left for {', '.join(left_over)}: {sent}. "
            f"To change that: --set game.peaks_commands.{left_over[0]}={_INPUTS[0]}"
        )
    return texts


def open_link(url: str, protocol: Protocol, model: Model) -> PeaksLink:
    texts = command_texts(model, protocol.game.peaks_commands)
    return PeaksLink(url, protocol.game, {model.commands.index(name): text for name, text in texts.items()})
