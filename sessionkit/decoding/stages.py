"""The engine's stages from samples to probabilities, in the order in which a tile of samples passes through them.

Each holds its buffers and its state, and calls the arithmetic in `kernels`. Training runs the first stage too.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sessionkit.channels import Layout, describe
from sessionkit.decoding.adaptation.whitening import TINY
from sessionkit.decoding.kernels.arithmetic import product
from sessionkit.decoding.kernels.classifier import hop_power, take_log_power, take_softmax, window_mean
from sessionkit.decoding.kernels.guard import (
    hold_blocks,
    judge_blinks,
    judge_deviation,
    judge_eyes,
    judge_signal,
)
from sessionkit.decoding.kernels.preprocessing import clean_channels, pick_channels, run_filter
from sessionkit.decoding.kernels.simd import pad, padded, zeros
from sessionkit.decoding.model import Grid, Model, Preprocessing, RestStatistics
from sessionkit.decoding.pipeline import Pipeline

_TILE_VALUES = 32_768
_FLAT_S = 0.5
_MOST_EOG = 16


class Tile(NamedTuple):
    """A whole number of hops on their way through the stages. The next tile overwrites the arrays."""

    clean: np.ndarray
    """Samples × channels, without the starting offset and without jumps."""
    signals: np.ndarray
    bands: np.ndarray
    """Bands × samples × signals."""
    activity: np.ndarray
    """Hops × channels: the sum of squared steps from sample to sample."""
    broken: np.ndarray
    """Hops × channels: how many samples were not numbers, or jumped."""


class PreprocessingStage:
    """Picks and cleans the channels, derives the signals from them, and band-passes those."""

    def __init__(
        self,
        preprocessing: Preprocessing,
        layout: Layout,
        hop: int,
        max_step_uv: float,
        seams: Iterable[int] = (),
    ) -> None:
        self.seams = deque(seams)
        """The samples still to come at which the band-passes start afresh, as they do at the start of a run."""
        self._done = 0
        self._shift: np.ndarray | None = None
        self._origin: np.ndarray | None = None
        self._columns = preprocessing.columns_in(layout)
        self._hop, self._max_step = hop, float(max_step_uv)
        channels, signals = len(preprocessing.channels), len(preprocessing.signals)
        hops = max(1, _TILE_VALUES // max(channels, 16) // hop)
        self.tile_samples = hops * hop
        self._sos = [np.array(sos) for sos in preprocessing.bands]
        self._derivation = None if preprocessing.derivation is None else pad(preprocessing.derivation)
        self._started = False
        self._last_and_level = zeros(2, channels)
        self._band_states = [zeros(len(sos), 2, signals) for sos in self._sos]
        self._clean = zeros(self.tile_samples, channels)
        self._signals = self._clean if preprocessing.derivation is None else zeros(self.tile_samples, signals)
        self._bands = zeros(len(self._sos), self.tile_samples, signals)
        self._activity, self._broken = zeros(hops, channels), zeros(hops, channels)

    def run(self, values: np.ndarray) -> Tile:
        """`values` are whole hops, at most `tile_samples`."""
        count, hops = len(values), len(values) // self._hop
        bands = self._bands[:, :count]
        tile = Tile(
            self._clean[:count], self._signals[:count], bands, self._activity[:hops], self._broken[:hops]
        )
        # Another layout or a read-only array would have numba compile the kernel again, mid-run.
        if not (values.flags.carray and values.dtype in (np.float32, np.float64)):
            values = np.array(values, np.float32 if values.dtype == np.float32 else np.float64, order="C")
        pick_channels(values, self._columns, tile.clean)
        if count and not self._started:
            self._last_and_level[0], self._started = tile.clean[0], True
        seams = []
        while self.seams and self.seams[0] < self._done + count:
            seams.append(max(self.seams.popleft() - self._done, 0))
        self._done += count
        before = self._last_and_level[1].copy() if seams else None
        clean_channels(
            tile.clean, self._hop, self._max_step, self._last_and_level, tile.activity, tile.broken
        )
        if seams or self._shift is not None:
            self._join(tile.clean, sorted(set(seams)), before)
        if self._derivation is not None:
            product(tile.clean, self._derivation, tile.signals)
        for first, end in pairwise(sorted({0, *seams, count})):
            if first in seams:
                self._origin, self._band_states = (
                    tile.signals[first].copy(),
                    list(map(np.zeros_like, self._band_states)),
                )
            signals = (
                tile.signals[first:end] if self._origin is None else tile.signals[first:end] - self._origin
            )
            for sos, state, out in zip(self._sos, self._band_states, bands, strict=True):
                run_filter(signals, sos, state, out[first:end])
        return tile

    def _join(self, clean: np.ndarray, seams: list[int], before: np.ndarray | None) -> None:
        """Take out the step at each seam, which the guard would take for an artifact."""
        steps = {at: clean[at] - (clean[at - 1] if at else before) for at in seams}
        self._shift = np.zeros(clean.shape[1]) if self._shift is None else self._shift
        for first, end in pairwise(sorted({0, *seams, len(clean)})):
            self._shift = self._shift + steps.get(first, 0.0)
            clean[first:end] -= self._shift


def tiles(
    preprocessing: Preprocessing,
    pipeline: Pipeline,
    layout: Layout,
    samples: np.ndarray,
    seams: Iterable[int] = (),
) -> Iterator[Tile]:
    """A whole run through the first stage."""
    hop = Grid.of(pipeline, preprocessing.rate_hz).hop
    stage, whole = (
        PreprocessingStage(preprocessing, layout, hop, pipeline.signal.max_step_uv, seams),
        len(samples) // hop * hop,
    )
    for first in range(0, whole, stage.tile_samples):
        yield stage.run(samples[first : min(first + stage.tile_samples, whole)])


class GuardFilters:
    """The two signals that the guard judges. Fitting it on a rest run uses the same ones."""

    def __init__(self, preprocessing: Preprocessing, order: int, tile_samples: int) -> None:
        channels = len(preprocessing.channels)
        self._order, self._channel = order, preprocessing.blink_channel
        self._high_pass, self._blink_band = (
            np.array(preprocessing.high_pass),
            np.array(preprocessing.blink_band),
        )
        self._high_state, self._blink_state = (
            zeros(len(preprocessing.high_pass), 2, channels),
            zeros(len(preprocessing.blink_band), 2, 1),
        )
        self._level, self._count = zeros(order + tile_samples, channels), 0
        self._blink_in, self._blink_out = zeros(tile_samples, 1), zeros(tile_samples, 1)

    def run(self, clean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The high-passed channels, after `order` earlier samples; and the blink band, in column 0."""
        order, count = self._order, len(clean)
        self._level[:order] = self._level[self._count : self._count + order]
        self._count = count
        run_filter(clean, self._high_pass, self._high_state, self._level[order : order + count])
        if self._channel >= 0:
            self._blink_in[:count, 0] = clean[:, self._channel]
            run_filter(self._blink_in[:count], self._blink_band, self._blink_state, self._blink_out)
        return self._level[: order + count], self._blink_out[:count]


