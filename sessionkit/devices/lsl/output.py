"""Cues, decisions and the pilot's task as LSL streams, for other programs."""

import math
import time
from collections.abc import Sequence

import numpy as np

from sessionkit.devices.lsl.streams import TASK_TYPE, THIS_RECORDER_ID, open_outlet
from sessionkit.devices.output import Output
from sessionkit.entries import Marker
from sessionkit.protocols.scenes import Scene

# LSL keeps nothing for those who join late.
_REPEAT_TASK_S = 0.25


class LslOutput(Output):
    """Without classes there is no decoder, and no stream of decisions."""

    name = "LSL"

    def __init__(self, classes: Sequence[str], decisions_per_s: float, steered: bool = False) -> None:
        self._cues = open_outlet("sessionkit-cues", "Markers", f"{THIS_RECORDER_ID}-cues")
        self._tasks = open_outlet("sessionkit-task", TASK_TYPE, f"{THIS_RECORDER_ID}-task")
        self._fields = ["probabilities", "smoothed", "control", "blocked", "command", "sample"]
        self._fields += ["axes", "button"] * steered
        self._decisions = None
        if classes and decisions_per_s:
            labels = [*classes, *(f"{name} smoothed" for name in classes)]
            labels += ["control", "blocked", "command", "sample", *["x", "y", "button"] * steered]
            self._decisions = open_outlet(
                "sessionkit-decisions",
                "Decisions",
                f"{THIS_RECORDER_ID}-decisions",
                [(label, "misc", "none") for label in labels],
                decisions_per_s,
                "float64",
            )
        self._task = ""
        self._task_sent_s = -math.inf

    def send(self, decisions: np.ndarray) -> None:
        if self._decisions is not None and len(decisions):
            self._decisions.push_chunk(np.column_stack([decisions[name] for name in self._fields]))

    def mark(self, marker: Marker) -> None:
        self._cues.push_sample([marker.label])

    def watch(self, scene: Scene) -> None:
        now_s = time.perf_counter()
        if scene.task != self._task or now_s - self._task_sent_s > _REPEAT_TASK_S:
            self._task, self._task_sent_s = scene.task, now_s
            self._tasks.push_sample([scene.task])

    def close(self) -> None:
        outlets = [outlet for outlet in (self._cues, self._decisions) if outlet is not None]
        if any(outlet.have_consumers() for outlet in outlets):
            time.sleep(0.2)  # An outlet drops what it has not sent yet.
        self._cues = self._tasks = self._decisions = None
