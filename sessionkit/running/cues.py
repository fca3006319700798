"""Cues wait here until the screen says when it showed them."""

import time
from dataclasses import replace

from sessionkit.entries import Marker

_PATIENCE_S = 1.0


class WaitingCues:
    def __init__(self) -> None:
        self._waiting: list[tuple[int, float, Marker]] = []
        self._tag = 0

    def add(self, cues: list[Marker]) -> int:
        """The tag to show their scene with; 0 for no cues."""
        if not cues:
            return 0
        self._tag += 1
        self._waiting += [(self._tag, time.perf_counter(), cue) for cue in cues]
        return self._tag

    def shown(self, tag: int, sample: int) -> list[Marker]:
        """The cues up to `tag`, moved to the sample at which they appeared."""
        cues = [replace(cue, sample=max(sample, cue.sample)) for own, _, cue in self._waiting if own <= tag]
        del self._waiting[: len(cues)]
        return cues

    def overdue(self) -> list[Marker]:
        """Those that the screen has not shown in time."""
        late = self._waiting and time.perf_counter() - self._waiting[0][1] > _PATIENCE_S
        return self.rest() if late else []

    def rest(self) -> list[Marker]:
        cues, self._waiting = [cue for _, _, cue in self._waiting], []
        return cues
