"""A signal as it comes. The last two minutes are kept, so that the user can stop the picture and look back."""

import threading
import time
from collections import Counter, deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sessionkit.channels import Layout
from sessionkit.decoding.decisions import joined
from sessionkit.devices.source import Source
from sessionkit.display import phrases
from sessionkit.entries import Action, Event, Gap, Marker, Samples
from sessionkit.errors import SessionkitError, warn
from sessionkit.recording import About, RunLog
from sessionkit.running.views import Status
from sessionkit.viewer.happenings import ShownDecoder, colours_json, events_json, line_json, shown_trials
from sessionkit.viewer.shown import Shown

_KEPT_S, _MOST_VALUES, _MOST_EVENTS = 120, 1 << 24, 5000


@dataclass(eq=False)
class _RecentLog(RunLog):
    layout: Layout
    events: tuple[Event, ...]
    about: About
    count: int

    @property
    def length(self) -> int:
        return self.count


class LiveSignal(Shown):
    """It is a `running.views.Scope`, and is made from the first status."""

    is_live = True

    def __init__(self, status: Status, recording: bool) -> None:
        super().__init__()
        self.layout, self._status, self._recording = status.layout, status, recording
        width = len(self.layout.names)
        rows = max(1, min(round(_KEPT_S * self.layout.rate_hz), _MOST_VALUES // width))
        self._ring, self._count = np.full((rows, width), np.nan), 0
        self._lock, self._heard_at = threading.Lock(), time.monotonic()
        self._decoder = (
            ShownDecoder(status.kind, status.thresholds, status.commands) if status.classes else None
        )
        self._decisions: deque[np.ndarray] = deque()
        self._drift: deque[tuple[int, float]] = deque(maxlen=16 * _KEPT_S)
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self._cues: Counter[str] = Counter()
        self.ended = ""
        """Why no more will come, once that is so."""

    @property
    def oldest(self) -> int:
        return max(0, self._count - len(self._ring))

    @property
    def length(self) -> int:
        return self._count

    def add(self, news: tuple[int, np.ndarray] | np.ndarray | Event | Status) -> None:
        with self._lock:
            if isinstance(news, tuple):
                self._add_samples(*news)
            elif isinstance(news, Status):
                self._status = news
                self._drift += [] if news.drift is None else [(self._count, news.drift)]
            elif isinstance(news, np.ndarray) and self._decoder:
                self._decisions.append(self._decoder.slimmed(news))
                while self._decisions[0]["sample"][-1] < self.oldest and len(self._decisions) > 1:
                    self._decisions.popleft()
            elif isinstance(news, Marker | Gap | Action):
                self._add_event(news)

    def _add_samples(self, first: int, values: np.ndarray) -> None:
        """Blocks that were dropped on the way here leave a blank."""
        size, end = len(self._ring), first + len(values)
        self._ring[np.arange(max(self._count, end - size), first) % size] = np.nan
        self._ring[np.arange(first, end)[-size:] % size] = values[-size:]
        self._count, self._heard_at = end, time.monotonic()

    def _add_event(self, event: Marker | Gap | Action) -> None:
        self._events.append(event)
        if isinstance(event, Marker) and event.cue:
            self._cues[event.label] += 1
        while len(self._events) > 1 and self._events[0].sample < self.oldest:
            old = self._events.popleft()
            if (
                self._decoder
                and isinstance(old, Action)
                and old.name == "threshold"
                and old.target in self._decoder.classes
            ):
                self._decoder = replace(
                    self._decoder, thresholds={**self._decoder.thresholds, old.target: old.value}
                )

    def read(self, first: int, end: int) -> np.ndarray:
        with self._lock:
            rows = np.arange(first, end)
            values = self._ring[rows % len(self._ring)]
            values[rows < self.oldest] = np.nan
            return values

    def description(self) -> dict[str, Any]:
        status = self._status
        return super().description() | {
            "title": status.title,
            "badges": status.badges,
            "kept": len(self._ring),
            "colours": colours_json(self._decoder, ()),
            "trials": [],
            "bads": self.layout.bads,
        }

    def happenings(self, first: int, end: int, step: int) -> dict[str, Any]:
        with self._lock:
            log = _RecentLog(self.layout, tuple(self._events), About(), self._count)
            batches = [each for each in self._decisions if each["sample"][-1] >= first - self.layout.rate_hz]
            drift, cues, cued = np.array(self._drift).reshape(-1, 2), self._cues.total(), list(self._cues)
        status, silent_s, decoder = self._status, time.monotonic() - self._heard_at, None
        gone = "This stretch is no longer kept. Press Go on." * (0 < self.oldest > (first + end) / 2)
        if self._decoder and batches:
            decoder = self._decoder.for_json(joined(batches, batches[0].dtype), log, first, end, step)
        trials = shown_trials(log, cues - sum(marker.cue for marker in log.markers) + 1)
        silence = f"No signal for {silent_s:.0f} s." * (silent_s > phrases.SILENT_AFTER_S)
        parts = [
            f"Recording {phrases.time_phrase(status)}",
            "paused" * status.paused,
            phrases.gaps_phrase(status),
        ]
        return events_json(log, trials, first, end, step) | {
            "decoder": decoder,
            "drift": line_json(drift[:, 0].astype(np.int64), drift[:, 1], first, end, step)
            if len(drift)
            else None,
            "colours": colours_json(self._decoder, cued),
            "silent": bool(silence),
            "state": ", ".join(filter(None, parts)) if self._recording else "Nothing is recorded",
            "warnings": list(filter(None, (self.ended or silence, status.drift_warning, gone))),
        }


def follow(source: Source, signal: LiveSignal, stop: threading.Event) -> None:
    """Reads the source into `signal` until either ends."""
    count = 0
    try:
        source.start()
        while not (stop.is_set() or source.ended):
            for entry in source.read(max(1, round(source.layout.rate_hz))):
                signal.add((count, entry.values) if isinstance(entry, Samples) else entry)
                count += len(entry.values) if isinstance(entry, Samples) else 0
        signal.ended = f"{source.name} has ended."
    except SessionkitError as error:
        signal.ended = str(error)
        warn(str(error))
