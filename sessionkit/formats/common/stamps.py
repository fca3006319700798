"""Fitting a line to time stamps: where samples were lost, and when each was taken.

A sample's lag is its stamp minus its index in periods. A burst raises the lag for a moment, and a loss raises
it for good. So the floor under the lag gives the true times, and its lasting steps are the losses.
`sample_times` judges a whole file. A live stream, which cannot look ahead, fits the same period and floor.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sessionkit.entries import Gap
from sessionkit.errors import SessionkitError

LOST_BY_STAMPS, CLOCK_RESET = "fewer samples than the stamps span", "the clock was reset"
"""The reasons of gaps."""

_RESET_S, _MOST_RESETS = 1.0, 100
_EDGE_S = 3.0
_LONGEST_DELAY_S = 10.0
_DRIFT_WINDOW_S = 5.0
# The period is taken this much too short, so that an error in it can only make the lag creep upward.
_TILT = 5e-4
_CREEP = 0.01
_PACE_S = 0.5


@dataclass(frozen=True)
class SampleTimes:
    times: np.ndarray
    """When each sample was taken, without bursts and jitter, on the stamps' clock."""
    gaps: tuple[Gap, ...]
    rate_hz: float
    """As measured between the gaps."""


def sample_times(stamps: np.ndarray, rate_hz: float) -> SampleTimes:
    stamps = _without_strays(stamps, rate_hz)
    period_s = period_by_steps(stamps, rate_hz) or period_by_floor(stamps, rate_hz)
    times: list[np.ndarray] = []
    gaps: list[Gap] = []
    for start, end in pairwise(_resets(stamps)):
        piece, losses = _steady(stamps[start:end], period_s)
        times.append(piece)
        gaps += [Gap(start, 0, CLOCK_RESET)] if start else []
        gaps += [Gap(start + at, missing, LOST_BY_STAMPS) for at, missing in losses]
    return SampleTimes(np.concatenate(times), tuple(gaps), 1 / period_s)


def place(moments: np.ndarray, line: SampleTimes) -> np.ndarray:
    """The sample taken at each of a stream's `moments`; outside the signal, the one that would have been."""
    pieces = list(pairwise(_resets(line.times)))
    samples = np.zeros(len(moments), np.int64)
    turns = list(pairwise(_resets(moments)))
    for turn, (first, last) in enumerate(turns):
        own = moments[first:last]
        # Where both clocks were reset together, the same time occurs twice, and the order tells which.
        choices = [pieces[turn]] if len(turns) == len(pieces) else pieces
        best = np.full(len(own), np.inf)
        for start, end in choices:
            times = line.times[start:end]
            distance = np.abs(own - np.clip(own, times[0], times[-1]))
            samples[first:last][distance < best] = start + _nearest(own, times, line.rate_hz)[distance < best]
            best = np.minimum(best, distance)
    return samples


def _nearest(moments: np.ndarray, times: np.ndarray, rate_hz: float) -> np.ndarray:
    """From inside a gap, that is the sample before it, so that the gap spoils the marker's trial."""
    before = np.clip(np.searchsorted(times, moments + 0.5 / rate_hz) - 1, 0, len(times) - 1)
    outside = np.clip(moments - np.clip(moments, times[0], times[-1]), -1e9, 1e9)
    return before + np.rint(outside * rate_hz).astype(np.int64)


def floor_under(values: np.ndarray) -> np.ndarray:
    """For each value, the least of it and all later ones."""
    return np.minimum.accumulate(values[::-1])[::-1]


def _resets(stamps: np.ndarray) -> list[int]:
    """The bounds of the stretches in which time runs forward."""
    resets = np.flatnonzero(np.diff(stamps) < -_RESET_S) + 1
    if len(resets) > _MOST_RESETS:
        raise SessionkitError(
            f"The time stamps of a stream jump back {len(resets)} times, so its samples and markers cannot be put in "
            "order. Stamp each stream with one clock, such as LSL's local_clock()."
        )
    return [0, *resets.tolist(), len(stamps)]


def _without_strays(stamps: np.ndarray, rate_hz: float) -> np.ndarray:
    """A stamp that is no number, or far from both of its neighbours while they agree, says nothing."""
    nominal = np.arange(len(stamps)) / rate_hz
    good = np.abs(stamps) < 1e12
    lag = np.where(good, stamps, 0) - nominal
    good[1:-1] &= (np.abs(lag[1:-1] - lag[:-2]) < _RESET_S) | (np.abs(lag[2:] - lag[:-2]) > _RESET_S)
    if len(stamps) > 3:
        good[[0, -1]] &= (np.abs(lag[[0, -1]] - lag[[1, -2]]) < _RESET_S) | ~good[[1, -2]]
    if good.all() or not good.any():
        return stamps if good.any() else nominal
    return nominal + np.interp(nominal, nominal[good], lag[good])


