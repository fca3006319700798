"""Heart rate over time, from an ECG channel or from the heart's trace in the EEG. Filters run both ways.

The trace is often smaller than the EEG around it. So: try many mixes of the channels for regular spikes,
learn a matched filter from the best few, follow the beats in its output, and then doubt the result.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from sessionkit.postmortem.heart.beats import BeatTrack
from sessionkit.postmortem.heart.filters import Prepared, filtered, prepare
from sessionkit.postmortem.heart.search import candidates
from sessionkit.recording import Recording

STEP_S = 5.0
WINDOW_S = 10.0
_SHORTEST_S = 8.0
_SLOWEST_HZ = 60.0
_PIECE_WINDOWS = 120
"""Longer recordings are taken in pieces of at most ten minutes, each with a filter of its own."""
_TALL = 4.0
"""Of the median beat, in robust standard deviations of the matched filter's output."""
_LEAST_SHARPNESS = 0.04
_MOST_MISPLACED = 0.6
"""The expected number of a window's beats that are not where they were put."""
_LEAST_TRUSTED = 0.3
_MOST_CHANGE = 0.2
"""From one interval to the next, typically. Breathing alone can make a tenth."""

_NO_SIGNAL = "No EEG or ECG channel has a signal, so check the electrodes and the channels' kinds."
_FAINT = (
    "No regular heartbeat stands out in these EEG channels, so add an ECG channel or an electrode on an ear."
)
_BAD_ECG = "No regular heartbeat stands out in the ECG channel, so check its electrodes."
_BLUNT = (
    "The only regular waves have the shape of blinks or movement, not of heartbeats, so add an ECG channel."
)
_LOCKED = "The regular spikes in the EEG are locked to the cues and may be responses to them, so add an ECG channel."
_PATCHY = (
    "The heartbeat is clear in less than 30% of the recording, so add an ECG channel or check its electrodes."
)


@dataclass(frozen=True)
class HeartRate:
    """The heart rate of a recording, or the reason why it has none."""

    rates: list[tuple[float, float]] | None
    """(time_s, bpm) every 5 s, each over 10 s, but not where no beat is clear. None if no rate can be trusted."""
    why_not: str = ""
    """One sentence with the cause and the remedy. Empty if there are rates."""


def find_heart_rate(recording: Recording) -> HeartRate:
    """The heart rate from the ECG channels, or from the EEG channels if those show it for longer."""
    duration_s = len(recording.samples) / recording.rate
    if recording.rate < _SLOWEST_HZ:
        return HeartRate(
            None,
            f"A sampling rate of {recording.rate:g} Hz is too low to show heartbeats, "
            f"so record at {_SLOWEST_HZ:g} Hz or more.",
        )
    if duration_s < _SHORTEST_S:
        return HeartRate(None, f"The recording is too short, so record for at least {_SHORTEST_S:g} s.")
    centres_s = _window_centres(duration_s)
    best: list[tuple[float, float]] = []
    reasons = {}
    for kind in ("ecg", "eeg"):
        if not len(recording.layout.of_kind(kind)) or len(best) >= 0.8 * len(centres_s):
            continue
        parts = np.array_split(centres_s, -(-len(centres_s) // _PIECE_WINDOWS))
        pieces = [_from_piece(recording, kind, part) for part in parts]
        best = max(best, [rate for piece in pieces for rate in piece.rates or []], key=len)
        reasons[kind] = Counter(piece.why_not for piece in pieces).most_common(1)[0][0]
    if len(best) >= _LEAST_TRUSTED * len(centres_s):
        return HeartRate(best)
    if best:
        return HeartRate(None, _PATCHY)
    if set(reasons.values()) <= {_NO_SIGNAL}:
        return HeartRate(None, _NO_SIGNAL)
    return HeartRate(None, _BAD_ECG if "ecg" in reasons else reasons["eeg"])


def _from_piece(recording: Recording, kind: str, centres_s: np.ndarray) -> HeartRate:
    """The rates of these windows, from the channels of one kind."""
    first = max(0, round((centres_s[0] - WINDOW_S) * recording.rate))
    samples = recording.samples[first : round((centres_s[-1] + WINDOW_S) * recording.rate)]
    signal = prepare(samples, recording.layout.of_kind(kind), recording.rate)
    if signal is None:
        return HeartRate(None, _NO_SIGNAL)
    markers_s = np.sort([marker.sample / recording.rate for marker in recording.markers])
    gaps_s = np.sort([gap.sample / recording.rate for gap in recording.gaps])
    why_not = _FAINT
    for track in candidates(signal):
        beats, certainty = track.beats(signal.rate_hz)
        beats_s = first / recording.rate + beats / signal.rate_hz
        if len(beats) < 6 or track.evidence < _least_evidence(signal, track) or _alternate(signal, beats):
            continue
        if kind == "eeg" and _locked_to(markers_s, beats_s):
            why_not = _LOCKED
        elif _sharpness(signal, beats) < _LEAST_SHARPNESS:
            why_not = _BLUNT if why_not == _FAINT else why_not
        elif rates := _rates(beats_s, certainty, track.trace[beats] / track.height, gaps_s, centres_s):
            return HeartRate(rates)
    return HeartRate(None, why_not)


def _least_evidence(signal: Prepared, track: BeatTrack) -> float:
    """A search through noise finds more evidence the more channels it has, but it never finds tall beats."""
    return 10.0 if track.height > _TALL else 20 + len(signal.features) / 12


def _alternate(signal: Prepared, beats: np.ndarray) -> bool:
    """Whether every second beat has another shape, as when T waves were taken for beats."""
    shapes = signal.features[:, beats]
    next_one, next_but_one = (np.sum(shapes[:, apart:] * shapes[:, :-apart], axis=0) for apart in (1, 2))
    excess = next_but_one - next_one[1:]
    return bool(excess.mean() > max(0.1 * next_but_one.mean(), 4 * excess.std() / np.sqrt(len(excess))))


def _sharpness(signal: Prepared, beats: np.ndarray) -> float:
    """The share of the mean beat's energy that is quick and brief. A blink has next to none.

    It is judged in the mix that shows the beat best. At an electrode, the mean of faint beats is mostly EEG.
    """
    reach, core = round(0.2 * signal.rate_hz), round(0.06 * signal.rate_hz)
    some = beats[:: len(beats) // 300 + 1]
    around = np.clip(some[:, None] + np.arange(-2 * reach, 2 * reach + 1), 0, signal.wide.shape[1] - 1)
    epochs = signal.wide[:, around]
    whole = _tamed_mean(epochs - epochs.mean(axis=2, keepdims=True))
    quick, whole = filtered(whole, signal.rate_hz, 12.0, "high")[:, reach:-reach], whole[:, reach:-reach]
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


def _rates(
    beats_s: np.ndarray, certainty: np.ndarray, heights: np.ndarray, gaps_s: np.ndarray, centres_s: np.ndarray
) -> list[tuple[float, float]]:
    """The rates of those windows whose beats are certain. `heights` are shares of the usual height."""
    intervals_s, middles_s = np.diff(beats_s), (beats_s[1:] + beats_s[:-1]) / 2
    unbroken = np.diff(np.searchsorted(gaps_s, beats_s)) == 0
    rates = []
    for time_s in centres_s:
        first, end = np.searchsorted(middles_s, [time_s - WINDOW_S / 2, time_s + WINDOW_S / 2])
        own_s, own = intervals_s[first:end][unbroken[first:end]], slice(first, end + 1)
        if len(own_s) < 4 or np.sum(1 - certainty[own]) > _MOST_MISPLACED or np.median(heights[own]) < 0.5:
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
