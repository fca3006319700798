"""What a run's decisions add up to, counted batch by batch so that memory does not grow with its length."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from sessionkit.decoding.decisions import GUARD, NO_COMMAND
from sessionkit.entries import Event, Marker
from sessionkit.labels import without_echoes

_SCORED_S = (1.0, 4.0)


class Tally:
    def __init__(self, classes: tuple[str, ...], events: Iterable[Event], rate_hz: float) -> None:
        self._classes, self._rate_hz = classes, rate_hz
        cues = (event for event in events if isinstance(event, Marker) and event.label in classes)
        self._cues = without_echoes(cues, rate_hz)
        onsets = np.array([cue.sample for cue in self._cues])
        self._firsts, self._lasts = (onsets + round(seconds * rate_hz) for seconds in _SCORED_S)
        self._sums = np.zeros((len(onsets), len(classes)))
        self._led, self._blocked = np.zeros(len(classes), np.int64), 0
        self._commands: list[dict[str, Any]] = []
        self._hash = hashlib.sha256()

    def add(self, decisions: np.ndarray) -> None:
        if not len(decisions):
            return
        samples, probabilities = decisions["sample"], decisions["probabilities"]
        self._hash.update(decisions.tobytes())
        self._led += np.bincount(probabilities.argmax(axis=1), minlength=len(self._classes))
        self._blocked += int(np.count_nonzero(decisions["blocked"] & int(GUARD)))
        sent = decisions["command"] != NO_COMMAND
        for sample, index in zip(samples[sent].tolist(), decisions["command"][sent].tolist(), strict=True):
            self._commands.append({"sample": sample, "class": self._classes[index]})
        touched = slice(
            np.searchsorted(self._lasts, samples[0]), np.searchsorted(self._firsts, samples[-1], "right")
        )
        running = np.vstack([np.zeros(len(self._classes)), probabilities.cumsum(axis=0)])
        firsts, ends = (
            np.searchsorted(samples, self._firsts[touched]),
            np.searchsorted(samples, self._lasts[touched], "right"),
        )
        self._sums[touched] += running[ends] - running[firsts]

    def figures(self) -> dict[str, Any]:
        """A cue that the run ends too soon after has no prediction, and is left out of the accuracy."""
        trials = [
            {
                "onset_s": cue.sample / self._rate_hz,
                "label": cue.label,
                "predicted": self._classes[int(sums.argmax())] if sums.any() else None,
            }
            for cue, sums in zip(self._cues, self._sums, strict=True)
        ]
        right = [trial["predicted"] == trial["label"] for trial in trials if trial["predicted"] is not None]
        count = max(int(self._led.sum()), 1)
        return {
            "digest": self._hash.hexdigest()[:32],
            "trials": trials,
            "accuracy": sum(right) / len(right) if right else None,
            "commands": self._commands,
            "class_share": dict(zip(self._classes, (self._led / count).tolist(), strict=True)),
            "blocked_share": self._blocked / count,
        }
