"""Keeping count of a run as it goes, for the console."""

import shutil
from collections import Counter, deque
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from sessionkit.decoding.adaptation.drift import DriftWatch
from sessionkit.decoding.controls import controls_in_words
from sessionkit.decoding.decisions import NO_COMMAND
from sessionkit.decoding.engine import Engine
from sessionkit.decoding.kinds import DISCRETE
from sessionkit.entries import Action, Event, Gap, Marker, is_seam, is_signal_gap
from sessionkit.protocols.scenario import Progress
from sessionkit.quality import LIVE_SPAN_S
from sessionkit.running.views import Status


class Monitor:
    def __init__(self, blank: Status, engine: Engine | None, folder: Path) -> None:
        """`blank` holds what stays the same throughout the run."""
        self._blank, self._engine, self._folder = blank, engine, folder
        self._drift = DriftWatch(engine.model) if engine else None
        self._recent: deque[np.ndarray] = deque()
        self._count = self._recent_count = self._bad_trials = 0
        self._decision: np.void | None = None
        self._last_command: tuple[float, str] | None = None
        self._cues: Counter[str] = Counter()
        self._gaps: list[Gap] = []

    def samples(self, values: np.ndarray) -> None:
        self._recent.append(values)
        self._count, self._recent_count = self._count + len(values), self._recent_count + len(values)
        while self._recent_count - len(self._recent[0]) >= LIVE_SPAN_S * self._blank.layout.rate_hz:
            self._recent_count -= len(self._recent.popleft())

    def decisions(self, decisions: np.ndarray, features: np.ndarray) -> None:
        assert self._engine and self._drift
        self._decision = decisions[-1]
        for row in decisions[decisions["command"] != NO_COMMAND][-1:]:
            self._last_command = (
                row["sample"] / self._blank.layout.rate_hz,
                self._engine.model.commands[row["command"]],
            )
        self._drift.update(decisions, features)

    def event(self, event: Event) -> None:
        if isinstance(event, Marker) and event.cue:
            self._cues[event.label] += 1
        elif is_signal_gap(event) and not is_seam(event):
            self._gaps.append(event)
        elif isinstance(event, Action) and event.name == "bad-trial":
            self._bad_trials += 1

    def status(self, progress: Progress, paused: bool, silent_s: float) -> Status:
        engine, free_bytes = self._engine, None
        with suppress(OSError):
            free_bytes = shutil.disk_usage(self._folder).free
        recentring = engine.recentring if engine else None
        adapts = engine and engine.model.pipeline.adaptation.recentre
        delay = engine.external.delay if engine and engine.external else None
        return replace(
            self._blank,
            elapsed_s=self._count / self._blank.layout.rate_hz,
            progress=progress,
            paused=paused,
            silent_s=silent_s,
            cues=dict(self._cues),
            bad_trials=self._bad_trials,
            gaps=len(self._gaps),
            missing_samples=sum(gap.missing for gap in self._gaps),
            free_bytes=free_bytes,
            recent=tuple(self._recent),
            classes=engine.model.classes if engine else (),
            commands=engine.model.commands if engine else (),
            kind=engine.model.kind if engine else DISCRETE,
            thresholds=engine.thresholds if engine else {},
            decision=self._decision,
            last_command=self._last_command,
            adapting=not recentring.frozen if recentring and adapts else None,
            bad_signals=tuple(engine.model.preprocessing.signals[i] for i in recentring.bads)
            if engine and recentring
            else (),
            drift=self._drift.distance if self._drift else None,
            drift_warning=self._drift.warning if self._drift else "",
            external=engine.model.name if engine and engine.external else "",
            delay_s=None if delay is None else delay / self._blank.layout.rate_hz,
            controls=controls_in_words(engine.steering.controls) if engine and engine.steering else "",
        )
