"""The decision rules, which turn the classifier's output into commands or the ball's place."""

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND
from sessionkit.decoding.lanes import kernel
from sessionkit.decoding.model import Model


class DecisionRule:
    """`run` reads `smoothed`, `control` and `blocked`, so it can also be run again on stored decisions."""

    def __init__(self, model: Model) -> None:
        settings, grid = model.pipeline.decision, model.grid
        self._rule = settings.rule
        self.thresholds = np.array(list(model.thresholds.values()))
        self._gains = [settings.gain.get(name, 1.0) for name in model.classes]
        self._silent = np.array([name in settings.silent for name in model.classes])
        self._dwell, self._refractory = grid.hops(settings.dwell_s), grid.hops(settings.refractory_s)
        # Hops over the threshold for each class, then hops until the next command may leave.
        self._state = np.zeros(len(model.classes) + 1, dtype=np.int64)

    def run(self, decisions: np.ndarray) -> None:
        """Fill in `command`, and for the basket turn `control` into the ball's place."""
        commands = np.full(len(decisions), NO_COMMAND, dtype=np.int8)
        blocked = np.array(decisions["blocked"])
        if self._rule == "race":
            smoothed = np.array(decisions["smoothed"])
            _race(
                smoothed,
                blocked,
                self.thresholds,
                self._silent,
                self._dwell,
                self._refractory,
                self._state,
                commands,
            )
        elif self._rule == "switch":
            _switch(
                np.array(decisions["control"]),
                blocked,
                self.thresholds[0],
                self._refractory,
                self._state,
                commands,
            )
        else:
            output = decisions["control"]
            decisions["control"] = np.clip(-output * np.where(output > 0, *self._gains), -1.0, 1.0)
        decisions["command"] = commands


@kernel
def _race(
    smoothed: np.ndarray,
    blocked: np.ndarray,
    thresholds: np.ndarray,
    silent: np.ndarray,
    dwell: int,
    refractory: int,
    state: np.ndarray,
    commands: np.ndarray,
) -> None:
    for h in range(len(commands)):
        state[-1] = max(state[-1] - 1, 0)
        winner, margin = -1, 0.0
        for c in range(len(thresholds)):
            over = smoothed[h, c] - thresholds[c]
            state[c] = state[c] + 1 if over > 0.0 and not blocked[h] else 0
            if state[c] >= dwell and over > margin:
                winner, margin = c, over
        if winner >= 0 and not silent[winner] and not state[-1]:
            commands[h], state[-1] = winner, refractory


@kernel
def _switch(
    output: np.ndarray,
    blocked: np.ndarray,
    threshold: float,
    refractory: int,
    state: np.ndarray,
    commands: np.ndarray,
) -> None:
    for h in range(len(commands)):
        state[-1] = max(state[-1] - 1, 0)
        state[0] = state[0] + 1 if output[h] > threshold else 0
        if state[0] == 1 and not blocked[h] and not state[-1]:
            commands[h], state[-1] = 0, refractory
