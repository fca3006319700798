"""Keeping count of a live run, for the console and for the summary."""

import shutil
import time
from collections import Counter, deque
from contextlib import suppress
from pathlib import Path

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND
from sessionkit.decoding.drift import DriftWatch
from sessionkit.decoding.engine import Engine
from sessionkit.entries import Action, Event, Gap, Marker
from sessionkit.paradigms.paradigm import Progress
from sessionkit.running.views import Status
from sessionkit.sources.source import Source

_RECENT_S = 2.0


class Monitor:
    def __init__(self, title: str, source: Source, engine: Engine | None, folder: Path) -> None:
        self._title, self._source, self._engine, self._folder = title, source, engine, folder
        self._drift = DriftWatch(engine.model) if engine else None
        self._recent: deque[np.ndarray] = deque()
        self._count = self._recent_count = self._bad_trials = 0
        self._heard_at = time.monotonic()
        self._decision: np.void | None = None
        self._last_command: tuple[float, str] | None = None
        self.cues: Counter[str] = Counter()
        self.gaps: list[Gap] = []

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._heard_at

    def samples(self, values: np.ndarray) -> None:
        self._heard_at = time.monotonic()
        self._recent.append(values)
        self._count, self._recent_count = self._count + len(values), self._recent_count + len(values)
        while self._recent_count - len(self._recent[0]) >= _RECENT_S * self._source.layout.rate_hz:
            self._recent_count -= len(self._recent.popleft())

    def decisions(self, decisions: np.ndarray, features: np.ndarray) -> None:
        assert self._engine and self._drift
        self._decision = decisions[-1]
        for row in decisions[decisions["command"] != NO_COMMAND][-1:]:
            self._last_command = (
                row["sample"] / self._source.layout.rate_hz,
                self._engine.model.classes[row["command"]],
            )
        self._drift.update(decisions, features)

    def event(self, event: Event) -> None:
        if isinstance(event, Marker) and event.cue:
            self.cues[event.label] += 1
        elif isinstance(event, Gap) and event.input == "eeg":
            self.gaps.append(event)
        elif isinstance(event, Action) and event.name == "bad-trial":
            self._bad_trials += 1

    def status(self, progress: Progress, paused: bool) -> Status:
        source, engine, free_bytes = self._source, self._engine, None
        with suppress(OSError):
            free_bytes = shutil.disk_usage(self._folder).free
        recentring = engine.recentring if engine else None
        adapts = engine and engine.model.pipeline.adaptation.recentre
        return Status(
            self._title,
            source.layout,
            simulated=source.simulated,
            elapsed_s=self._count / source.layout.rate_hz,
            progress=progress,
            paused=paused,
            silent_s=self.silent_s,
            cues=dict(self.cues),
            bad_trials=self._bad_trials,
            gaps=len(self.gaps),
            missing_samples=sum(gap.missing for gap in self.gaps),
            free_bytes=free_bytes,
            recent=tuple(self._recent),
            classes=engine.model.classes if engine else (),
            rule=engine.model.pipeline.decision.rule if engine else "",
            thresholds=engine.thresholds if engine else {},
            decision=self._decision,
            last_command=self._last_command,
            adapting=not recentring.frozen if recentring and adapts else None,
            set_aside=tuple(engine.model.front.signals[i] for i in recentring.aside)
            if engine and recentring
            else (),
            drift=self._drift.distance if self._drift else None,
            drift_warning=self._drift.warning if self._drift else "",
        )
