"""The engine: the one decoder, live and in replay. Its decisions are a function of the entries alone."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from sessionkit.channels import Layout, find_channels
from sessionkit.decoding.adaptation.learning import Learning, warm_up_learning
from sessionkit.decoding.adaptation.recentring import Recentring
from sessionkit.decoding.adaptation.whitening import SCRATCH, find_whitener, transpose
from sessionkit.decoding.decisions import Block
from sessionkit.decoding.external_stage import ExternalStage
from sessionkit.decoding.fusion.stage import Fusion
from sessionkit.decoding.kernels.arithmetic import product
from sessionkit.decoding.kernels.simd import pad, zeros
from sessionkit.decoding.model import ARITHMETIC, Adaptation, InitialState, Model
from sessionkit.decoding.rules import DecisionRule
from sessionkit.decoding.stages import (
    ClassifierStage,
    EyeStage,
    GuardStage,
    PreprocessingStage,
    Tile,
)
from sessionkit.decoding.steering import Steering
from sessionkit.entries import Action, Event, Probabilities, is_seam, is_signal_gap
from sessionkit.errors import SessionkitError

_LEAST_VARIANCE = 1e-12


class FeatureSink(Protocol):
    def append(self, features: np.ndarray, /) -> None: ...


class Engine:
    """Samples wait until they fill a hop, and every stage works hop by hop: so block size cannot matter."""

    def __init__(self, model: Model, layout: Layout, start: InitialState | None = None) -> None:
        if model.arithmetic > ARITHMETIC:
            raise SessionkitError("This model is from a newer sessionkit. Upgrade sessionkit to run it.")
        self.model, self.count = model, 0
        start = start or model.start
        pipeline, preprocessing = model.pipeline, model.preprocessing
        self.dtype = model.decision_dtype
        self._hop = model.grid.hop
        self._window = model.grid.hops(pipeline.signal.window_s) * self._hop
        self._preprocessing = PreprocessingStage(
            preprocessing, layout, self._hop, pipeline.signal.max_step_uv
        )
        tile_samples = self._preprocessing.tile_samples
        dropped = [i for i in find_channels(pipeline.signal.drop, preprocessing.signals) if i is not None]
        ignored = dropped if preprocessing.derivation is None else []
        self._guard = GuardStage(preprocessing, pipeline, start.rest, tile_samples, ignored)
        watches_eyes = pipeline.guard.enabled and pipeline.guard.eog_uv and layout.of_kind("eog")
        self._eyes = EyeStage(preprocessing, pipeline, layout) if watches_eyes else None
        self.learning = Learning(model) if pipeline.adaptation.learn else None
        self.external = ExternalStage(model, tile_samples // self._hop) if model.external else None
        self._classifier = self.external or ClassifierStage(model, tile_samples // self._hop)
        self.rule = DecisionRule(model)
        self.steering = Steering(model, self.rule.thresholds) if pipeline.steering.enabled else None
        self._fusion = Fusion(model, tile_samples) if pipeline.fusion.fuse else None
        self.recentring = _recentring(model, start, dropped)
        self._filters: list[np.ndarray] = []
        if self.external:
            self._window = max(self._window, self.external.windows.size)
        else:
            self._filters = (
                self.recentring.current if self.recentring else list(pad(scaled_filters(model, start)))
            )
        self._waiting: np.ndarray | None = None
        self._full_at, self._paused, self._decided = self._window, False, 0

    @property
    def thresholds(self) -> dict[str, float]:
        return dict(zip(self.model.classes, self.rule.thresholds.tolist(), strict=True))

    @property
    def adaptation(self) -> Adaptation | None:
        """For the next run to start from."""
        return self.recentring.state if self.recentring and self.model.pipeline.adaptation.recentre else None

    def feed(self, values: np.ndarray, features: FeatureSink | None = None) -> np.ndarray:
        """The decisions that these samples complete. Their features are appended to `features`, if given."""
        self.count += len(values)
        if self._waiting is not None:
            values = np.concatenate([self._waiting, values])
        whole = len(values) // self._hop * self._hop
        self._waiting = values[whole:].copy() if whole < len(values) else None
        decisions = np.zeros(whole // self._hop, self.dtype)
        for first in range(0, whole, self._preprocessing.tile_samples):
            end = min(first + self._preprocessing.tile_samples, whole)
            self._decide(values[first:end], decisions[first // self._hop : end // self._hop])
            if features is not None:
                features.append(self._classifier.features((end - first) // self._hop))
        return decisions

    def handle(self, event: Event) -> None:
        """Act on an event now, after the samples fed so far. Only a decoder that learns minds the cues."""
        if is_seam(event):
            self._start_afresh()
        elif is_signal_gap(event):
            self._full_at = max(self._full_at, self.count + self._window)
        elif isinstance(event, Action):
            self._obey(event)
        elif isinstance(event, Probabilities) and self.external:
            self.external.take(event)
        if self._fusion:
            self._fusion.handle(event)
        if self.learning and isinstance(self._classifier, ClassifierStage):
            self.learning.handle(event, self._decided)
            self._classifier.take_weights(self.learning.weights, self.learning.bias)

    def _start_afresh(self) -> None:
        """What follows a seam is another trial, so no command may rest on anything before it."""
        for stage in (self._preprocessing, *([self._eyes.stage] if self._eyes else [])):
            stage.seams.append(self.count)
        smoothed = self.model.grid.hops(self.model.pipeline.decision.smoothing_s) - 1
        self._full_at = self.count + self._window + smoothed * self._hop

    def _obey(self, action: Action) -> None:
        if action.name in ("pause", "resume"):
            self._paused = action.name == "pause"
        elif action.name == "threshold" and action.target in self.model.classes:
            self.rule.thresholds[self.model.classes.index(action.target)] = action.value
        elif action.name == "device" and self.steering:
            self.steering.use_device(action.target)
        elif self.recentring and self.model.pipeline.adaptation.recentre:
            if action.name in ("freeze", "unfreeze"):
                self.recentring.frozen = action.name == "freeze"
            elif action.name == "reset":
                self.recentring.reset()

    def _decide(self, values: np.ndarray, decisions: np.ndarray) -> None:
        tile, count = self._preprocessing.run(values), len(decisions)
        self._measure(tile)
        samples = np.arange(self._decided + self._hop, self._decided + (count + 1) * self._hop, self._hop)
        blocked = self._guard.run(tile, self._eyes.run(values) if self._eyes else None)
        if self._decided < self._full_at:
            blocked[samples < self._full_at] |= int(Block.WINDOW)
        if self._paused:
            blocked |= int(Block.PAUSED)
        decisions["sample"], decisions["blocked"] = samples, blocked
        self._decided += count * self._hop
        self._classifier.classify(decisions)
        self.rule.run(decisions)
        if self.steering:
            self.steering.run(decisions)
        if self.learning:
            self.learning.observe(decisions, self._classifier.features(count))
        if self._fusion:
            self._fusion.run(tile, self._classifier.features(count), decisions)

    def _measure(self, tile: Tile) -> None:
        if isinstance(self._classifier, ExternalStage):
            self._classifier.measure(tile)
            return
        count, first = len(tile.activity), 0
        while first < count:
            end = min(count, first + self.recentring.hops_to_update) if self.recentring else count
            self._classifier.measure(tile.bands, self._filters, first, end)
            if self.recentring:
                self.recentring.observe(tile.bands, tile.activity, first, end)
            first = end


def warm_up(model: Model, layout: Layout, dtype: str) -> None:
    """Have every kernel compiled or loaded now, rather than during a run."""
    engine = Engine(replace(model, predict=None), layout)
    engine.feed(np.ones((model.grid.hops(1.0) * model.grid.hop, len(layout.names)), dtype))
    if engine.learning:
        warm_up_learning()


def _scales(model: Model, start: InitialState) -> np.ndarray:
    """Bands × signals × 1."""
    if not model.pipeline.signal.rest_scaling:
        return np.ones((*start.rest.variance.shape, 1))
    return np.sqrt(np.maximum(start.rest.variance, _LEAST_VARIANCE))[:, :, None]


def scaled_filters(model: Model, start: InitialState) -> np.ndarray:
    return model.filters / _scales(model, start)


def _recentring(model: Model, start: InitialState, dropped: list[int]) -> Recentring | None:
    """None for fixed filters. Those that are to adapt after all, or to lose a channel, are restated."""
    pipeline = model.pipeline
    if not (model.whitened or pipeline.adaptation.recentre or dropped):
        return None
    state = start.adaptation or model.start.adaptation
    assert state is not None
    if model.whitened:
        return Recentring(model.preprocessing, pipeline, model.filters, state, dropped)
    scales = _scales(model, start)
    trained_on = model.reference * scales * scales.transpose(0, 2, 1)
    if not state.memory_s or not pipeline.adaptation.recentre:
        state = Adaptation(trained_on, state.activity, 0.0)
    pairs = zip(scaled_filters(model, start), trained_on, strict=True)
    filters = np.array(
        [_on_whitened(band, covariance, pipeline.adaptation.shrinkage) for band, covariance in pairs]
    )
    return Recentring(model.preprocessing, pipeline, filters, state, dropped)


def _on_whitened(filters: np.ndarray, covariance: np.ndarray, shrinkage: float) -> np.ndarray:
    """The filters that do to whitened signals what these do to plain ones. A whitener's inverse is Aᵀ · R."""
    n = len(covariance)
    whitener, turned, inverse, result = zeros(n, n), zeros(n, n), zeros(n, n), zeros(*filters.shape)
    find_whitener(pad(covariance), shrinkage, whitener, zeros(SCRATCH, n, n))
    shrunk = covariance * (1.0 - shrinkage)
    np.fill_diagonal(shrunk, covariance.diagonal())
    transpose(whitener, turned)
    product(turned, pad(shrunk), inverse)
    product(inverse, pad(filters), result)
    return result[:, : filters.shape[1]]
