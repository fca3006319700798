"""Putting a run together from the pieces of it that are sound, whether they come from a journal or a sealed file."""

import bisect
from dataclasses import replace

import numpy as np

from sessionkit.entries import Action, Event, Gap, Marker
from sessionkit.recording import RunDetails
from sessionkit.storage.runs import RunWriter


class PiecedRun:
    """Lost samples become a gap, and later indices close up behind it. Events come with their old indices."""

    def __init__(self, run: RunWriter) -> None:
        self.run = run
        self.losses: list[str] = []
        """What damage took, in words."""
        self._holes: list[tuple[int, int]] = []
        """The old index of the first sample of each, and the samples lost up to its end."""
        self._decided = 0

    @property
    def old_length(self) -> int:
        """The number of samples so far, with those that were lost."""
        return self.run.length + self._lost(len(self._holes))

    def lose_samples(self, missing: int, reason: str) -> None:
        self.cut_outputs()
        if missing > 0:
            self._holes.append((self.old_length, self._lost(len(self._holes)) + missing))
            self.run.events.append(Gap(self.run.length, missing, reason, arrived=self.run.length))

    def add_event(self, event: Event, arrived: int) -> None:
        """`arrived` is an old index too. A cue among lost samples starts no trial that could be read."""
        moved = replace(event, sample=self._index(event.sample), arrived=self._index(arrived))
        self.run.events.append(moved)
        if isinstance(moved, Marker) and moved.cue and self._index(event.sample + 1) == moved.sample:
            self.run.events.append(Action("bad-trial", "lost samples", 0.0, moved.sample, moved.arrived))

    def add_decisions(self, decisions: np.ndarray) -> None:
        if self._holes:
            decisions["sample"] = [self._index(sample) for sample in decisions["sample"].tolist()]
        if len(decisions):
            self.run.add_decisions(decisions)
            self._decided = int(decisions["sample"][-1])

    def cut_outputs(self, until: int | None = None) -> None:
        """From here on, or from `until`, a replay is not compared with the live outputs."""
        if self.run.decision_dtype:
            limits = (self.run.decoded_until, self._decided if until is None else until)
            self.run.decoded_until = min(limit for limit in limits if limit is not None)

    def add_details(self, details: RunDetails) -> None:
        header = self.run.header
        self.run.header = replace(header, about=replace(header.about, details=header.about.details | details))

    def _index(self, sample: int) -> int:
        count = bisect.bisect(self._holes, (sample, 0))
        return (
            max(sample - self._lost(count), self._holes[count - 1][0] - self._lost(count - 1))
            if count
            else sample
        )

    def _lost(self, holes: int) -> int:
        return self._holes[holes - 1][1] if holes else 0
