"""What the engine puts out: a structured array with one row for each decision.

| Field | Holds |
|---|---|
| `sample` | how many samples the decision had seen |
| `probabilities` | the classifier's, one for each class |
| `smoothed` | their running mean, or the accumulated evidence. Thresholds apply to it |
| `control` | two classes only. For continuous control, a place from −1 (left, the first class) to 1. Otherwise the classifier's linear output, positive toward the first class |
| `blocked` | `Block` bits; no command leaves unless it is 0 |
| `command` | the index in the model's `commands` of the one that left, or −1 |

Steering adds:

| Field | Holds |
|---|---|
| `axes` | x and y, from −1 to 1. Positive is to the right and forward |
| `button` | 1 while it is pressed |

The hybrid pointer adds:

| Field | Holds |
|---|---|
| `mode` | 1 to 4 |
| `held` | 1 while the operator holds mode and qualities |
| `qualities` | in percent, in the order of `QUALITIES` |
| `rules` | `Rule` bits: what is costing quality |
| `reason` | the `Reason` for which the mode changed at this decision, or 0 |
| `pointer` | x and y in pixels |
| `radar` | the line's angle in turns, clockwise from straight up; the point's distance from the centre in pixels, or −1 while the line turns |
| `click` | 1 where a left click left, at `pointer` |
"""  # noqa: E501

from enum import IntEnum, IntFlag

import numpy as np

NO_COMMAND = -1
MODES = {
    1: "joystick, brain click",
    2: "joystick, mouse click",
    3: "radar, brain click",
    4: "radar, mouse click",
}
QUALITIES = ("joystick", "mouse", "brain", "eeg")


class Block(IntFlag):
    BLINK = 1
    DEVIATION = 2
    SIGNAL = 4
    """Samples that are not numbers, jump or stand still."""
    WINDOW = 8
    """The window is not yet full, after the start or a gap."""
    PAUSED = 16
    LATE = 32
    """A team's own decoder has given no probabilities in time, or unusable ones. All classes then have the same."""


GUARD = Block.BLINK | Block.DEVIATION | Block.SIGNAL
STARTS_AFRESH = Block.WINDOW | Block.PAUSED
"""What was gathered before these is forgotten, whereas it is kept through a blink."""


class Rule(IntFlag):
    JOYSTICK_SHORT_PATH = 1 << 0
    JOYSTICK_TREMOR = 1 << 1
    JOYSTICK_AT_EDGE = 1 << 2
    MOUSE_CLICK_WHILE_MOVING = 1 << 3
    MOUSE_TOO_MANY_CLICKS = 1 << 4
    MOUSE_RIGHT_CLICKS = 1 << 5
    MOUSE_NO_CLICK = 1 << 6
    BRAIN_CLICK_WHILE_MOVING = 1 << 7
    BRAIN_TOO_MANY_CLICKS = 1 << 8
    BRAIN_NO_CLICK = 1 << 9
    EEG_POWER_STILL = 1 << 10
    EEG_POWER_OUT_OF_RANGE = 1 << 11
    EEG_AMPLITUDE = 1 << 12
    EEG_MEAN_AMPLITUDE = 1 << 13


class Reason(IntEnum):
    QUALITY = 1
    OPERATOR = 2
    USER = 3


def decision_dtype(classes: int, fused: bool = False, steered: bool = False) -> np.dtype:
    fields: list[tuple] = [
        ("sample", "<i8"),
        ("probabilities", "<f8", (classes,)),
        ("smoothed", "<f8", (classes,)),
        ("control", "<f8"),
        ("blocked", "u1"),
        ("command", "i1"),
    ]
    if steered:
        fields += [("axes", "<f8", (2,)), ("button", "u1")]
    if fused:
        fields += [
            ("mode", "u1"),
            ("held", "u1"),
            ("qualities", "<f8", (len(QUALITIES),)),
            ("rules", "<u2"),
            ("reason", "u1"),
            ("pointer", "<f8", (2,)),
            ("radar", "<f8", (2,)),
            ("click", "u1"),
        ]
    return np.dtype(fields)


def is_steered(decisions: np.ndarray | np.void) -> bool:
    """Whether they have axes and a button."""
    return "axes" in (decisions.dtype.names or ())


def is_late(decisions: np.ndarray) -> np.ndarray:
    """Where a team's own decoder should have answered, and had not."""
    return np.asarray(decisions["blocked"] & int(Block.LATE | Block.WINDOW) == int(Block.LATE))


def in_words(bits: IntFlag) -> list[str]:
    """The set bits of a `Block` or a `Rule`, for people."""
    return [str(bit.name).lower().replace("_", " ") for bit in bits]


def joined(batches: list[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """As `np.concatenate`, which is slow on structured arrays."""
    return np.frombuffer(bytearray().join(batch.view(np.uint8).data for batch in batches), dtype)


def stretches(marked: np.ndarray) -> np.ndarray:
    """For each stretch of true values, its first index and the one after its last."""
    return np.flatnonzero(np.diff(marked.astype(bool), prepend=False, append=False)).reshape(-1, 2)