def period_by_steps(stamps: np.ndarray, rate_hz: float) -> float | None:
    """The seconds between samples where none is lost, from stamps that are regular. For others it is None."""
    steps = np.diff(stamps)
    usual = np.median(steps) if len(steps) > 1 else 0.0
    regular = np.abs(steps - usual) < usual / 2
    if 0.5 < usual * rate_hz < 2 and regular.mean() > 0.8 and (steps > usual / 2).mean() > 0.9999:
        return float(steps[regular].mean())
    return None


def period_by_floor(
    stamps: np.ndarray, rate_hz: float, window_s: float = _DRIFT_WINDOW_S, most_error: float = 1.0
) -> float:
    """The same from stamps that come in bursts, by how the least lag moves over four windows or more."""
    width = max(2, round(window_s * rate_hz))
    lag = stamps - np.arange(len(stamps)) / rate_hz
    floors = lag[: len(lag) // width * width].reshape(-1, width).min(axis=1)
    drifts = np.diff(floors) * rate_hz / width
    if len(drifts) < 3:
        return 1 / rate_hz
    low, middle, high = np.percentile(drifts, [25, 50, 75])
    # A clock that is off is off all the time, whereas losses come and go.
    if high - low < abs(middle) / 2 and -min(0.5, most_error) < middle < most_error:
        return period_between_pauses(stamps, float(1 + middle) / rate_hz)
    small = drifts[np.abs(drifts) < _CREEP]
    return float(1 + (np.median(small) if len(small) else 0)) / rate_hz


def period_between_pauses(stamps: np.ndarray, period_s: float) -> float:
    """Pauses that come regularly look like a slow clock. Between them, the samples keep a faster and even pace."""
    span = max(2, round(_PACE_S / period_s))
    if len(stamps) <= span:
        return period_s
    low, middle, high = np.percentile(np.diff(stamps[::span]) / span, [25, 50, 75])
    return float(middle) if 0 < middle < 0.94 * period_s and high - low < 0.04 * middle else period_s


def _steady(stamps: np.ndarray, period_s: float) -> tuple[np.ndarray, list[tuple[int, int]]]:
    """The true times of a stretch without resets, and its losses as (sample, missing)."""
    from scipy.ndimage import grey_closing, grey_opening

    even = np.arange(len(stamps)) * period_s * (1 - _TILT)
    lag = stamps - even
    # These take out the humps and then the dips that are shorter than the span, and leave steps sharp.
    span = min(round(_LONGEST_DELAY_S / period_s), len(stamps)) | 1
    level = grey_closing(grey_opening(np.pad(lag, span, "edge"), span), span)[span:-span]
    waits = np.abs(lag - level)
    jitter_s = 2 * float(np.percentile(waits, 75))
    steps = _lasting_steps(level, period_s)
    # At either end there is too little to tell a loss from a delay, unless it is longer than any delay.
    edge = min(round(_EDGE_S / period_s), len(stamps) // 4)
    for end, inner in ((slice(0, edge), edge), (slice(len(lag) - edge, None), -edge - 1)):
        if steps[end].sum() < waits.max() + jitter_s:
            steps[end], level[end] = 0, level[inner]
    return np.maximum.accumulate(even + level), list(_losses(steps, period_s, jitter_s))


def _lasting_steps(level: np.ndarray, period_s: float) -> np.ndarray:
    """By how much the lag rises at each sample, never to come down again."""
    floor = floor_under(level)
    steps = np.diff(floor, prepend=floor[0])
    at = np.flatnonzero(steps)
    flats = np.maximum(np.diff(at, append=len(steps)), np.diff(at, prepend=0))
    steps[at] = np.maximum(steps[at] - flats * period_s * _TILT, 0)
    return steps


def _losses(steps: np.ndarray, period_s: float, jitter_s: float) -> Iterator[tuple[int, int]]:
    """Steps close together are one loss, which counts if it is more than jitter and more than creep."""
    at = np.flatnonzero(steps > period_s / 2)
    apart = max(1, round(4 * jitter_s / period_s))
    for group in np.split(at, np.flatnonzero(np.diff(at) > apart) + 1) if len(at) else []:
        if steps[group].sum() < max(jitter_s + period_s / 2, _CREEP * (group[-1] - group[0]) * period_s):
            continue
        # A long bad stretch is told piece by piece, so that each trial gets its own share.
        pieces = (group - group[0]) // max(apart, round(0.5 / period_s))
        for piece in np.split(group, np.flatnonzero(np.diff(pieces)) + 1):
            yield int(piece[np.argmax(steps[piece])]), max(1, round(steps[piece].sum() / period_s))
