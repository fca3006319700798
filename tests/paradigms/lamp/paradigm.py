"""A paradigm as a lab might add one: a lamp is lit in turn for each class."""

from dataclasses import dataclass

from pydantic import Field

from sessionkit.protocols.paradigm import Outcome, Paradigm
from sessionkit.protocols.protocol import Protocol
from sessionkit.protocols.scenes import Scene, View
from sessionkit.protocols.schedule import PlannedTrials
from sessionkit.settings import Settings


class LampSettings(Settings):
    lit_s: float = 5.0
    colour: str = "#ff0000"


class LampProtocol(Protocol):
    lamp: LampSettings = Field(default_factory=LampSettings)


@dataclass(frozen=True)
class LampView(View):
    colour: str

    def draw(self, canvas):
        canvas.disc((0, 0), 200, self.colour)


class LampTrials(PlannedTrials):
    def __init__(self, protocol, rate_hz):
        self._lamp, self._step = protocol.lamp, round(protocol.lamp.lit_s * rate_hz)
        self._order = protocol.classes * protocol.trials_per_class
        cues = [protocol.marker(index * self._step, name, cue=True) for index, name in enumerate(self._order)]
        super().__init__(protocol, rate_hz, cues, (), len(cues) * self._step)

    def scene(self):
        return Scene(
            LampView(self._lamp.colour), self._order[min(self.now // self._step, len(self._order) - 1)]
        )

    def results(self):
        return {"lamps_lit": len(self._order)}


class Lamp(Paradigm):
    name = "lamp"
    protocol = LampProtocol
    reports = {"lamp": f"{__package__}.report"}

    def scenario(self, protocol, rate_hz, seed):
        return LampTrials(protocol, rate_hz)

    def outcome(self, run, model, decisions):
        if run.about.protocol.get("paradigm") != self.name:
            return None
        return Outcome(figures={"lit_s": LampProtocol.of_run(run.about).lamp.lit_s})


PARADIGM = Lamp()
