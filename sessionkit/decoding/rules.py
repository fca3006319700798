"""The stage that turns the classifier's output into commands, or into the basket's continuous control."""

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND, STARTS_AFRESH
from sessionkit.decoding.kernels.rules import accumulation_rule, click_rule, dwell_rule, pair_rule
from sessionkit.decoding.model import Model
from sessionkit.decoding.pipeline import DecisionSettings


def rejection_level(settings: DecisionSettings, classes: int) -> float:
    """The setting is for two classes. For more, the level lies as far along the way from chance to 1."""
    chance = 1 / classes
    return settings.rejection if classes == 2 else chance + (2 * settings.rejection - 1) * (1 - chance)


class Pairing:
    """Turns the second of two different commands in quick succession into the command `made`."""

    def __init__(self, model: Model, made: int) -> None:
        self._made, self._patience = made, model.grid.hops(model.pipeline.decision.pair_s)
        # The command that waits for a second one, then the hops for which it still waits.
        self._state = np.array([NO_COMMAND, 0], dtype=np.int64)

    @property
    def first(self) -> int:
        return int(self._state[0]) if self._state[1] else NO_COMMAND

    def run(self, commands: np.ndarray, blocked: np.ndarray) -> None:
        pair_rule(commands, blocked, int(STARTS_AFRESH), self._made, self._patience, self._state)


class DecisionRule:
    """`run` reads only what the classifier and the guard filled in, so it can be run again on stored decisions."""

    def __init__(self, model: Model) -> None:
        settings, grid, count = model.pipeline.decision, model.grid, len(model.classes)
        self._rule = settings.rule
        self.thresholds = np.array(list(model.thresholds.values()))
        self._gains = [settings.gain.get(name, 1.0) for name in model.classes]
        self._silent = np.array([name in settings.silent for name in model.classes])
        self._dwell, self._refractory = grid.hops(settings.dwell_s), grid.hops(settings.refractory_s)
        # Hops over the threshold for each class, then hops until the next command may leave.
        self._state = np.zeros(count + 1, dtype=np.int64)
        self._evidence = np.full(count, 1 / count)
        self._step = min(1.0, grid.hop_s / settings.accumulation_s)
        self._rejection = rejection_level(settings, count)
        self.pairing = Pairing(model, count) if settings.pair else None
        self._cycle = len(settings.cycle)
        self.next_in_cycle = 0

    def run(self, decisions: np.ndarray) -> None:
        """Fill in `command`. Accumulation replaces `smoothed`, and the basket scales `control` to −1 to 1."""
        commands = np.full(len(decisions), NO_COMMAND, dtype=np.int8)
        blocked = np.array(decisions["blocked"])
        if self._rule == "race":
            self._dwell_on(np.array(decisions["smoothed"]), blocked, commands)
        elif self._rule == "accumulation":
            decisions["smoothed"] = self._accumulated(np.array(decisions["probabilities"]), blocked, commands)
        elif self._rule == "switch":
            output = np.array(decisions["control"])
            click_rule(output, blocked, self.thresholds[0], self._refractory, self._state, commands)
        else:
            output = decisions["control"]
            decisions["control"] = np.clip(-output * np.where(output > 0, *self._gains), -1.0, 1.0)
        if self.pairing:
            self.pairing.run(commands, blocked)
        if self._cycle:
            for row in np.flatnonzero(commands != NO_COMMAND):
                commands[row], self.next_in_cycle = self.next_in_cycle, (self.next_in_cycle + 1) % self._cycle
        decisions["command"] = commands

    def _dwell_on(self, smoothed: np.ndarray, blocked: np.ndarray, commands: np.ndarray) -> None:
        dwell_rule(
            smoothed,
            blocked,
            self.thresholds,
            self._silent,
            self._dwell,
            self._refractory,
            self._state,
            commands,
        )

    def _accumulated(self, values: np.ndarray, blocked: np.ndarray, commands: np.ndarray) -> np.ndarray:
        accumulation_rule(
            values,
            blocked,
            int(STARTS_AFRESH),
            self.thresholds,
            self._silent,
            self._step,
            self._rejection,
            self._refractory,
            self._evidence,
            self._state,
            commands,
        )
        return values
