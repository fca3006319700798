"""The statistics of a rest run, taken through the engine's own stages and blind to the run's artifacts."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from sessionkit.decoding.model import Preprocessing, RestStatistics
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.stages import GuardFilters, tiles
from sessionkit.errors import SessionkitError
from sessionkit.quality import TRAINING_LIMITS
from sessionkit.recording import Recording
from sessionkit.trials.dead_signal import dead_samples

MIN_REST_S = 5.0
_MAX_REST_S = 300.0
_ARTIFACT_RATIO = 6.0
_BLINK_RATIO, _LEAST_BLINK_SPREAD = 5.0, 0.9
_PREDICTOR_SECONDS = 40


def fit_rest(
    preprocessing: Preprocessing, pipeline: Pipeline, run: Recording, most_s: float = _MAX_REST_S
) -> RestStatistics:
    second, order = round(preprocessing.rate_hz), pipeline.guard.ar_order
    if run.length < MIN_REST_S * second:
        raise SessionkitError(
            f"A rest run needs at least {MIN_REST_S:g} s. Record one: sessionkit record rest"
        )
    layout, samples = run.layout, run.samples[: int(most_s * second)]
    dead = dead_samples(run)
    channels, signals = len(preprocessing.channels), len(preprocessing.signals)
    guard: GuardFilters | None = None
    squares, done = np.zeros((len(samples) // second + 1, len(preprocessing.bands), signals)), 0
    levels, blinks = [], []
    for tile in tiles(preprocessing, pipeline, layout, samples, run.seams):
        guard = guard or GuardFilters(preprocessing, order, len(tile.clean))
        level, blink = guard.run(tile.clean)
        starts = np.flatnonzero((done + np.arange(len(tile.clean))) % second == 0)
        for first, end in pairwise([0, *starts, len(tile.clean)]):
            part = tile.bands[:, first:end, :signals]
            squares[(done + first) // second] += np.einsum("btc,btc->bc", part, part)
        done += len(tile.clean)
        levels.append(level[order:, :channels].copy())
        blinks.append(blink[:, 0] ** 2)

    def live(windows: np.ndarray, size: int) -> np.ndarray:
        """Those without dropouts. They begin after the first second, which holds the filters' onset."""
        alive = ~_windows(dead[second:], size)[: len(windows)].any(axis=1)
        return windows[alive] if alive.any() else windows

    variance = _calm_mean(live(squares[1 : done // second] / second, second))
    seconds = live(_windows(np.concatenate(levels)[second:], second), second)
    fitted = [_fit_predictor(np.ascontiguousarray(seconds[:, :, c]), order) for c in range(channels)]
    window = min(max(1, round(pipeline.guard.rms_window_s * preprocessing.rate_hz)), second)
    blink_level = _blink_level(live(_windows(np.concatenate(blinks)[second:], window), window).mean(axis=1))
    return RestStatistics(
        variance, np.array([a for a, _ in fitted]).T.copy(), np.array([p for _, p in fitted]), blink_level
    )


def patched(rest: RestStatistics, fallback: RestStatistics) -> tuple[RestStatistics, list[int]]:
    """`rest`, but with `fallback`'s values for signals that were flat or weak in it; and which those were.

    Scaling by such a channel's variance would blow it up the moment that it came back.
    """
    ratio = rest.variance / np.maximum(fallback.variance, np.finfo(float).tiny)
    typical = float(np.median(ratio))
    words = TRAINING_LIMITS.verdicts(rest.variance, typical * fallback.variance)
    bad = np.isin(words, ("flat", "weak")).any(axis=0) | (typical < 1e-14)
    if bad.all():
        return fallback, list(range(bad.size))
    variance = np.where(bad, fallback.variance * typical, rest.variance)
    return replace(rest, variance=variance), np.flatnonzero(bad).tolist()


def _windows(values: np.ndarray, size: int) -> np.ndarray:
    return values[: len(values) // size * size].reshape(-1, size, *values.shape[1:])


def _calm_mean(powers: np.ndarray) -> np.ndarray:
    """The mean along the first axis, without what is far over the median."""
    calm = powers <= _ARTIFACT_RATIO * np.median(powers, axis=0)
    return (powers * calm).sum(axis=0) / calm.sum(axis=0)


def _fit_predictor(seconds: np.ndarray, order: int) -> tuple[np.ndarray, float]:
    """Least squares on the calmer seconds of one channel, and the mean square of the error."""
    roughness = np.square(np.diff(seconds, axis=1)).mean(axis=1)
    calm = seconds[roughness <= 2.0 * np.median(roughness)]
    calm = calm[:: -(-len(calm) // _PREDICTOR_SECONDS)]
    lagged = np.lib.stride_tricks.sliding_window_view(calm, order + 1, axis=1)[:, :, ::-1].reshape(
        -1, order + 1
    )
    products = lagged.T @ lagged
    ridge = 1e-10 * products[0, 0] + 1e-30
    coefficients = np.linalg.solve(products[1:, 1:] + ridge * np.eye(order), products[1:, 0])
    return coefficients, float(np.square(lagged[:, 0] - lagged[:, 1:] @ coefficients).mean())


def _blink_level(powers: np.ndarray) -> np.ndarray:
    """Mean and SD without the rest run's own blinks, which would hide all later ones.

    Power over so short a window has a long tail even without blinks. Cutting it off must not shrink the SD.
    """
    calm = powers[powers <= _BLINK_RATIO * np.median(powers)]
    return np.array([calm.mean(), max(calm.std(), _LEAST_BLINK_SPREAD * calm.mean())])
