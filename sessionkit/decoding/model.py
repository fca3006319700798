"""A trained decoder, and the state that a run starts from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from sessionkit.channels import Layout, channel_key, find_channels
from sessionkit.decoding.decisions import decision_dtype
from sessionkit.decoding.kinds import ModelKind
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.provenance import Provenance
from sessionkit.errors import SessionkitError
from sessionkit.times import first_few

ARITHMETIC = 1
"""The newest version of everything that decides the engine's bits. docs/architecture.md says when it rises."""
RATE_TOLERANCE = 0.005


@dataclass(frozen=True, eq=False)
class Preprocessing:
    """What a decoder reads, and its filters, designed once. Filters are SciPy's second-order sections."""

    rate_hz: float
    channels: tuple[str, ...]
    signals: tuple[str, ...]
    """The names of what is decoded: the channels themselves, or bipolar pairs, or Laplacians."""
    derivation: np.ndarray | None
    """Channels × signals; None where the signals are the channels."""
    bands: np.ndarray
    """Bands × sections × 6."""
    high_pass: np.ndarray
    blink_band: np.ndarray
    blink_channel: int
    """Its index in `channels`, or −1 for no blink rule."""

    @property
    def signature(self) -> str:
        """Equal for two models whose rest statistics and adaptive state can stand in for each other."""
        filters = (self.bands, self.high_pass, self.blink_band, self.derivation)
        # Rounded, as SciPy's designs differ in the last bits from one machine to the next.
        numbers = [[f"{value:.6g}" for value in each.ravel()] for each in filters if each is not None]
        keys = [channel_key(name) for name in self.channels]
        return xxhash.xxh3_64_hexdigest(ascii((keys, numbers, self.blink_channel)).encode())

    def columns_in(self, layout: Layout) -> np.ndarray:
        """Where each of the channels is in `layout`."""
        if abs(layout.rate_hz / self.rate_hz - 1) > RATE_TOLERANCE:
            raise SessionkitError(
                f"The model is for {self.rate_hz:g} Hz, but the signal has {layout.rate_hz:g} Hz. "
                "Use the same rate, or train a model on runs at this one."
            )
        found = find_channels(self.channels, layout.names)
        missing = [name for name, index in zip(self.channels, found, strict=True) if index is None]
        if missing:
            raise SessionkitError(
                f"The model needs channels that the signal lacks: {first_few(missing)}. The signal has "
                f"{first_few(layout.names)}. Name them with --channels, or train a model on this montage."
            )
        return np.array(found, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class RestStatistics:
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
    """For each channel, the mean squared step between samples: a second sign of a change of gain."""
    memory_s: float
    """How many seconds the covariance stands for; 0 where it comes from a model and may be stale."""


@dataclass(frozen=True, eq=False)
class InitialState:
    rest: RestStatistics
    adaptation: Adaptation | None = None


@dataclass(frozen=True)
class ExternalDecoder:
    """What a model keeps of a team's own decoder. None of it is code, or is ever used to find code."""

    kind: str
    """estimator, onnx or lsl."""
    name: str
    """As `--decoder` named it, without folders."""
    code_hash: str = ""
    """The SHA-256 of its Python or ONNX file."""
    fitted_hash: str = ""
    """The SHA-256 of the file beside the model that holds the fitted estimator."""
    versions: Mapping[str, str] = field(default_factory=dict)
    """Of the libraries that it used."""


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A trained decoder. Its `classes`, `channels`, `rate`, `thresholds`, `provenance` and `path` are public."""

    pipeline: Pipeline
    classes: tuple[str, ...]
    preprocessing: Preprocessing
    filters: np.ndarray
    """Bands × signals × filters."""
    whitened: bool
    """Whether the filters apply to re-centred signals, rather than to scaled or plain ones."""
    reference: np.ndarray
    """Bands × signals × signals: the training trials' mean covariance, as the filters saw it."""
    weights: np.ndarray
    """Features × classes. Features run through the filters of one band, then of the next."""
    bias: np.ndarray
    start: InitialState
    identity: str = ""
    """Names the training that made it; changed settings leave it as it is."""
    provenance: Provenance = field(default_factory=lambda: Provenance())
    """Which trials of which runs made it, and how it scored."""
    summary: dict[str, np.ndarray] = field(default_factory=dict)
    """What the post-mortem needs to know of the training data. The engine does not read it."""
    path: Path | None = None
    """The file that it was read from."""
    arithmetic: int = 1
    """The version of the engine's arithmetic that it runs under, so that it always gives the same bits."""
    external: ExternalDecoder | None = None
    """The team's own decoder that stands in for our filters and classifier. See `no_classifier`."""
    fitted: bytes = b""
    """Its pickled estimator, from training until the model is saved, and again once its code is given."""
    predict: Callable[[np.ndarray], np.ndarray] | None = None
    """Its code, once the user has given that: from windows × signals × samples to windows × classes."""

    def __setstate__(self, state: Mapping[str, object]) -> None:
        # In a pickle of the first release, `preprocessing` is called `front`.
        vars(self).update({"preprocessing" if key == "front" else key: state[key] for key in state})

    def __repr__(self) -> str:
        return f"<Model: {self.name}, {', '.join(self.classes)}, {len(self.channels)} channels>"

    @property
    def name(self) -> str:
        """That of its pipeline, or of the team's own decoder."""
        return self.external.name if self.external else self.pipeline.name

    @property
    def channels(self) -> list[str]:
        return list(self.preprocessing.channels)

    @property
    def rate(self) -> float:
        return self.preprocessing.rate_hz

    @property
    def thresholds(self) -> dict[str, float]:
        return {name: self.pipeline.decision.threshold.get(name, 0.5) for name in self.classes}

    @property
    def commands(self) -> tuple[str, ...]:
        """What a decision's `command` counts through: the classes, unless a pair adds one or a cycle replaces one."""
        decision = self.pipeline.decision
        if decision.cycle:
            return (*decision.cycle, *(name for name in self.classes if name not in self.senders))
        return (*self.classes, decision.pair) if decision.pair else self.classes

    @property
    def senders(self) -> tuple[str, ...]:
        """The classes that make a command leave."""
        return self.pipeline.senders(self.classes)

    @property
    def kind(self) -> ModelKind:
        return self.pipeline.kind

    @property
    def decision_dtype(self) -> np.dtype:
        """The type of a row of its decisions, in the engine and in every file."""
        return decision_dtype(len(self.classes), self.pipeline.fusion.fuse, self.pipeline.steering.enabled)

    @property
    def grid(self) -> "Grid":
        return Grid.of(self.pipeline, self.rate)


def no_classifier(classes: int) -> dict[str, Any]:
    """The arrays of a model with an external decoder, whose features are the logarithms of the probabilities."""
    nothing = np.zeros((0, 0, 0))
    return {"filters": nothing, "reference": nothing, "weights": np.eye(classes), "bias": np.zeros(classes)}


def window_samples(pipeline: Pipeline, rate_hz: float) -> int:
    """The length of the window that an external decoder gets. Unlike ours, it need not be a whole number of hops."""
    return max(2, round(pipeline.signal.window_s * rate_hz))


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


# Users' pickles of a `Model` from the first release look for these names here.
Rest, Start = RestStatistics, InitialState
