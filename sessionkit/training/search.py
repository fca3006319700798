"""The brain switch's search for the band and the moment that tell its two classes apart best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sessionkit.decoding.classifier import POWER_FLOOR
from sessionkit.decoding.front import Front
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError
from sessionkit.recording import Recording
from sessionkit.training.design import band_passes
from sessionkit.training.examples import Filtered
from sessionkit.training.trials import Trial

_MAX_BANDS = 200


@dataclass(frozen=True, eq=False)
class Search:
    bands_hz: np.ndarray
    """Bands × 2."""
    ends_s: np.ndarray
    """When each segment ends, from the cue."""
    accuracy: np.ndarray
    """Bands × segments, cross-validated."""
    best: tuple[int, int]
    nested_accuracy: float
    """With the search itself inside the folds. The best of hundreds of cells flatters itself; this does not."""

    def applied_to(self, pipeline: Pipeline) -> Pipeline:
        band, segment = self.best
        return pipeline.changed(
            {"bands_hz": [self.bands_hz[band].tolist()], "feature_times_s": [float(self.ends_s[segment])]}
        )


def search_cells(
    runs: Sequence[tuple[Recording, Sequence[Trial]]], front: Front, first_class: str, pipeline: Pipeline
) -> Search:
    """Try every band and segment on these runs' trials, with Fisher's discriminant on log band power."""
    settings, rate, window_s = pipeline.search, runs[0][0].rate, pipeline.signal.window_s
    top = min(settings.range_hz[1], 0.49 * rate) - settings.width_hz
    lows = np.arange(settings.range_hz[0], top + 1e-9, settings.step_hz)
    first_s, last_s = pipeline.training.epoch_s
    ends_s = np.arange(first_s + window_s, last_s + 1e-9, window_s)
    if not (0 < len(lows) <= _MAX_BANDS and len(ends_s)):
        raise SessionkitError(
            f"The search needs 1 to {_MAX_BANDS} bands and a segment. Check range_hz and epoch_s."
        )
    bands_hz = np.column_stack([lows, lows + settings.width_hz])
    powers = np.empty((sum(len(trials) for _, trials in runs), len(lows), len(ends_s)))
    for index, band in enumerate(bands_hz):
        one_band = replace(front, bands=band_passes([band], pipeline.signal.filter_order, rate))
        rows = []
        for run, trials in runs:
            squares = np.square(Filtered.of(run, one_band, pipeline).bands[0]).mean(axis=1)
            ends = np.array(
                [[trial.sample + round(end * rate) for end in ends_s] for trial in trials], dtype=int
            )
            rows += [
                [squares[max(end - round(window_s * rate), 0) : end].mean() for end in row] for row in ends
            ]
        powers[:, index] = rows
    cells = np.log(powers.reshape(len(powers), -1) + POWER_FLOOR)
    labels = np.array([trial.label == first_class for _, trials in runs for trial in trials])
    folds, repeats = pipeline.training.folds, pipeline.training.repeats
    accuracy, best = _best_cell(cells, labels, folds, repeats)
    nested = np.empty(len(labels))
    for seen, unseen in _splits(labels, folds, 1):
        _, cell = _best_cell(cells[seen], labels[seen], folds, repeats)
        nested[unseen] = _hits(cells[:, [cell]], labels, seen, unseen)[:, 0]
    best_band, best_segment = divmod(best, len(ends_s))
    return Search(
        bands_hz, ends_s, accuracy.reshape(len(lows), -1), (best_band, best_segment), float(nested.mean())
    )


def _splits(labels: np.ndarray, folds: int, repeats: int) -> list[tuple[np.ndarray, np.ndarray]]:
    from sklearn.model_selection import RepeatedStratifiedKFold

    folds = min(folds, int(np.bincount(labels).min()))
    return list(
        RepeatedStratifiedKFold(n_splits=folds, n_repeats=repeats, random_state=0).split(labels, labels)
    )


def _hits(cells: np.ndarray, labels: np.ndarray, seen: np.ndarray, unseen: np.ndarray) -> np.ndarray:
    """With one feature and equal priors, Fisher's rule picks the nearer class mean."""
    own, other = cells[seen][labels[seen]].mean(axis=0), cells[seen][~labels[seen]].mean(axis=0)
    return (np.abs(cells[unseen] - own) < np.abs(cells[unseen] - other)) == labels[unseen, None]


def _best_cell(cells: np.ndarray, labels: np.ndarray, folds: int, repeats: int) -> tuple[np.ndarray, int]:
    """Each cell's accuracy, and the best. Of equals, the one whose classes lie furthest apart."""
    hits = np.concatenate(
        [_hits(cells, labels, seen, unseen) for seen, unseen in _splits(labels, folds, repeats)]
    )
    own, other = cells[labels], cells[~labels]
    apart = np.square(own.mean(axis=0) - other.mean(axis=0)) / (own.var(axis=0) + other.var(axis=0) + 1e-30)
    accuracy = hits.mean(axis=0)
    return accuracy, int(np.lexsort((apart, accuracy))[-1])
