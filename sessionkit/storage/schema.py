"""The names under which things are stored. docs/file-formats.md describes them.

They are spelled out here, so that no change to a class can alter a file unnoticed. To store something new,
add its name, raise `FORMAT_VERSION`, and say in `upgrades.py` what older files mean by its absence.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sessionkit.entries import Action, ClockOffset, Event, Gap, Marker, Mouse, Probabilities

FORMAT_VERSION = 4
"""Of recordings, models and journals alike."""

Value = np.ndarray | str | list[str]
Values = dict[str, Value]
"""Datasets by their path."""

COLUMN_TYPES: dict[type, str] = {int: "<i8", float: "<f8", bool: "u1", tuple: "<f8"}
"""A tuple has a number for each class."""
_WHEN = {"sample": int, "arrived": int}
EVENT_TABLES: dict[str, tuple[type[Event], dict[str, type]]] = {
    "markers": (
        Marker,
        _WHEN | {"label": str, "cue": bool, "raw": str, "duration": int, "stamp": float, "source": str},
    ),
    "gaps": (Gap, _WHEN | {"missing": int, "reason": str, "input": str}),
    "mouse": (Mouse, _WHEN | {"dx": int, "dy": int, "buttons": int}),
    "actions": (Action, _WHEN | {"name": str, "target": str, "value": float}),
    "clock_offsets": (ClockOffset, _WHEN | {"stream": str, "local_time_s": float, "offset_s": float}),
    "probabilities": (Probabilities, _WHEN | {"values": tuple}),
}
"""For each table, the class of its events and the type of each column. An event whose file lacks a column
gets the default of that field, which must therefore mean what events meant before it existed."""

LAYOUT = ("rate_hz", "names", "kinds", "units", "bads")
ABOUT = ("kind", "pilot", "session", "started", "source", "simulated", "protocol", "details")
REST = ("variance", "predictor", "error_power", "blink")
ADAPTATION = ("covariance", "activity", "memory_s")
PREPROCESSING = ("bands", "high_pass", "blink_band")
CLASSIFIER = ("filters", "reference", "weights", "bias")
EXTERNAL = ("kind", "name", "code_hash", "fitted_hash", "versions")


def stored(thing: object, names: Iterable[str]) -> dict[str, Any]:
    """The named attributes of `thing`."""
    return {name: getattr(thing, name) for name in names}
