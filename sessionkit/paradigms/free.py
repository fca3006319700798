"""A run with no cues and no screen, which keeps the markers of its source."""

from sessionkit.protocols.paradigm import Paradigm
from sessionkit.protocols.protocol import Protocol


class Free(Paradigm[Protocol]):
    name = "free"
    has_screen = has_cues = False
    plays_games = True


PARADIGM = Free()
