"""Heart rate over time, from an ECG channel or from the heart's trace in the EEG. Filters run both ways.

The trace is often smaller than the EEG around it. So: try many mixes of the channels for regular spikes,
learn a matched filter from the best few, follow the beats in its output, and then doubt the result.
"""

from dataclasses import dataclass

import numpy as np

from sessionkit.postmortem.heart.beats import follow_beats, regularity, standardised, tall_peaks
from sessionkit.postmortem.heart.filters import MatchedFilter, Prepared, first_guesses, prepare
from sessionkit.recording import Recording

STEP_S = 5.0
WINDOW_S = 10.0
_SHORTEST_S = 8.0
_SLOWEST_HZ = 60.0
_GUESSES = 4
_LEAST_HEIGHT = 3.0
"""Of the median beat, in robust standard deviations of the matched filter's output."""
_LEAST_EXPLAINED = 0.7
"""Of the tallest peaks, the share that must be beats. The best path through noise takes in about half."""
_LEAST_SHARPNESS = 0.04
_LEAST_TRUSTED = 0.3
_MOST_CHANGE = 0.2
"""From one interval to the next, typically. Breathing alone can make a tenth."""


@dataclass(frozen=True)
class _Track:
    trace: np.ndarray
    beats: np.ndarray
    peaks: np.ndarray
    """As many of the trace's tallest peaks as there are beats, wherever they lie."""

    @property
    def height(self) -> float:
        return float(np.median(self.trace[self.beats]))

    @property
    def explained(self) -> float:
        return float(np.isin(self.peaks, self.beats).mean())


def heart_rate(recording: Recording) -> list[tuple[float, float]] | None:
    """(time_s, bpm) every 5 s, each over 10 s, but not where no beat is clear; None for no heartbeat."""
    if recording.rate < _SLOWEST_HZ or len(recording.samples) < _SHORTEST_S * recording.rate:
        return None
    duration_s = len(recording.samples) / recording.rate
    best: list[tuple[float, float]] = []
    for kind in ("ecg", "eeg"):
        best = max(best, _from_channels(recording, kind), key=len)
        if len(best) >= 0.8 * len(_window_centres(duration_s)):
            break
    return best if len(best) >= _LEAST_TRUSTED * len(_window_centres(duration_s)) else None


def _from_channels(recording: Recording, kind: str) -> list[tuple[float, float]]:
    signal = prepare(recording.samples, recording.layout.of_kind(kind), recording.rate)
    if signal is None:
        return []
    matched = MatchedFilter(signal)
    traces = [_sharpened(matched, peaks) for peaks in first_guesses(signal, _GUESSES)]
    traces.sort(key=lambda trace: -regularity(tall_peaks(trace, signal.rate_hz), signal.rate_hz))
    markers_s = np.array([marker.sample / recording.rate for marker in recording.markers])
    gaps_s = np.sort([gap.sample / recording.rate for gap in recording.gaps])
    for trace in traces[:2]:
        track = _followed(matched, trace)
        if track is None or track.height < _LEAST_HEIGHT or track.explained < _LEAST_EXPLAINED:
            continue
        evoked = kind == "eeg" and _locked_to(markers_s, track.beats / signal.rate_hz)
        if not evoked and _sharpness(signal, track.beats) >= _LEAST_SHARPNESS:
            return _rates(track, signal.rate_hz, gaps_s)
    return []


def _sharpened(matched: MatchedFilter, peaks: np.ndarray) -> np.ndarray:
    for _ in range(3):
        trace = standardised(matched.trace(peaks), matched.rate_hz)
        peaks = tall_peaks(trace, matched.rate_hz)
    return trace


def _followed(matched: MatchedFilter, trace: np.ndarray) -> _Track | None:
    beats = follow_beats(trace, matched.rate_hz, tall_peaks(trace, matched.rate_hz))
    trace = standardised(matched.trace(beats), matched.rate_hz)
    beats = follow_beats(trace, matched.rate_hz, beats)
    if len(beats) < 6:
        return None
    return _Track(trace, beats, tall_peaks(trace, matched.rate_hz, len(beats)))


