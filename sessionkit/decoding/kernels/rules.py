"""The kernels of the decision rules."""

import numpy as np

from sessionkit.decoding.kernels.cache import kernel


@kernel
def dwell_rule(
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
def click_rule(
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


@kernel
def accumulation_rule(
    values: np.ndarray,
    blocked: np.ndarray,
    afresh: int,
    thresholds: np.ndarray,
    silent: np.ndarray,
    step: float,
    rejection: float,
    refractory: int,
    evidence: np.ndarray,
    state: np.ndarray,
    commands: np.ndarray,
) -> None:
    """`values` come as probabilities, and are replaced by the evidence as it stood before any reset."""
    classes = len(thresholds)
    for h in range(len(commands)):
        state[-1] = max(state[-1] - 1, 0)
        winner, margin = -1, 0.0
        if blocked[h] & afresh:
            evidence[:] = 1.0 / classes
        elif not blocked[h] and not state[-1] and values[h].max() > rejection:
            for c in range(classes):
                evidence[c] = (1.0 - step) * evidence[c] + step * values[h, c]
                if evidence[c] - thresholds[c] > margin:
                    winner, margin = c, evidence[c] - thresholds[c]
        for c in range(classes):
            values[h, c] = evidence[c]
        if winner >= 0:
            evidence[:] = 1.0 / classes
            if not silent[winner]:
                commands[h], state[-1] = winner, refractory


@kernel
def pair_rule(
    commands: np.ndarray, blocked: np.ndarray, afresh: int, made: int, patience: int, state: np.ndarray
) -> None:
    for h in range(len(commands)):
        waiting = state[1] > 0 and not blocked[h] & afresh
        state[1] = state[1] - 1 if waiting else 0
        if commands[h] >= 0 and waiting and commands[h] != state[0]:
            commands[h], state[1] = made, 0
        elif commands[h] >= 0:
            state[0], state[1] = commands[h], patience
