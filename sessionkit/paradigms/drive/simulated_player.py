"""What the simulated pilot chooses to imagine, from what the screen shows."""

import math

from sessionkit.decoding.pipeline import ControlSettings
from sessionkit.paradigms.drive.rules import STEPS_PER_S
from sessionkit.paradigms.drive.view import DriveView

_LAG_S = 1.5
"""From a change of mind to the chair's answer: the reaction time, the decoder's window and the smoothing."""
_START_TURN, _END_TURN = math.radians(25), math.radians(5)
_LEAST_S = 0.5
"""No task is given up sooner."""
_PAIR_S, _RETRY_S = 2.0, 4.5
"""How much longer than `hold_s` a class is kept up for the button: each of a pair, and a single one.

If a single one has not hit by then, the button may have been down already, and must come up first."""


class SimulatedPlayer:
    def __init__(self, controls: ControlSettings, classes: int) -> None:
        self._controls = controls
        # A decoder of two classes takes rest for one of them, so its pilot goes straight by weaving.
        self._weaves = classes == 2 and bool(controls.left and controls.right)
        self.task = ""
        self._held_s = self._heading = self._turn_per_s = 0.0

    def look(self, view: DriveView) -> None:
        """To call once for each step."""
        if view.result:
            self._heading = self._turn_per_s = 0.0
        else:
            turn_per_s = (view.pose.heading - self._heading) * STEPS_PER_S
            self._heading, self._turn_per_s = view.pose.heading, (3 * self._turn_per_s + turn_per_s) / 4
        self._held_s += 1 / STEPS_PER_S
        if self._held_s >= _LEAST_S and (wanted := self._wanted(view)) != self.task:
            self.task, self._held_s = wanted, 0.0

    def _wanted(self, view: DriveView) -> str:
        if view.target is None or view.result:
            return ""
        if view.parked:
            return self._pressing()
        controls = self._controls
        error = view.pose.bearing(view.target) - self._turn_per_s * _LAG_S
        turn = (controls.right if error > 0 else controls.left) or controls.right or controls.left
        off_course = abs(error) > (_END_TURN if turn == self.task else _START_TURN)
        return turn if off_course or self._weaves else controls.forward

    def _pressing(self) -> str:
        button = self._controls.button
        if self.task not in button:
            return button[0] if self.task or self._held_s >= _LAG_S else ""
        if self._held_s < self._controls.held_s + (_PAIR_S if len(button) == 2 else _RETRY_S):
            return self.task
        return next((name for name in button if name != self.task), "")