def _sharpness(signal: Prepared, beats: np.ndarray) -> float:
    """The share of the mean beat's energy that is quick and brief. A blink has next to none."""
    reach, core = round(0.2 * signal.rate_hz), round(0.06 * signal.rate_hz)
    some = beats[:: len(beats) // 300 + 1]
    around = np.clip(some[:, None] + np.arange(-reach, reach + 1), 0, signal.wide.shape[1] - 1)
    quick, whole = (_tamed_mean(band[:, around]) for band in (signal.quick, signal.wide))
    middle = slice(reach - core, reach + core + 1)
    pattern = np.linalg.svd(quick[:, middle], full_matrices=False)[0][:, 0]
    quick, whole = pattern @ quick, pattern @ whole
    brief = np.sum(quick[middle] ** 2)
    return float(brief / np.sum((whole - whole.mean()) ** 2)) if brief > 0.72 * np.sum(quick**2) else 0.0


def _tamed_mean(epochs: np.ndarray) -> np.ndarray:
    """Of channels × beats × samples, over the beats. One electrode's pop must not outweigh them all."""
    limits = 2 * np.median(np.abs(epochs).max(axis=2), axis=1)[:, None, None]
    return np.clip(epochs, -limits, limits).mean(axis=1)


def _locked_to(markers_s: np.ndarray, beats_s: np.ndarray) -> bool:
    """Whether most beats keep one distance to a marker, as responses to a stimulus do."""
    firsts, ends = np.searchsorted(markers_s, beats_s - 1.0), np.searchsorted(markers_s, beats_s + 0.1)
    hits = np.zeros(60)
    for beat_s, first, end in zip(beats_s, firsts, ends, strict=True):
        bins = ((beat_s + 0.1 - markers_s[first:end]) / 0.02).astype(int)
        hits[np.concatenate([bins, bins + 1])] += 1
    # Markers that come many times a second lie at every distance, and prove nothing.
    return bool(hits.max() - np.median(hits) > 0.5 * len(beats_s))


def _rates(track: _Track, rate_hz: float, gaps_s: np.ndarray) -> list[tuple[float, float]]:
    beats_s, peaks_s = track.beats / rate_hz, track.peaks / rate_hz
    intervals_s, middles_s = np.diff(beats_s), (beats_s[1:] + beats_s[:-1]) / 2
    unbroken = np.diff(np.searchsorted(gaps_s, beats_s)) == 0
    on_track = np.isin(track.peaks, track.beats)
    rates = []
    for time_s in _window_centres(len(track.trace) / rate_hz):
        span = [time_s - WINDOW_S / 2, time_s + WINDOW_S / 2]
        inside, near = slice(*np.searchsorted(middles_s, span)), slice(*np.searchsorted(peaks_s, span))
        own_s = intervals_s[inside][unbroken[inside]]
        if len(own_s) < 4 or on_track[near].sum() < 0.5 * max(len(own_s), len(on_track[near])):
            continue
        own_s = own_s[np.abs(np.log(own_s / np.median(own_s))) < 0.35]
        if own_s.sum() >= WINDOW_S / 2 and np.median(np.abs(np.diff(np.log(own_s)))) < _MOST_CHANGE:
            rates.append((float(time_s), 60 / float(own_s.mean())))
    # A stretch in which every second beat was missed, or one too many found, stands out from the rest.
    bpm = np.array([rate for _, rate in rates])
    return [
        (time_s, round(rate, 1))
        for index, (time_s, rate) in enumerate(rates)
        if abs(np.log(rate / np.median(bpm[max(0, index - 6) : index + 7]))) < 0.35
    ]


def _window_centres(duration_s: float) -> np.ndarray:
    return np.arange(WINDOW_S / 2, max(duration_s - STEP_S / 2, WINDOW_S / 2 + 1), STEP_S)
