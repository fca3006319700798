"""What training keeps of each trial: covariances of the online stages' signals, run causally over whole runs.

A run passes through a second at a time, so a long one needs no more memory than its examples.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sessionkit.decoding.adaptation.recentring import Recentring
from sessionkit.decoding.model import Adaptation, Grid, InitialState, Preprocessing
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.stages import tiles
from sessionkit.recording import Recording
from sessionkit.training.methods.csp import triangles
from sessionkit.trials.cutting import MAX_LOST_SHARE, Trial
from sessionkit.trials.scoring import scored_span_s

CLICK_STEP_S = 0.125
"""Between the moments at which cross-validation looks for a click. It must not step over a brief rebound."""
_STEP_S = 0.5
_REACTION_S = 0.25
_OUTLIER_RATE_HZ = 100.0
_ARTIFACT_RATIO = 3.0
_TYPICAL_S = 900
"""Of a longer run, so much of its beginning says what is typical."""


@dataclass(frozen=True, eq=False)
class Example:
    epoch: np.ndarray
    """Bands × signals × signals, over `epoch_s`."""
    windows: np.ndarray
    """Bands × moments × the `triangles` of covariances: a feature is ln(wᵀ · C · w) of these."""
    valid: np.ndarray
    """For each moment, whether it comes before the next cue."""
    wave: np.ndarray
    """Signals × samples in µV, all bands summed, for the outlier rules."""
    broken: bool


def scored_moments(pipeline: Pipeline) -> list[float]:
    """The times after the cue that stand for a trial's decisions in cross-validation."""
    first_s, last_s = scored_span_s(pipeline)
    step_s, skipped = (CLICK_STEP_S, 1) if pipeline.kind.clicks else (_STEP_S, 0)
    return np.arange(first_s, last_s + 1e-9, step_s)[skipped:].tolist()


def moments(pipeline: Pipeline) -> tuple[float, ...]:
    """The times after the cue at which windows end."""
    return tuple(sorted({*pipeline.training.feature_times_s, *scored_moments(pipeline)}))


def needed_window_s(pipeline: Pipeline) -> tuple[float, float]:
    times, (first, end) = pipeline.training.feature_times_s, pipeline.training.epoch_s
    return min(first, min(times) - pipeline.signal.window_s), max(end, *times)


class _Piece(NamedTuple):
    """Hops within one second of a run, after the engine's first stage. The next piece may overwrite them."""

    first: int
    """The index of its first sample."""
    bands: np.ndarray
    """Bands × samples × signals in µV, padded as the kernels have them."""
    activity: np.ndarray
    broken: np.ndarray


def _pieces(run: Recording, preprocessing: Preprocessing, pipeline: Pipeline) -> Iterator[_Piece]:
    grid, done = Grid.of(pipeline, preprocessing.rate_hz), 0
    period, hop, channels = grid.hops(1.0), grid.hop, len(preprocessing.channels)
    for tile in tiles(preprocessing, pipeline, run.layout, run.samples, run.seams):
        count = len(tile.activity)
        for first, end in pairwise([0, *range(period - done % period, count, period), count]):
            bands = tile.bands[:, first * hop : end * hop]
            yield _Piece(
                (done + first) * hop, bands, tile.activity[first:end, :channels], tile.broken[first:end]
            )
        done += count


def _products(bands: np.ndarray, signals: int) -> np.ndarray:
    return (bands.swapaxes(1, 2) @ bands)[:, :signals, :signals]


