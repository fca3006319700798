"""What `--game` means. To add a game that runs its own tasks, give it a module with `open_link` and a line below."""

from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from sessionkit.errors import SessionkitError, warn

if TYPE_CHECKING:
    from sessionkit.decoding.model import Model
    from sessionkit.devices.games.link import GameLink
    from sessionkit.protocols.protocol import Protocol

BUILT_IN = "builtin"
_OF_2016 = "udp"
"""The games of 2016 and 2020 have no link. Their pads are the race's, which follows them."""


class LinkedGame(NamedTuple):
    module: str
    settings: tuple[str, ...]
    """Those that no other game has."""
    steers: bool = False
    """Whether it takes two axes and a button, and not commands."""

    def open(self, url: str, protocol: "Protocol", model: "Model") -> "GameLink":
        link: GameLink = import_module(f"{__package__}.{self.module}").open_link(url, protocol, model)
        return link


LINKED_GAMES = {
    "cybathlon2024": LinkedGame("cybathlon2024", ("game.neutral",), steers=True),
    "peaks": LinkedGame("peaks", ("game.peaks_name", "game.peaks_commands", "game.peaks_repeats")),
}


def game_usage() -> str:
    *first, last = (f"{scheme}://HOST:PORT" for scheme in (_OF_2016, *LINKED_GAMES))
    return f"{', '.join([BUILT_IN, *first])} or {last}"


def linked_game(text: str) -> LinkedGame | None:
    """None for the built-in game and for those of 2016 and 2020."""
    scheme = text.partition(":")[0].lower()
    if text != BUILT_IN and scheme not in (_OF_2016, *LINKED_GAMES):
        raise SessionkitError(f"--game takes {game_usage()}, such as udp://127.0.0.1:5555, not {text!r}.")
    return LINKED_GAMES.get(scheme)


def warn_of_idle_settings(text: str, keys: Iterable[str]) -> None:
    """For settings that are given for one game while another is played."""
    of_game = {_OF_2016: ("game.repeats",)} | {scheme: game.settings for scheme, game in LINKED_GAMES.items()}
    own = of_game.pop(text.partition(":")[0].lower(), ())
    for key in keys:
        for scheme in (scheme for scheme, settings in of_game.items() if key.startswith(settings)):
            has = f" This game has {', '.join(own)}." * bool(own)
            warn(f"{key} has no effect, since it is for --game {scheme}://HOST:PORT.{has}")
