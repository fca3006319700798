"""The rest run: a cross to rest the eyes on, until the protocol's `duration_s` is over."""

from sessionkit.protocols.paradigm import Paradigm
from sessionkit.protocols.protocol import Protocol
from sessionkit.protocols.scenario import Scenario
from sessionkit.protocols.scenes import CueView, Scene


class Fixation(Scenario):
    def __init__(self, colour: str) -> None:
        self._scene = Scene(CueView(cross_colour=colour))

    def scene(self) -> Scene:
        return self._scene


class Resting(Paradigm[Protocol]):
    name = "rest"
    has_cues = False

    def scenario(self, protocol: Protocol, rate_hz: float, seed: int) -> Scenario:
        return Fixation(protocol.look.cross_colour)


PARADIGM = Resting()
