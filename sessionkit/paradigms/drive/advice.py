"""What to change after a drive, by how the chair answered while its target lay to the left, to the right or ahead."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from sessionkit.decoding.controls import controls_of
from sessionkit.decoding.kinds import DISCRETE
from sessionkit.decoding.model import Model
from sessionkit.decoding.pipeline import ControlSettings
from sessionkit.paradigms.drive.rules import STEPS_PER_S, Course
from sessionkit.paradigms.drive.statistics import DriveScore

_AHEAD = math.radians(20)
_LEAST_S = 5
"""A mean over less time than this is not given."""
_MUCH_BLOCKED, _WEAK_TURN, _RESTLESS, _SLOW_PRESS_S, _MANY_FALSE = 0.2, 0.3, 0.4, 10.0, 0.5


@dataclass(frozen=True)
class Handling:
    """The means leave out the steps that the guard blocked."""

    turn_left: float | None
    """The mean of the x axis toward a target that lay to the left: 1 is a full turn, and below 0 is the wrong way."""
    turn_right: float | None
    turn_when_ahead: float | None
    """The mean size of x while the target lay ahead."""
    press_wait_s: float | None
    """The median time in a target, until the press or the time limit."""
    blocked_share: float

    @classmethod
    def of(cls, course: Course) -> Self:
        driven = [
            (pose.bearing(attempt.target), step.x)
            for attempt in course.played
            for pose, step in zip(attempt.poses, attempt.steps[: attempt.arrival], strict=False)
            if not step.blocked
        ]
        bearings, x = np.reshape(driven, (-1, 2)).T
        waits_s = [each.time_s - each.arrival_s for each in course.played if each.arrival_s is not None]
        return cls(
            _mean(-x[bearings < -_AHEAD]),
            _mean(x[bearings > _AHEAD]),
            _mean(np.abs(x[np.abs(bearings) <= _AHEAD])),
            float(np.median(waits_s)) if waits_s else None,
            float(np.mean([step.blocked for attempt in course.played for step in attempt.steps])),
        )


def advice(score: DriveScore, handling: Handling, model: Model) -> Iterator[str]:
    """Rules of thumb, each with the figure that it rests on."""
    controls = controls_of(model)
    if handling.blocked_share > _MUCH_BLOCKED:
        yield (
            f"The guard stopped the chair for {handling.blocked_share:.0%} of the time. "
            "To see why, give the run to sessionkit replay."
        )
    yield from _on_turning(handling, controls, model)
    wait_s = handling.press_wait_s or 0.0
    many, slow = score.false_presses > _MANY_FALSE * score.played, wait_s > _SLOW_PRESS_S
    faults = [f"There were {score.false_presses / score.played:.1f} false presses per target."] * many
    faults += [f"A press in the target usually took {wait_s:.0f} s or more."] * slow
    if faults:
        yield " ".join([*faults, _on_pressing(many, slow, controls)])


def _on_turning(handling: Handling, controls: ControlSettings, model: Model) -> Iterator[str]:
    turns = {"left": handling.turn_left, "right": handling.turn_right}
    weak = [(side, turn) for side, turn in turns.items() if turn is not None and turn < _WEAK_TURN]
    if len(weak) == 2:
        yield (
            f"The chair turned weakly toward the targets, at {max(turn for _, turn in weak):.0%} of its full "
            f"rate at best. Narrow the dead zone or raise the gain: --set steering.dead_zone="
            f"{controls.dead_zone / 2:.2g} --set steering.gain={min(controls.gain * 1.5, 100):.3g}"
        )
    elif weak:
        side, turn = weak[0]
        remedy = "Calibrate again."
        if not (name := getattr(controls, side)):
            remedy = f"Give that side a class: --set steering.{side}=CLASS"
        elif model.pipeline.adaptation.recentre and len(model.classes) == 2:
            remedy = f"Re-centring weakens {name} if it is kept up for long. Try: --set recentre=false"
        elif model.kind == DISCRETE:
            lower = (3 * model.thresholds[name] + 1 / len(model.classes)) / 4
            remedy = f"Lower the threshold of {name}: --set threshold.{name}={lower:.2f}"
        yield f"The chair turned toward a target on the {side} at only {turn:.0%} of its full rate. {remedy}"
    elif (restless := handling.turn_when_ahead or 0.0) > _RESTLESS:
        yield (
            f"With the target straight ahead, the chair still turned at {restless:.0%} of its full rate. "
            f"Widen the dead zone or lower the gain: --set steering.dead_zone="
            f"{controls.dead_zone + (1 - controls.dead_zone) / 4:.2f} --set steering.gain={controls.gain * 0.75:.3g}"
        )


def _on_pressing(many: bool, slow: bool, controls: ControlSettings) -> str:
    if len(controls.button) == 2 and controls.forward and controls.cruise:
        return (
            f"Give the button a class of its own, and let the chair move by itself: "
            f"--set steering.button={controls.back or controls.forward}"
        )
    if many and slow:
        return "No setting mends both. Calibrate again, or give the button another class."
    if many:
        return f"Ask for a longer effort: --set steering.hold_s={controls.held_s + 0.5:g}"
    return f"Make the button easier: --set steering.press_strength={controls.press_strength * 0.8:.2g}"


def _mean(values: np.ndarray) -> float | None:
    return float(values.mean()) if len(values) >= _LEAST_S * STEPS_PER_S else None
