"""Spoiling the trials of a live run whose cues the pilot did not get in time."""

import math
from collections import Counter
from collections.abc import Callable

from sessionkit.entries import Action, Event, Marker
from sessionkit.errors import warn
from sessionkit.running.stalls import Stall
from sessionkit.times import counted

_NOT_SHOWN = "the cue was not shown"


class MissedTrials:
    def __init__(self, log: Callable[[Event], None]) -> None:
        self._log = log
        self._cues: list[Marker] = []
        self._reasons: dict[int, str] = {}
        """By the cue's place in `_cues`."""

    @property
    def summary(self) -> list[str]:
        return [
            f"{counted(count, 'trial')} spoiled, as {reason}. Training leaves {'it' if count == 1 else 'them'} out."
            for reason, count in Counter(self._reasons.values()).items()
        ]

    def add(self, event: Event) -> None:
        """For what gets its time from the loop. A source's own cues carry their time, and a stall does them no harm."""
        if isinstance(event, Marker) and event.cue:
            self._cues.append(event)

    def not_shown(self, marker: Marker) -> None:
        """For the marker that was added last."""
        if marker.cue:
            warn("The screen has not shown a cue in time, so its trial is spoiled.")
            self._spoil(len(self._cues) - 1, _NOT_SHOWN)

    def during(self, stall: Stall) -> None:
        for index, cue in enumerate(self._cues):
            following = self._cues[index + 1].sample if index + 1 < len(self._cues) else math.inf
            if cue.sample <= stall.end and stall.first < (
                cue.sample + cue.duration if cue.duration else following
            ):
                self._spoil(index, stall.cause)

    def _spoil(self, index: int, reason: str) -> None:
        if index not in self._reasons:
            self._reasons[index] = reason
            self._log(Action("bad-trial", reason, sample=self._cues[index].sample))
