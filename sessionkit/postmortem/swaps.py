"""Two electrodes in each other's sockets: the covariance fits the baseline again once they are exchanged.

With P the baseline's precision, S a second's covariance and d = eᵢ − eⱼ, the exchange lowers tr(P·S) by
2·dᵀSPd − (dᵀSd)(dᵀPd). Over its second term, that is near −1 for a sound pair and near 1 for a swapped one.
"""

from collections.abc import Iterator

import numpy as np

from sessionkit.postmortem.changepoints import lasting, sharpened, votes
from sessionkit.spectra import TINY_POWER
from sessionkit.training.baseline import Baseline, precision_of, spatial_rows
from sessionkit.training.montage_change import is_swap

_CHANNELS = range(4, 257)
_BLOCK_S = 4
_CANDIDATES = 12
_LASTING_S = 8.0
_BETTER = 0.1
_COST_FALLS, _LEAST_COST = 5.0, 0.4
_MISFIT_LEFT = 6.5


def find_swaps(
    spectra: np.ndarray, usual: Baseline, live: np.ndarray
) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    """Pairs among the `live` channels, each with the seconds in which it was swapped."""
    if len(live) not in _CHANNELS:
        return
    rows = spatial_rows(spectra[:, :, live], usual.power[:, live])
    covariance = usual.covariance[np.ix_(live, live)].astype(np.float64)
    precision = precision_of(covariance)
    expected = (precision @ covariance @ precision).diagonal() + TINY_POWER
    taken: set[int] = set()
    for i, j in _likeliest(rows, precision):
        apart, predicted = rows[:, :, i] - rows[:, :, j], rows @ (precision[i] - precision[j])
        weight = precision[i, i] + precision[j, j] - 2 * precision[i, j]
        better = (
            2 * (apart * predicted).sum(axis=1) / (weight * np.square(apart).sum(axis=1) + TINY_POWER) - 1
        )
        seconds = lasting(votes(better - _BETTER, 0.2), _LASTING_S)
        if taken & {i, j} or not seconds.any():
            continue
        seconds = sharpened(better, seconds, -float(np.median(better[seconds])), _LASTING_S)
        order = np.arange(len(live))
        order[[i, j]] = j, i
        as_found, exchanged = (
            _misfit(rows[seconds], precision[o], expected) for o in (np.sort(order), order)
        )
        seen = rows[seconds].reshape(-1, len(live))
        if _mends(as_found[[i, j]], exchanged[[i, j]]) and is_swap(covariance, seen.T @ seen, i, j):
            taken |= {i, j}
            rows[seconds] = rows[seconds][:, :, order]
            yield (int(live[i]), int(live[j])), seconds


def _likeliest(rows: np.ndarray, precision: np.ndarray) -> list[tuple[int, int]]:
    """The pairs whose exchange gains most over some stretch."""
    weights = _across(precision)
    running, best = np.zeros_like(precision), np.zeros_like(precision)
    for first in range(0, len(rows), _BLOCK_S):
        block = rows[first : first + _BLOCK_S].reshape(-1, rows.shape[2])
        seen = block.T @ block
        gain = 2 * _across(seen @ precision) - _across(seen) * weights
        running = np.maximum(running + np.arcsinh(gain / _BLOCK_S), 0)
        best = np.maximum(best, running)
    firsts, seconds = np.triu_indices(len(best), 1)
    order = np.argsort(-best[firsts, seconds])[:_CANDIDATES]
    return [(int(firsts[k]), int(seconds[k])) for k in order if best[firsts[k], seconds[k]] > 0]


def _across(matrix: np.ndarray) -> np.ndarray:
    """dᵀ · matrix · d for every pair."""
    return matrix.diagonal()[:, None] + matrix.diagonal() - matrix - matrix.T


def _misfit(rows: np.ndarray, precision: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """For each channel, how much more of it than usual the others fail to predict; 1 for the best quarter."""
    ratios = np.median(np.square(rows @ precision).sum(axis=1), axis=0) / expected
    return ratios / (np.quantile(ratios, 0.25) + TINY_POWER)


def _mends(as_found: np.ndarray, exchanged: np.ndarray) -> bool:
    """A noisy channel also fits better in a noisier one's place, but that one then fits worse in its own."""
    before, after = (float((ratios - 1 - np.log(ratios + 1e-9)).sum()) for ratios in (as_found, exchanged))
    return before > _COST_FALLS * after + _LEAST_COST and exchanged.max() < _MISFIT_LEFT
