"""The moments at which a signal peaks, by which a stretch of EEG is known again in any copy of it. Private.

They stay where they are when a run is cropped, rounded to fewer bits, scaled, re-referenced or saved in another
format, and most of them when it is resampled. Two signals share a stretch if many of their peaks
lie the same time apart.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sessionkit.channels import find_channels
from sessionkit.recording import Recording

_SITES, _FIRST_CHANNELS = ("C3", "Cz", "C4"), 2
"""A copy may have lost its channels' names, or some of its channels, but rarely both."""
_APART_S = 0.3
_STEP_MS, _SAME_MS = 25, 9
_LEAST_PEAKS, _LEAST_SHARE = 12, 0.4
"""By chance one peak in fifty meets another."""
_LONGEST_HOLE_MS, _EDGE_MS = 6000, 1000
_TICK_SHARE = 0.2
_MOST_SHIFTS = 200

PeakTimes = Sequence[np.ndarray]
"""For each of a few channels, the times of its peaks in milliseconds."""


class SharedStretch(NamedTuple):
    first_s: float
    end_s: float


def landmarks_of(run: Recording) -> PeakTimes:
    eeg = run.layout.of_kind("eeg") or list(range(len(run.channels)))
    moving = [index for index in eeg if len(np.unique(run.samples[:: run.length // 64 + 1, index])) > 2]
    sites = [index for index in find_channels(_SITES, run.channels) if index is not None]
    first = moving[:_FIRST_CHANNELS]
    signals = [run.samples[:, index] for index in dict.fromkeys([*first, *sites])]
    # The difference of two channels is the same under any reference.
    pairs = dict.fromkeys((own[0], own[-1]) for own in (first, sites) if len(own) > 1)
    with np.errstate(all="ignore"):
        signals += [run.samples[:, one] - run.samples[:, other] for one, other in pairs]
    return [_peaks_ms(signal, run.rate) for signal in signals]


def shared_stretches(own: PeakTimes, other: PeakTimes) -> list[SharedStretch]:
    """The times of `own`'s signal that `other`'s has too, in order. Under ten seconds or so go unnoticed."""
    found, patterns = [], [_patterns(theirs) for theirs in other]
    for mine in own:
        pattern, times = _patterns(mine)
        for theirs, (their_pattern, their_times) in zip(other, patterns, strict=True):
            _, here, there = np.intersect1d(pattern, their_pattern, assume_unique=True, return_indices=True)
            shifts = their_times[there] - times[here]
            for step, votes in Counter((shifts // _STEP_MS).tolist()).most_common(_MOST_SHIFTS):
                if votes > 1:
                    found += _matching(mine, theirs, float(np.median(shifts[shifts // _STEP_MS == step])))
    return merged(found)


def merged(stretches: Sequence[SharedStretch]) -> list[SharedStretch]:
    """In order, with those that touch as one."""
    result: list[SharedStretch] = []
    for stretch in sorted(stretches):
        if result and stretch.first_s <= result[-1].end_s:
            result[-1] = SharedStretch(result[-1].first_s, max(result[-1].end_s, stretch.end_s))
        else:
            result.append(stretch)
    return result


def _peaks_ms(channel: np.ndarray, rate_hz: float) -> np.ndarray:
    """Where the signal, without drift and mains hum, is further from zero than anywhere near."""
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

    values = np.where(np.abs(channel) < 1e12, channel, 0).astype(np.float64)
    smooth = gaussian_filter1d(values, 0.012 * rate_hz, mode="nearest")
    size = np.abs(smooth - uniform_filter1d(smooth, 2 * round(0.05 * rate_hz) + 1, mode="nearest"))
    apart = round(_APART_S * rate_hz)
    peaks = np.flatnonzero(size == maximum_filter1d(size, 2 * apart + 1))
    # A flat stretch is one long peak.
    peaks = peaks[np.diff(peaks, prepend=-apart - 1) > apart]
    return _without_ticks(np.unique(np.round(peaks * 1000 / rate_hz).astype(np.int64)))


def _without_ticks(times: np.ndarray) -> np.ndarray:
    """Without the peaks that come at a steady pace, as an amplifier's packets may. Every run has the same."""
    for _ in range(3):
        lags = np.concatenate([times[step:] - times[:-step] for step in range(1, 9)])
        counts = np.convolve(
            np.bincount(lags[lags < _LONGEST_HOLE_MS], minlength=1), np.ones(2 * _SAME_MS + 1)
        )
        if counts.max() < max(_LEAST_PEAKS, _TICK_SHARE * len(times)):
            break
        lag = int(counts.argmax()) - _SAME_MS
        times = np.delete(times, np.union1d(_met(times, times, lag), _met(times, times, -lag)))
    return times


def _met(mine: np.ndarray, theirs: np.ndarray, shift_ms: float) -> np.ndarray:
    """The indices of `mine` that have one of `theirs` so much later."""
    later = np.searchsorted(theirs, mine + shift_ms - _SAME_MS).clip(max=len(theirs) - 1)
    return np.flatnonzero(np.abs(theirs[later] - mine - shift_ms) <= _SAME_MS)


def _patterns(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each three intervals in a row as one number, and when they began. One that recurs, as a test tone's, is none."""
    steps = np.minimum(np.diff(times) // _STEP_MS, 255)
    patterns, first, counts = np.unique(
        steps[:-2] << 16 | steps[1:-1] << 8 | steps[2:], return_index=True, return_counts=True
    )
    return patterns[counts == 1], times[first[counts == 1]]


def _matching(mine: np.ndarray, theirs: np.ndarray, shift_ms: float) -> list[SharedStretch]:
    met = _met(mine, theirs, shift_ms)
    groups = np.split(met, np.flatnonzero(np.diff(mine[met]) > _LONGEST_HOLE_MS) + 1)
    return [
        SharedStretch((mine[group[0]] - _EDGE_MS) / 1000, (mine[group[-1]] + _EDGE_MS) / 1000)
        for group in groups
        if len(group) >= max(_LEAST_PEAKS, _LEAST_SHARE * (np.ptp(group) + 1 if len(group) else 0))
        and len(set((np.diff(mine[group]) // _STEP_MS).tolist())) >= _LEAST_PEAKS // 2
    ]
