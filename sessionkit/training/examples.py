"""What training keeps of each trial: covariances of the online stages' signals, run causally over whole runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.decoding.adaptation.recentring import Recentring
from sessionkit.decoding.model import Adaptation, Grid, Preprocessing
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.stages import tiles
from sessionkit.recording import Recording
from sessionkit.trials.cutting import MAX_LOST_SHARE, Trial
from sessionkit.trials.scoring import scored_span_s

CLICK_STEP_S = 0.125
"""Between the moments at which cross-validation looks for a click. It must not step over a brief rebound."""
_STEP_S = 0.5
_REACTION_S = 0.25
_OUTLIER_RATE_HZ = 100.0
_ARTIFACT_RATIO = 3.0


@dataclass(frozen=True, eq=False)
class Example:
    epoch: np.ndarray
    """Bands × signals × signals, over `epoch_s`."""
    windows: np.ndarray
    """Moments × bands × signals × signals: a feature is ln(wᵀ · C · w) of these."""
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


@dataclass(frozen=True, eq=False)
class Filtered:
    """A run after the engine's first stage."""

    bands: np.ndarray
    """Bands × samples × signals, in µV."""
    activity: np.ndarray
    broken: np.ndarray

    @classmethod
    def of(cls, run: Recording, preprocessing: Preprocessing, pipeline: Pipeline) -> "Filtered":
        hop, signals, channels = (
            Grid.of(pipeline, preprocessing.rate_hz).hop,
            len(preprocessing.signals),
            len(preprocessing.channels),
        )
        hops = len(run.samples) // hop
        whole = cls(
            np.empty((len(preprocessing.bands), hops * hop, signals)),
            np.empty((hops, channels)),
            np.empty(hops),
        )
        first = 0
        for tile in tiles(preprocessing, pipeline, run.layout, run.samples):
            end = first + len(tile.activity)
            for band, values in zip(whole.bands, tile.bands, strict=True):
                band[first * hop : end * hop] = values[:, :signals]
            whole.activity[first:end], whole.broken[first:end] = (
                tile.activity[:, :channels],
                tile.broken.max(axis=1),
            )
            first = end
        return whole

    def typical(self, grid: Grid) -> Adaptation:
        """The run's mean covariance and activity, with artifacts scaled down as re-centring does."""
        hops = grid.hops(1.0)
        count = len(self.activity) // hops
        seconds = self.bands[:, : count * hops * grid.hop].reshape(
            len(self.bands), count, hops * grid.hop, -1
        )
        power = np.einsum("bstc,bstc->bsc", seconds, seconds)
        excess = (power / np.maximum(np.median(power, axis=1, keepdims=True), 1e-30)).mean(axis=2)
        weights = np.minimum(1.0, _ARTIFACT_RATIO / np.maximum(excess, 1e-30)) ** 2
        calm = (seconds * np.sqrt(weights)[:, :, None, None]).reshape(len(seconds), -1, seconds.shape[-1])
        activity = self.activity[: count * hops].reshape(count, hops, -1).mean(axis=1) / grid.hop
        return Adaptation(calm.transpose(0, 2, 1) @ calm / calm.shape[1], np.median(activity, axis=0), 0.0)

    def recentred(
        self, preprocessing: Preprocessing, pipeline: Pipeline, start: Adaptation
    ) -> tuple[np.ndarray, Adaptation]:
        """The bands as the engine would have whitened them, and the state that it would have ended in."""
        grid, signals = Grid.of(pipeline, preprocessing.rate_hz), len(preprocessing.signals)
        recentring = Recentring(
            preprocessing, pipeline, np.array([np.eye(signals)] * len(self.bands)), start, []
        )
        white, period = np.empty_like(self.bands), grid.hops(1.0)
        for first in range(0, len(self.activity), period):
            end = min(first + period, len(self.activity))
            rows = slice(first * grid.hop, end * grid.hop)
            for out, band, whitener in zip(white, self.bands, recentring.current, strict=True):
                np.matmul(band[rows], whitener[:, :signals], out=out[rows])
            recentring.observe(list(self.bands), self.activity, first, end)
        return white, recentring.state


def cut_examples(
    filtered: Filtered, normalised: np.ndarray, trials: Sequence[Trial], pipeline: Pipeline, grid: Grid
) -> list[Example]:
    """`normalised` is `filtered.bands` scaled or re-centred. The trials lie within the run."""
    rate, hop, length = grid.rate_hz, grid.hop, normalised.shape[1]
    window, times = grid.hops(pipeline.signal.window_s) * hop, np.array(moments(pipeline))
    before, after = (round(seconds * rate) for seconds in needed_window_s(pipeline))
    epoch_first, epoch_end = (round(seconds * rate) for seconds in pipeline.training.epoch_s)
    stride = max(1, int(rate / _OUTLIER_RATE_HZ))

    def covariance(first: int, end: int) -> np.ndarray:
        part = normalised[:, max(first, 0) : max(end, 1)]
        return part.transpose(0, 2, 1) @ part / part.shape[1]

    examples = []
    for trial in trials:
        cue, lasts = trial.sample, max(trial.span + round(_REACTION_S * rate), epoch_first + window // 4)
        ends = np.minimum(np.round((cue + times * rate) / hop).astype(int) * hop, length)
        rows = np.minimum(np.arange(cue + before, cue + after, stride), length - 1)
        broken = filtered.broken[(cue + before) // hop : (cue + after) // hop].sum()
        examples.append(
            Example(
                covariance(cue + epoch_first, cue + min(epoch_end, lasts)),
                np.array([covariance(end - window, end) for end in ends]),
                times * rate <= lasts,
                filtered.bands[:, rows].sum(axis=0).T.astype(np.float32),
                bool(broken > MAX_LOST_SHARE * (after - before)),
            )
        )
    return examples