def typical_state(run: Recording, preprocessing: Preprocessing, pipeline: Pipeline) -> Adaptation:
    """The run's mean covariance and activity, with artifacts scaled down as re-centring does."""
    grid, signals = Grid.of(pipeline, preprocessing.rate_hz), len(preprocessing.signals)
    second = grid.hops(1.0) * grid.hop
    count = min(run.length // second, _TYPICAL_S)
    covariances = np.zeros((count, len(preprocessing.bands), signals, signals))
    activities = np.zeros((count, len(preprocessing.channels)))
    for piece in _pieces(replace(run, samples=run.samples[: count * second]), preprocessing, pipeline):
        covariances[piece.first // second] += _products(piece.bands, signals) / second
        activities[piece.first // second] += piece.activity.sum(axis=0) / second
    power = np.einsum("sbcc->sbc", covariances)
    excess = (power / np.maximum(np.median(power, axis=0), 1e-30)).mean(axis=2)
    weights = np.minimum(1.0, _ARTIFACT_RATIO / np.maximum(excess, 1e-30)) ** 2
    return Adaptation(
        np.einsum("sb,sbij->bij", weights, covariances) / count, np.median(activities, axis=0), 0.0
    )


def examples_of(
    run: Recording,
    trials: Sequence[Trial],
    preprocessing: Preprocessing,
    pipeline: Pipeline,
    start: InitialState,
) -> tuple[list[Example], Adaptation]:
    """The trials as the engine would have scaled or re-centred them, and the state that it would have ended in.

    The trials are in order, and lie within the run.
    """
    assert start.adaptation is not None
    grid, signals = Grid.of(pipeline, preprocessing.rate_hz), len(preprocessing.signals)
    unchanged = np.array([np.eye(signals)] * len(preprocessing.bands))
    recentring = None
    if pipeline.adaptation.recentre:
        recentring = Recentring(preprocessing, pipeline, unchanged, start.adaptation, [])
    scales = np.sqrt(np.maximum(start.rest.variance, 1e-12))[:, None]
    scaling = unchanged / scales if pipeline.signal.rest_scaling else unchanged
    waiting = deque(_Cut(trial, pipeline, grid, run.length // grid.hop * grid.hop) for trial in trials)
    examples = []
    for piece in _pieces(run, preprocessing, pipeline):
        end = piece.first + len(piece.bands[0])
        for cut in waiting:
            if cut.first >= end:
                break
            cut.take(piece, np.array(recentring.current)[..., :signals] if recentring else scaling)
        while waiting and waiting[0].end <= end:
            examples.append(waiting.popleft().example())
        if recentring:
            recentring.observe(piece.bands, piece.activity, 0, len(piece.activity))
    return examples, recentring.state if recentring else start.adaptation


class _Cut:
    """Gathers one trial's `Example` from the pieces of its run, which has `length` samples."""

    def __init__(self, trial: Trial, pipeline: Pipeline, grid: Grid, length: int) -> None:
        rate, hop, cue = grid.rate_hz, grid.hop, trial.sample
        window, times = grid.hops(pipeline.signal.window_s) * hop, np.array(moments(pipeline))
        before, after = (round(seconds * rate) for seconds in needed_window_s(pipeline))
        epoch_first, epoch_end = (round(seconds * rate) for seconds in pipeline.training.epoch_s)
        lasts = max(trial.span + round(_REACTION_S * rate), epoch_first + window // 4)
        lasts = min(lasts, trial.piece[1] - cue)
        ends = np.minimum(np.round((cue + times * rate) / hop).astype(int) * hop, min(length, trial.piece[1]))
        # A window that just reaches over the seam before the trial is moved inside.
        ends = np.maximum(ends, trial.piece[0] + window)
        spans = [(cue + epoch_first, cue + min(epoch_end, lasts)), *((end - window, end) for end in ends)]
        self._spans = np.clip(spans, (0, 1), (length - 1, length))
        self._edges = np.unique(self._spans).tolist()
        self._rows = np.arange(cue + before, cue + after, max(1, int(rate / _OUTLIER_RATE_HZ))).clip(
            0, length - 1
        )
        self._hops, self._hop = range((cue + before) // hop, (cue + after) // hop), hop
        self._valid = (times * rate <= lasts) & (cue + times * rate - window + hop > trial.piece[0])
        self._most_broken = MAX_LOST_SHARE * (after - before)
        # As far from every cue alike, so that trials begin and end in their order.
        self.first = cue + round(min(before / rate, times[0] - window / rate) * rate) - 2 * hop
        self.end = min(cue + max(after, round(times[-1] * rate)) + hop, length)
        self._sums: np.ndarray | float = 0.0
        self._wave: list[np.ndarray] = []
        self._broken = 0.0

    def take(self, piece: _Piece, normalising: np.ndarray) -> None:
        """`normalising` is bands × signals × signals. Windows overlap, so products are taken between their edges."""
        first, end, signals = piece.first, piece.first + len(piece.bands[0]), normalising.shape[1]
        if edges := [(max(a, first), min(b, end)) for a, b in pairwise(self._edges) if a < end and b > first]:
            plain = np.array([_products(piece.bands[:, a - first : b - first], signals) for a, b in edges])
            starts = np.array(edges)[:, 0]
            within = (self._spans[:, :1] <= starts) & (starts < self._spans[:, 1:])
            products = normalising.swapaxes(1, 2) @ plain @ normalising
            self._sums += np.tensordot(within.astype(float), products, axes=1)
        rows = self._rows[(self._rows >= first) & (self._rows < end)] - first
        self._wave.append(piece.bands[:, rows, :signals].sum(axis=0).astype(np.float32))
        done = first // self._hop
        own = slice(max(self._hops.start - done, 0), max(self._hops.stop - done, 0))
        self._broken += piece.broken[own].max(axis=1).sum()

    def example(self) -> Example:
        covariances = self._sums / np.maximum(np.diff(self._spans), 1)[..., None, None]
        windows = triangles(covariances[1:].swapaxes(0, 1))
        wave = np.concatenate(self._wave).T
        return Example(covariances[0].copy(), windows, self._valid, wave, self._broken > self._most_broken)
