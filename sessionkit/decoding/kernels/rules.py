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
