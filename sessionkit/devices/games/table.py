"""What `--game` means. To add a game that runs its own tasks, give it a module with `open_link` and a line below."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from sessionkit.errors import SessionkitError

if TYPE_CHECKING:
    from sessionkit.decoding.model import Model
    from sessionkit.devices.games.link import GameLink
    from sessionkit.protocols.protocol import Protocol

BUILT_IN = "builtin"
_OF_2016 = "udp"
"""The games of 2016 and 2020 have no link. Their pads are the race's, which follows them."""


class LinkedGame(NamedTuple):
    module: str
    steers: bool = False
    """Whether it takes two axes and a button, and not commands."""

    def open(self, url: str, protocol: "Protocol", model: "Model") -> "GameLink":
        link: GameLink = import_module(f"{__package__}.{self.module}").open_link(url, protocol, model)
        return link


LINKED_GAMES = {"cybathlon2024": LinkedGame("cybathlon2024", steers=True), "peaks": LinkedGame("peaks")}


def game_usage() -> str:
    *first, last = (f"{scheme}://HOST:PORT" for scheme in (_OF_2016, *LINKED_GAMES))
    return f"{', '.join([BUILT_IN, *first])} or {last}"


def linked_game(text: str) -> LinkedGame | None:
    """None for the built-in game and for those of 2016 and 2020."""
    scheme = text.partition(":")[0].lower()
    if text != BUILT_IN and scheme not in (_OF_2016, *LINKED_GAMES):
        raise SessionkitError(f"--game takes {game_usage()}, such as udp://127.0.0.1:5555, not {text!r}.")
    return LINKED_GAMES.get(scheme)
