"""The hybrid pointer's button test, as the table of paradigms knows it."""

from sessionkit.decoding.kinds import SWITCH
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.paradigms.hybrid.buttons import ButtonTest
from sessionkit.paradigms.hybrid.simulated_mouse import SimulatedMouse
from sessionkit.protocols.paradigm import Paradigm
from sessionkit.protocols.protocol import Protocol
from sessionkit.protocols.scenario import Scenario, SideInput
from sessionkit.recording import RunLog


class Buttons(Paradigm[Protocol]):
    name = "buttons"
    model_kind = SWITCH
    calibration = "switch-calibration"
    has_cues = False
    reports = {"switch": f"{__package__}.switch_report", "hybrid": f"{__package__}.report"}

    def scenario(self, protocol: Protocol, rate_hz: float, seed: int) -> Scenario:
        return ButtonTest(Pipeline().changed(protocol.decoder).fusion.screen_px, rate_hz)

    def is_whole(self, protocol: Protocol, run: RunLog) -> bool:
        return bool(run.about.details.get("results", {}).get("finished")) or super().is_whole(protocol, run)

    def simulated_mouse(self, rate_hz: float, seed: int) -> SideInput:
        return SimulatedMouse(rate_hz, seed)


PARADIGM = Buttons()
