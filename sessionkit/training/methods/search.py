"""The brain switch's search for the band and the moment that tell its two classes apart best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sessionkit.decoding.design import band_passes
from sessionkit.decoding.kernels.classifier import POWER_FLOOR
from sessionkit.decoding.model import Preprocessing
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.provenance import SearchNote
from sessionkit.decoding.stages import tiles
from sessionkit.errors import SessionkitError, warn
from sessionkit.recording import Recording
from sessionkit.training.methods.folds import folds_testing, stratified_folds
from sessionkit.trials.cutting import Trial

_MAX_BANDS = 200
_NESTED_REPEATS = 3
_SLACK_S = 0.1
Runs = Sequence[tuple[Recording, Sequence[Trial]]]


@dataclass(frozen=True, eq=False)
class Search:
    bands_hz: np.ndarray
    """Bands × 2."""
    ends_s: np.ndarray
    """When each segment ends, from the cue."""
    accuracy: np.ndarray
    """Bands × segments, cross-validated."""
    best: tuple[int, int]
    nested: np.ndarray
    """For each scored trial, how often it was right with the search inside the folds. The best of hundreds of
    cells flatters itself, and this does not."""
    labels: np.ndarray
    """Those trials' class indices."""

    @property
    def nested_accuracy(self) -> float:
        return float(np.mean([self.nested[self.labels == label].mean() for label in np.unique(self.labels)]))

    def note(self) -> SearchNote:
        return SearchNote(
            bands_hz=self.bands_hz.tolist(),
            ends_s=self.ends_s.tolist(),
            accuracy=self.accuracy.tolist(),
            best=list(self.best),
            nested_accuracy=self.nested_accuracy,
        )

    def applied_to(self, pipeline: Pipeline) -> Pipeline:
        band, segment = self.best
        return pipeline.changed(
            {
                "signal.bands_hz": [self.bands_hz[band].tolist()],
                "training.feature_times_s": [float(self.ends_s[segment])],
                "training.epoch_s": [pipeline.training.epoch_s[0], float(self.ends_s[-1])],
            }
        )


def search_cells(
    runs: Runs,
    preprocessing: Preprocessing,
    first_class: str,
    pipeline: Pipeline,
    tested: np.ndarray | None = None,
) -> Search:
    """Try every band and segment on these runs' trials, with Fisher's discriminant on log band power.

    `tested` says which of the trials the nested accuracy is of, if not of all.
    """
    runs = [(run, trials) for run, trials in runs if trials]
    labels = np.array([trial.label == first_class for _, trials in runs for trial in trials])
    spans_s = np.array([trial.span / run.rate for run, trials in runs for trial in trials])
    lasting_s = float(min(np.median(spans_s[labels]), np.median(spans_s[~labels])))
    bands_hz, ends_s = _grid(pipeline, preprocessing.rate_hz, lasting_s)
    powers = np.stack(
        [_band_powers(runs, preprocessing, band, ends_s, pipeline) for band in bands_hz], axis=1
    )
    cells = np.log(powers.reshape(len(powers), -1) + POWER_FLOOR)
    accuracy, best = _best_cell(cells, labels, pipeline)
    nested, tested = np.zeros(len(labels)), np.ones(len(labels), bool) if tested is None else tested
    for seen, unseen in folds_testing(labels, tested, pipeline.training.folds, _NESTED_REPEATS):
        cell = _best_cell(cells[seen], labels[seen], pipeline)[1]
        nested[unseen] += _hits(cells[:, [cell]], labels, seen, unseen)[:, 0]
    by_band = accuracy.reshape(len(bands_hz), -1)
    return Search(
        bands_hz,
        ends_s,
        by_band,
        divmod(best, len(ends_s)),
        nested[tested] / _NESTED_REPEATS,
        1 - labels[tested],
    )


def _grid(pipeline: Pipeline, rate_hz: float, lasting_s: float) -> tuple[np.ndarray, np.ndarray]:
    """The bands, and the ends of those segments that are over before the next cue."""
    settings, window_s, (first_s, last_s) = (
        pipeline.search,
        pipeline.signal.window_s,
        pipeline.training.epoch_s,
    )
    top = min(settings.range_hz[1], 0.49 * rate_hz) - settings.width_hz
    lows = np.arange(settings.range_hz[0], top + 1e-9, settings.step_hz)
    if not 0 < len(lows) <= _MAX_BANDS:
        raise SessionkitError(
            f"The search takes 1 to {_MAX_BANDS} bands, not {len(lows)}. Check range_hz and step_hz."
        )
    window_s = max(window_s, 1 / rate_hz)
    ends_s = np.arange(first_s + window_s, min(last_s, lasting_s + _SLACK_S) + 1e-9, window_s)
    if not len(ends_s):
        raise SessionkitError(
            f"No segment of {window_s:g} s fits into epoch_s, as one class's trials last {lasting_s:.1f} s. "
            "Check epoch_s and window_s, and which markers are the cues."
        )
    if lasting_s + window_s <= last_s:
        warn(
            f"One class's trials last only {lasting_s:.1f} s, so the search ends there. If the rebound comes "
            "later, take the marker at the movement's end as the cue."
        )
    return np.column_stack([lows, lows + settings.width_hz]), ends_s


def _band_powers(
    runs: Runs, preprocessing: Preprocessing, band_hz: np.ndarray, ends_s: np.ndarray, pipeline: Pipeline
) -> np.ndarray:
    """Trials × segments."""
    rate = preprocessing.rate_hz
    one_band = replace(preprocessing, bands=band_passes([band_hz], pipeline.signal.filter_order, rate))
    offsets = np.round(ends_s * rate).astype(int)[:, None] - 1
    offsets = offsets - np.arange(max(1, round(pipeline.signal.window_s * rate)))
    rows = []
    for run, trials in runs:
        bands = (
            tile.bands[0][:, : len(one_band.signals)]
            for tile in tiles(one_band, pipeline, run.layout, run.samples, run.seams)
        )
        squares = np.concatenate([np.square(band).mean(axis=1) for band in bands])
        rows += [squares.take(trial.sample + offsets, mode="clip").mean(axis=1) for trial in trials]
    return np.array(rows)


def _hits(cells: np.ndarray, labels: np.ndarray, seen: np.ndarray, unseen: np.ndarray) -> np.ndarray:
    """With one feature and equal priors, Fisher's rule picks the nearer class mean."""
    own, other = cells[seen][labels[seen]].mean(axis=0), cells[seen][~labels[seen]].mean(axis=0)
    return (np.abs(cells[unseen] - own) < np.abs(cells[unseen] - other)) == labels[unseen, None]


def _best_cell(cells: np.ndarray, labels: np.ndarray, pipeline: Pipeline) -> tuple[np.ndarray, int]:
    """Each cell's accuracy, and the best. Of equals, the one whose classes lie furthest apart."""
    folds, repeats = pipeline.training.folds, pipeline.training.repeats
    hits = np.concatenate(
        [_hits(cells, labels, seen, unseen) for seen, unseen in stratified_folds(labels, folds, repeats)]
    )
    own, other = cells[labels], cells[~labels]
    apart = np.square(own.mean(axis=0) - other.mean(axis=0)) / (own.var(axis=0) + other.var(axis=0) + 1e-30)
    accuracy = hits.mean(axis=0)
    rises = (own.mean(axis=0) > other.mean(axis=0)) & pipeline.search.rises_only
    return accuracy, int(np.lexsort((apart, accuracy, rises))[-1])
