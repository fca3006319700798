"""Cued trials, as the table of paradigms knows them."""

from sessionkit.paradigms.cued.settings import CuedProtocol
from sessionkit.paradigms.cued.trials import CuedTrials
from sessionkit.protocols.paradigm import Paradigm
from sessionkit.protocols.scenario import Scenario


class Cued(Paradigm[CuedProtocol]):
    name = "cued"
    protocol = CuedProtocol
    reports = {stage: f"{__package__}.{stage}_report" for stage in ("prescreening", "screening", "feedback")}

    def check(self, protocol: CuedProtocol) -> None:
        if not protocol.classes:
            raise ValueError("classes is empty, so there is nothing to cue")

    def scenario(self, protocol: CuedProtocol, rate_hz: float, seed: int) -> Scenario:
        return CuedTrials(protocol, rate_hz, seed)


PARADIGM = Cued()
