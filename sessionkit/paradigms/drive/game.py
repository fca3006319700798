"""One run of the drive: the rules on the sample clock, with their markers and their picture."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from sessionkit.decoding.decisions import is_steered
from sessionkit.decoding.pipeline import DIRECTIONS, ControlSettings
from sessionkit.entries import Marker
from sessionkit.labels import HIT
from sessionkit.paradigms.drive.rules import STEPS_PER_S, Course, Joystick, place_targets, step_sample
from sessionkit.paradigms.drive.settings import DriveProtocol
from sessionkit.paradigms.drive.simulated_player import SimulatedPlayer
from sessionkit.paradigms.drive.statistics import DriveScore
from sessionkit.paradigms.drive.view import BUTTON, DriveView, LegendLine
from sessionkit.protocols.scenario import Progress, Scenario
from sessionkit.protocols.scenes import Scene


class Drive(Scenario):
    def __init__(
        self, protocol: DriveProtocol, controls: ControlSettings | None, rate_hz: float, seed: int
    ) -> None:
        """Without `controls` the rules are the same, but there is no legend and no simulated player."""
        self._protocol, self._rate_hz, settings = protocol, rate_hz, protocol.drive
        self._course, self._joystick = Course(settings, place_targets(settings, seed)), Joystick(rate_hz)
        self._player = SimulatedPlayer(controls, len(protocol.classes)) if controls else None
        legend = tuple(_legend(protocol, controls)) if controls else ()
        self._view = DriveView(
            legend, settings.distance_m, settings.radius_m, settings.targets, note=protocol.look.words.ready
        )
        self._steps, self._stalled = 0, False
        self._lead_out = round(protocol.lead_out_s * rate_hz)
        each = sum(math.ceil(time_s * STEPS_PER_S) for time_s in (settings.limit_s, settings.between_s))
        self.latest_end = self._sample(settings.targets * each) + self._lead_out

    def _sample(self, step: int) -> int:
        return step_sample(step, self._protocol.lead_in_s, self._rate_hz)

    def next_due(self) -> int:
        if self._course.finished:
            return self._sample(self._steps - 1) + self._lead_out
        return self._sample(self._steps)

    def advance(self, now: int, decisions: np.ndarray | None) -> list[Marker]:
        if decisions is not None and is_steered(decisions):
            self._joystick.add(decisions)
        markers = []
        while not self._course.finished and (sample := self.next_due()) <= now:
            happened = self._course.take(self._joystick.until(sample))
            markers += [self._protocol.marker(sample, label) for label in happened]
            self._steps += 1
            self._view = self._picture()
            if self._player:
                self._player.look(self._view)
        self.finished = self._course.finished and now >= self.next_due()
        return markers

    def _picture(self) -> DriveView:
        course, attempt = self._course, self._course.attempts[-1]
        return replace(
            self._view,
            number=len(course.attempts),
            target=attempt.target,
            pose=attempt.poses[-1],
            parked=attempt.arrival is not None,
            result=attempt.result,
            time_left=max(0.0, 1 - attempt.time_s / course.settings.limit_s),
            hits=sum(each.result == HIT for each in course.attempts),
            false_presses=sum(len(each.false_presses) for each in course.attempts),
            note=self._protocol.look.words.done * course.finished,
        )

    def scene(self) -> Scene:
        return Scene(self._view, self._player.task if self._player and not self._course.finished else "")

    def stall(self) -> bool:
        under_way = not self._course.finished
        self._stalled |= under_way
        return under_way

    def progress(self) -> Progress:
        return Progress(len(self._course.played) / len(self._course.targets))

    def results(self) -> Mapping[str, object]:
        """A drive that stalled or was stopped has no time."""
        score = DriveScore.of(self._course)
        efficiency = score.path_efficiency
        return {
            "drive_time_s": round(score.time_s, 2) if self._course.finished and not self._stalled else None,
            "targets_hit": score.hits,
            "targets_played": score.played,
            "false_presses": score.false_presses,
            "path_efficiency": None if efficiency is None else round(efficiency, 2),
        } | ({"stalled": True} if self._stalled else {})


def _legend(protocol: DriveProtocol, controls: ControlSettings) -> Iterator[LegendLine]:
    roles = {way: tuple(filter(None, [getattr(controls, way)])) for way in DIRECTIONS}
    for role, names in (roles | {BUTTON: controls.button}).items():
        if names or (role == "forward" and controls.cruise):
            yield LegendLine(
                role, names, tuple(map(protocol.symbol, names)), tuple(map(protocol.colour, names))
            )
