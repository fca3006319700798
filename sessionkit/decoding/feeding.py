"""Feeding a stored log to the engine, in the order in which it was written."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.decoding.decisions import joined
from sessionkit.decoding.engine import Engine, FeatureSink
from sessionkit.decoding.model import Adaptation, InitialState, Model
from sessionkit.entries import Action, Event, Gap, Marker, Mouse, Probabilities
from sessionkit.log_order import LogReader
from sessionkit.recording import RunLog

_BATCH = 2048


def run_log(
    engine: Engine,
    blocks: Iterable[np.ndarray],
    events: Sequence[Event],
    block: int | None = None,
    features: FeatureSink | None = None,
) -> Iterator[np.ndarray]:
    """The decisions, in batches. Each event is handed over after the samples that had come before it."""
    batch, size = [], 0
    # The engine holds these back until their arrival. So they need not cut the samples into hops, which is slow.
    for event in sorted((e for e in events if isinstance(e, Probabilities)), key=lambda e: e.arrived):
        engine.handle(event)
    minded = Gap | Action | Mouse | Marker if engine.learning else Gap | Action | Mouse
    for entry in LogReader(blocks, (e for e in events if isinstance(e, minded))).until(sys.maxsize, block):
        if not isinstance(entry, np.ndarray):
            engine.handle(entry)
        elif len(decisions := engine.feed(entry, features)):
            batch.append(decisions)
            size += len(decisions)
        if size >= _BATCH:
            yield joined(batch, engine.dtype)
            batch, size = [], 0
    if batch:
        yield joined(batch, engine.dtype)


class KeptFeatures:
    """Gathers a whole run's features from `run_log`, in single precision to halve their memory."""

    def __init__(self, run: RunLog, model: Model) -> None:
        self._rows, self._count = np.empty((run.length // model.grid.hop, len(model.weights)), np.float32), 0

    def append(self, features: np.ndarray) -> None:
        self._rows[self._count : self._count + len(features)] = features
        self._count += len(features)

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self._count]


@dataclass(frozen=True, eq=False)
class Decoded:
    decisions: np.ndarray
    features: np.ndarray
    """Decisions × features."""
    adaptation: Adaptation | None = None
    """What a next run would start from."""


def decode(
    recording: RunLog, model: Model, start: InitialState | None = None, block: int | None = None
) -> Decoded:
    """A whole run at once."""
    engine, features = Engine(model, recording.layout, start), KeptFeatures(recording, model)
    batches = list(run_log(engine, recording.blocks(), recording.events, block, features))
    return Decoded(joined(batches, engine.dtype), features.rows, engine.adaptation)
