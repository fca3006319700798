"""A trained decoder, and the state that a run starts from."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sessionkit.decoding.front import Front
from sessionkit.decoding.pipeline import Pipeline


@dataclass(frozen=True, eq=False)
class Rest:
    """The statistics of a rest run."""

    variance: np.ndarray
    """Bands × signals."""
    predictor: np.ndarray
    """Order × channels: the autoregressive model, the latest sample's coefficient first."""
    error_power: np.ndarray
    """For each channel, the mean square of that model's error."""
    blink: np.ndarray
    """The mean and the SD of the blink channel's power."""


@dataclass(frozen=True, eq=False)
class Adaptation:
    """Where re-centring stands."""

    covariance: np.ndarray
    """Bands × signals × signals, in µV²."""
    activity: np.ndarray
    """For each channel, the mean squared step between samples: a second witness to a change of gain."""
    memory_s: float
    """How many seconds the covariance stands for; 0 where it comes from a model and may be stale."""


@dataclass(frozen=True, eq=False)
class Start:
    rest: Rest
    adaptation: Adaptation | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A trained decoder. Its `classes`, `channels`, `rate`, `thresholds`, `provenance` and `path` are public."""

    pipeline: Pipeline
    classes: tuple[str, ...]
    front: Front
    filters: np.ndarray
    """Bands × signals × filters."""
    whitened: bool
    """Whether the filters apply to re-centred signals, rather than to scaled or plain ones."""
    reference: np.ndarray
    """Bands × signals × signals: the training trials' mean covariance, as the filters saw it."""
    weights: np.ndarray
    """Features × classes. Features run through the filters of one band, then of the next."""
    bias: np.ndarray
    start: Start
    identity: str = ""
    """Names the training that made it; changed settings leave it as it is."""
    provenance: dict[str, Any] = field(default_factory=dict)
    """Which trials of which runs made it, and how it scored."""
    summary: dict[str, np.ndarray] = field(default_factory=dict)
    """What the post-mortem needs to know of the training data. The engine does not read it."""
    path: Path | None = None
    """The file that it was read from."""

    def __repr__(self) -> str:
        return f"<Model: {self.pipeline.name}, {', '.join(self.classes)}, {len(self.channels)} channels>"

    @property
    def channels(self) -> list[str]:
        return list(self.front.channels)

    @property
    def rate(self) -> float:
        return self.front.rate_hz

    @property
    def thresholds(self) -> dict[str, float]:
        return {name: self.pipeline.decision.threshold.get(name, 0.5) for name in self.classes}

    @property
    def grid(self) -> "Grid":
        return Grid.of(self.pipeline, self.rate)


@dataclass(frozen=True)
class Grid:
    """Decisions fall every `hop` samples, and every length of time is a whole number of hops."""

    rate_hz: float
    hop: int

    @classmethod
    def of(cls, pipeline: Pipeline, rate_hz: float) -> "Grid":
        wanted = pipeline.signal.decisions_per_s
        return cls(rate_hz, max(1, round(rate_hz / wanted)) if wanted else 1)

    @property
    def hop_s(self) -> float:
        return self.hop / self.rate_hz

    def hops(self, seconds: float) -> int:
        """At least one."""
        return max(1, round(seconds * self.rate_hz / self.hop))
