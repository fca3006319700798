"""The stage that turns probabilities into two axes and a button. It works beside the decision rule.

A class's strength is 0 where its smoothed probability is at chance, and 1 where that is at its threshold. So the
thresholds that training proposed, and the operator's changes to them, also even out the axes.
"""

import numpy as np

from sessionkit.decoding.controls import controls_of
from sessionkit.decoding.decisions import NO_COMMAND, STARTS_AFRESH
from sessionkit.decoding.kernels.rules import dwell_rule
from sessionkit.decoding.kernels.steering import follow, hold_button, move_axes
from sessionkit.decoding.kinds import DISCRETE
from sessionkit.decoding.model import Model
from sessionkit.decoding.pipeline import DIRECTIONS
from sessionkit.decoding.rules import Pairing

_LEAST_REACH = 0.05
_REACH_WITHOUT_THRESHOLDS = 0.3
"""From chance to full strength, for the two-class models that have no thresholds on their probabilities."""


class Steering:
    def __init__(self, model: Model, thresholds: np.ndarray) -> None:
        """`thresholds` are the decision rule's own array, which the operator may change."""
        self._model, self._thresholds, self._chance = model, thresholds, 1 / len(model.classes)
        self.levels = np.full(len(model.classes), self._chance)
        """The smoothed probabilities."""
        self.use_device("")

    def use_device(self, device: str) -> None:
        """The axes start from neutral, and the button is let go."""
        classes = self._model.classes
        self.controls = controls = controls_of(self._model, device)
        ways = [getattr(controls, way) for way in DIRECTIONS]
        self._ways = np.array([classes.index(name) if name else -1 for name in ways])
        self._not_button = np.array([name not in controls.button for name in classes])
        self.pairing = Pairing(self._model, len(classes)) if len(controls.button) == 2 else None
        self._axes, self._pressed = np.zeros(2), np.zeros(1, np.int64)
        self._held = np.zeros(len(classes) + 1, np.int64)

    @property
    def marks(self) -> np.ndarray:
        """For each class, the level at which its strength is 1, or at which it presses the button."""
        strengths = np.where(self._not_button, 1.0, self.controls.press_strength)
        return np.minimum(self._chance + strengths * self._reaches, 1.0)

    @property
    def _reaches(self) -> np.ndarray:
        """For each class, how far above chance its strength is 1."""
        if self._model.kind != DISCRETE:
            return np.full(len(self.levels), _REACH_WITHOUT_THRESHOLDS)
        return np.maximum(self._thresholds - self._chance, _LEAST_REACH)

    def run(self, decisions: np.ndarray) -> None:
        """Fill in `axes` and `button`."""
        controls, grid = self.controls, self._model.grid
        levels, blocked = np.array(decisions["probabilities"]), np.array(decisions["blocked"])
        follow(levels, blocked, int(STARTS_AFRESH), 1 / grid.hops(controls.smoothing_s), self.levels)
        strengths = (levels - self._chance) / self._reaches
        axes = np.zeros((len(decisions), 2))
        most_change = controls.max_change_per_s * grid.hop_s
        shape = (controls.dead_zone, controls.gain, most_change, controls.cruise)
        move_axes(strengths, blocked, self._ways, *shape, self._axes, axes)
        decisions["axes"], decisions["button"] = axes, self._button(strengths, blocked)

    def _button(self, strengths: np.ndarray, blocked: np.ndarray) -> np.ndarray:
        controls, grid = self.controls, self._model.grid
        held, button = np.full(len(blocked), NO_COMMAND, np.int8), np.zeros(len(blocked), np.uint8)
        marks = np.where(self._not_button, np.inf, controls.press_strength)
        dwell_rule(
            strengths, blocked, marks, self._not_button, grid.hops(controls.held_s), 1, self._held, held
        )
        if self.pairing:
            self.pairing.run(held, blocked)
        presses = held == len(self.levels) if self.pairing else held != NO_COMMAND
        hold_button(presses, blocked, grid.hops(controls.press_s), self._pressed, button)
        return button
