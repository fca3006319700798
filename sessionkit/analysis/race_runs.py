"""Stored runs as races."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.analysis.races import Race, Track, find_pads
from sessionkit.decoding.model import Model
from sessionkit.entries import Marker
from sessionkit.paradigms.protocol import Protocol
from sessionkit.paradigms.race import RACE_START
from sessionkit.paradigms.race_rules import PAD_TYPES
from sessionkit.storage.runs import RunFile


@dataclass(frozen=True)
class RaceTime:
    time_s: float
    track: Track

    @property
    def valid(self) -> bool:
        return self.time_s < self.track.rules.limit_s


def race_of(run: RunFile, model: Model, decisions: np.ndarray) -> Race:
    senders = [name for name in model.classes if name not in model.pipeline.decision.silent]
    if run.about.protocol:
        commands = _protocol(run).commands(model.classes)
        senders = sorted((name for name in senders if name in commands), key=commands.__getitem__)
    return Race(
        run.layout.rate_hz, model.classes, tuple(senders), find_pads(_markers(run), run.length), decisions
    )


def time_of(run: RunFile) -> RaceTime | None:
    """None for a race that was not finished, or whose game sent no triggers."""
    results = run.about.details.get("results", {})
    if results.get("race_time_s") is None or not run.about.protocol:
        return None
    markers = _markers(run)
    starts = {marker.sample for marker in markers if marker.label == RACE_START}
    # Only an external game announces its start pad, and its track has all four types whatever the classes.
    external = any(marker.sample in starts and marker.label != RACE_START for marker in markers)
    track = Track.of(_protocol(run), results["pads_per_class"], PAD_TYPES if external else ())
    return RaceTime(results["race_time_s"], track)


def _markers(run: RunFile) -> Sequence[Marker]:
    return [event for event in run.events if isinstance(event, Marker)]


def _protocol(run: RunFile) -> Protocol:
    return Protocol.checked(run.about.protocol, "The run's protocol")
