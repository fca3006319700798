"""The kernels of the two axes and the button."""

import numpy as np

from sessionkit.decoding.kernels.cache import kernel


@kernel
def follow(values: np.ndarray, blocked: np.ndarray, afresh: int, step: float, levels: np.ndarray) -> None:
    """Replaces `values` by their exponential mean, which takes nothing from a blocked decision."""
    for h in range(len(values)):
        for c in range(len(levels)):
            if blocked[h] & afresh:
                levels[c] = 1.0 / len(levels)
            elif not blocked[h]:
                levels[c] += step * (values[h, c] - levels[c])
            values[h, c] = levels[c]


@kernel
def move_axes(
    strengths: np.ndarray,
    blocked: np.ndarray,
    ways: np.ndarray,
    dead_zone: float,
    gain: float,
    most_change: float,
    cruise: float,
    now: np.ndarray,
    axes: np.ndarray,
) -> None:
    """`ways` are the classes of left, right, forward and back, or −1. A block gives neutral at once."""
    for h in range(len(axes)):
        for axis in range(2):
            less, more = (ways[0], ways[1]) if axis == 0 else (ways[3], ways[2])
            push = max(strengths[h, more], 0.0) if more >= 0 else 0.0
            push -= max(strengths[h, less], 0.0) if less >= 0 else 0.0
            size = min(1.0, gain * max(abs(push) - dead_zone, 0.0) / (1.0 - dead_zone))
            aim = size if push >= 0.0 or size == 0.0 else -size
            if axis == 1 and more < 0:
                aim += cruise * (1.0 - 0.5 * abs(now[0])) * (1.0 - size)
            now[axis] = 0.0 if blocked[h] else min(max(aim, now[axis] - most_change), now[axis] + most_change)
            axes[h, axis] = now[axis]


@kernel
def hold_button(
    presses: np.ndarray, blocked: np.ndarray, least: int, left: np.ndarray, button: np.ndarray
) -> None:
    for h in range(len(button)):
        left[0] = 0 if blocked[h] else least if presses[h] else max(left[0] - 1, 0)
        button[h] = left[0] > 0
