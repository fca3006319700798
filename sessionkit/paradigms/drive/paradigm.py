"""The drive, as the table of paradigms knows it."""

import numpy as np

from sessionkit.decoding.controls import controls_of
from sessionkit.decoding.model import Model
from sessionkit.errors import SessionkitError
from sessionkit.paradigms.drive.game import Drive
from sessionkit.paradigms.drive.rules import ARRIVAL, FINISH, TARGET
from sessionkit.paradigms.drive.settings import DriveProtocol
from sessionkit.paradigms.drive.statistics import is_drive, rebuilt
from sessionkit.protocols.paradigm import Outcome, Paradigm, Timeline
from sessionkit.protocols.scenario import Scenario
from sessionkit.recording import Recording, RunLog


class Driving(Paradigm[DriveProtocol]):
    name = "drive"
    protocol = DriveProtocol
    has_cues = False
    plays_games = calibrates_simulated = True
    reports = {"drive": f"{__package__}.report"}

    def check(self, protocol: DriveProtocol) -> None:
        if protocol.model != "required":
            raise ValueError('only a decoder can steer the chair, so the drive needs model = "required"')

    def scenario(self, protocol: DriveProtocol, rate_hz: float, seed: int) -> Scenario:
        return self.scenario_with(protocol, None, rate_hz, seed)

    def scenario_with(
        self, protocol: DriveProtocol, model: Model | None, rate_hz: float, seed: int
    ) -> Scenario:
        return Drive(protocol, controls_of(model) if model else None, rate_hz, seed)

    def is_whole(self, protocol: DriveProtocol, run: RunLog) -> bool:
        return any(marker.label == FINISH for marker in run.markers)

    def model_for(self, protocol: DriveProtocol, model: Model) -> Model:
        """One with which no target could be hit is refused."""
        if not model.pipeline.steering.enabled:
            raise SessionkitError(
                "The drive needs the two axes and the button. Add --set steering.enabled=true"
            )
        controls = controls_of(model)
        for works, deed, key in (
            (controls.left or controls.right, "turns the chair", "left"),
            (controls.forward or controls.cruise or controls.back, "moves the chair", "forward"),
            (controls.button, "presses the button", "button"),
        ):
            if not works:
                raise SessionkitError(
                    f"No class {deed}. Name one with --set steering.{key}=CLASS. "
                    f"The model's classes are {', '.join(model.classes)}."
                )
        return model

    def outcome(self, run: Recording, model: Model, decisions: np.ndarray) -> Outcome | None:
        if not is_drive(run):
            return None
        if not (drive := rebuilt(run, decisions)):
            return Outcome()
        lines = [f"  Drive: {drive.score}."]
        if not drive.as_played:
            lines.append(
                "  That is not the drive as it was played. It says little, because a pilot who sees the chair "
                "go another way steers differently."
            )
        return Outcome(
            figures={"drive": drive.score.as_json() | {"open_loop": not drive.as_played}}, lines=lines
        )

    def timeline(self, run: Recording) -> Timeline | None:
        return Timeline(routine=(TARGET, ARRIVAL)) if is_drive(run) else None


PARADIGM = Driving()
