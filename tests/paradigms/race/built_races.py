"""Races whose decisions are written by hand: 16 a second at 16 Hz, so that a row is a sample."""

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND, decision_dtype
from sessionkit.paradigms.race.statistics import Pad, RecordedRace

CLASSES, RATE_HZ = ("hand", "feet", "sub", "rest"), 16


def built_race(tasks, pad_s=10, commands=()):
    """Equally long pads, and `commands` as (seconds, class)."""
    step = pad_s * RATE_HZ
    decisions = np.zeros(len(tasks) * step, decision_dtype(len(CLASSES)))
    decisions["sample"], decisions["command"] = np.arange(len(decisions)) + 1, NO_COMMAND
    for time_s, name in commands:
        decisions["command"][round(time_s * RATE_HZ) - 1] = CLASSES.index(name)
    pads = tuple(Pad(task, index * step, (index + 1) * step) for index, task in enumerate(tasks))
    return RecordedRace(RATE_HZ, CLASSES, CLASSES[:3], pads, decisions)