class EyeStage:
    """Tells when an EOG channel's amplitude in the blink band is over `guard.eog_uv`."""

    def __init__(self, preprocessing: Preprocessing, pipeline: Pipeline, layout: Layout) -> None:
        self._columns, grid = layout.of_kind("eog")[:_MOST_EOG], Grid.of(pipeline, preprocessing.rate_hz)
        names, settings = tuple(map(str, self._columns)), pipeline.guard
        eyes = replace(
            preprocessing,
            channels=names,
            signals=names,
            derivation=None,
            bands=preprocessing.blink_band[None],
        )
        self.stage = PreprocessingStage(
            eyes, describe(layout.rate_hz, names), grid.hop, pipeline.signal.max_step_uv
        )
        self._hop, self._limit, self._patience = (
            grid.hop,
            settings.eog_uv * settings.eog_uv,
            grid.hops(settings.patience_s),
        )
        self._ring, self._usual = (
            np.zeros((grid.hops(settings.rms_window_s), len(names))),
            np.zeros(len(names)),
        )
        self._done = 0

    def run(self, values: np.ndarray) -> np.ndarray:
        """The `Block` bits of each hop, from all channels of a tile's samples."""
        (band,), bits = (
            self.stage.run(values[:, self._columns]).bands,
            np.zeros(len(values) // self._hop, np.uint8),
        )
        judge_eyes(band, self._hop, self._limit, self._ring, self._usual, self._done, self._patience, bits)
        self._done += len(bits)
        return bits


class GuardStage:
    """Blocks commands during a blink, a deviation from rest, or a broken signal."""

    def __init__(
        self,
        preprocessing: Preprocessing,
        pipeline: Pipeline,
        rest: RestStatistics,
        tile_samples: int,
        ignored: list[int],
    ) -> None:
        self._settings, self._grid = pipeline.guard, Grid.of(pipeline, preprocessing.rate_hz)
        grid, channels = self._grid, len(preprocessing.channels)
        self._filters = GuardFilters(preprocessing, len(rest.predictor), tile_samples)
        self._watched = np.array([c for c in range(channels) if c not in ignored], dtype=np.int64)
        self._blink_channel = preprocessing.blink_channel
        self._watch_blinks = preprocessing.blink_channel in self._watched
        self._predictor = pad(rest.predictor)
        self._errors = zeros(tile_samples // grid.hop, channels)
        self._error_ring = zeros(grid.hops(self._settings.rms_window_s), channels)
        self._error_levels = pad(np.array([rest.error_power, rest.error_power, np.zeros(channels)]))
        self._blink_ring = np.zeros(len(self._error_ring))
        self._blink_levels = np.array([rest.blink[0], rest.blink[0], 0.0])
        self._blink_spread = float(rest.blink[1] / max(rest.blink[0], TINY))
        self._still_and_age = np.zeros((2, channels), dtype=np.int64)
        self._holds = np.zeros(3, dtype=np.int64)
        self._hold = grid.hops(pipeline.signal.window_s)
        self._patience, self._flat = grid.hops(self._settings.patience_s), grid.hops(_FLAT_S)
        self._follow = 1.0 / grid.hops(self._settings.follow_s)
        self._done = 0

    def run(self, tile: Tile, eyes: np.ndarray | None) -> np.ndarray:
        """The `Block` bits of each hop, with those of the `EyeStage`.

        A broken signal blocks even where the guard is switched off.
        """
        bits, settings, hop = np.zeros(len(tile.activity), dtype=np.uint8), self._settings, self._grid.hop
        judge_signal(
            tile.activity, tile.broken, self._watched, self._flat, self._patience, self._still_and_age, bits
        )
        if settings.enabled:
            level, blink = self._filters.run(tile.clean)
            pace = (self._done, self._follow, self._patience)
            judge_deviation(
                level, hop, self._predictor, self._watched, settings.deviation_sd * settings.deviation_sd,
                tile.activity, self._errors, self._error_ring, self._error_levels, pace, bits,
            )  # fmt: skip
            if self._watch_blinks:
                limit = 1.0 + settings.blink_sd * self._blink_spread
                moved = tile.activity[:, self._blink_channel] > 0.0
                judge_blinks(blink, moved, hop, limit, self._blink_ring, self._blink_levels, pace, bits)
        if eyes is not None:
            bits |= eyes
        hold_blocks(bits, self._hold, self._holds)
        self._done += len(bits)
        return bits


class Smoothing:
    """Fills in the decisions' `probabilities`, and `smoothed`, their running mean."""

    def __init__(self, model: Model, tile_hops: int) -> None:
        self._classes, self._done = len(model.classes), 0
        self._smoothed = zeros(tile_hops, self._classes)
        self._ring = zeros(model.grid.hops(model.pipeline.decision.smoothing_s), self._classes)

    def run(self, probabilities: np.ndarray, decisions: np.ndarray) -> None:
        window_mean(probabilities, self._ring, self._done, self._smoothed)
        decisions["probabilities"] = probabilities[:, : self._classes]
        decisions["smoothed"] = self._smoothed[: len(decisions), : self._classes]
        self._done += len(decisions)


class ClassifierStage:
    """Turns band-passed signals into class probabilities, by spatial filters, log power and a linear classifier."""

    def __init__(self, model: Model, tile_hops: int) -> None:
        grid = model.grid
        self._hop, self._classes = grid.hop, len(model.classes)
        self._bands, _, self._filters = model.filters.shape
        self._width = padded(self._filters)
        self.take_weights(model.weights, model.bias)
        self._power = zeros(tile_hops, len(self._weights))
        self._features = zeros(tile_hops, len(self._weights))
        self._power_ring = zeros(grid.hops(model.pipeline.signal.window_s), len(self._weights))
        self._probabilities, self._smoothing = zeros(tile_hops, self._classes), Smoothing(model, tile_hops)
        self._done = 0

    def take_weights(self, weights: np.ndarray, bias: np.ndarray) -> None:
        spaced = zeros(self._bands, self._width, self._classes)
        spaced[:, : self._filters, : self._classes] = weights.reshape(self._bands, self._filters, -1)
        self._weights, self._bias = spaced.reshape(self._bands * self._width, -1), np.array(bias)

    def measure(self, bands: np.ndarray, filters: list[np.ndarray], first: int, end: int) -> None:
        """Take the power of the tile's hops from `first` to `end` through these filters."""
        for index, (band, matrix) in enumerate(zip(bands, filters, strict=True)):
            hop_power(band, matrix, self._hop, first, end, self._power, index * self._width)

    def classify(self, decisions: np.ndarray) -> None:
        """Fill in `probabilities`, `smoothed` and the linear `control` for the hops measured."""
        count, classes = len(decisions), self._classes
        features, probabilities = self._features[:count], self._probabilities[:count]
        window_mean(self._power[:count], self._power_ring, self._done, features)
        take_log_power(features, self._hop)
        product(features, self._weights, probabilities)
        probabilities[:, :classes] += self._bias
        if classes == 2:
            decisions["control"] = probabilities[:, 0] - probabilities[:, 1]
        take_softmax(probabilities, classes)
        self._smoothing.run(probabilities, decisions)
        self._done += count

    def features(self, count: int) -> np.ndarray:
        """A copy of the last tile's features, hops × features."""
        spaced = self._features[:count].reshape(count, self._bands, self._width)
        return np.array(spaced[:, :, : self._filters]).reshape(count, self._bands * self._filters)
