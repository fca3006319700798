"""Paradigms that the clock ends: the rest run, and any other under a time limit."""

from dataclasses import replace
from typing import Any

import numpy as np

from sessionkit.entries import Marker
from sessionkit.paradigms.paradigm import Paradigm, Progress
from sessionkit.paradigms.protocol import LookSettings
from sessionkit.paradigms.scenes import Scene, Trial


class Rest(Paradigm):
    """A cross to rest the eyes on."""

    def __init__(self, look: LookSettings) -> None:
        self._scene = Scene(Trial(cross_colour=look.cross_colour))

    def scene(self) -> Scene:
        return self._scene


class TimeLimited(Paradigm):
    """Another paradigm, until it ends or its time is up."""

    def __init__(self, inner: Paradigm, duration_s: float, rate_hz: float) -> None:
        self._inner, self._rate_hz = inner, rate_hz
        self._end = max(1, round(duration_s * rate_hz))
        self._now = 0

    def advance(self, now: int, decisions: np.ndarray | None) -> list[Marker]:
        markers = self._inner.advance(now, decisions)
        self._now, self.finished = now, self._inner.finished or now >= self._end
        return markers

    def hear(self, marker: Marker) -> None:
        self._inner.hear(marker)

    def next_due(self) -> int | None:
        due = [at for at in (self._inner.next_due(), self._end) if at is not None and at > self._now]
        return min(due, default=None)

    def scene(self) -> Scene:
        return self._inner.scene()

    def progress(self) -> Progress:
        inner, done = self._inner.progress(), min(self._now, self._end)
        left_s = (self._end - done) / self._rate_hz
        return replace(
            inner,
            share=max(inner.share or 0.0, done / self._end),
            left_s=left_s if inner.left_s is None else min(left_s, inner.left_s),
        )

    def results(self) -> dict[str, Any]:
        return self._inner.results()
