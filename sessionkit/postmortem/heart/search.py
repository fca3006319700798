"""The search for a mix of channels that shows the beats, when neither the mix nor the beats are known."""

from collections.abc import Iterator

import numpy as np

from sessionkit.postmortem.heart.beats import (
    CLEAR_HEIGHT,
    BeatTrack,
    follow_beats,
    standardised,
    usual_height,
)
from sessionkit.postmortem.heart.filters import Prepared, filtered, matched_trace

_SEARCHED_S = 180.0
_FIRST_ROUND, _LATER_ROUNDS = 16, (8, 5, 3, 3)
"""How many guesses enter each round."""
_COARSE_S, _FINE_S = 0.032, 0.016
_USUAL = 0.04
_CHANGES = (0.025, 0.06, 0.14)
"""From one interval to the next: of a steady heart, up to one that follows the breath closely."""
_HOPELESS, _PLAIN = 5.0, 100.0
"""Of a track's promise."""


def candidates(signal: Prepared) -> Iterator[BeatTrack]:
    """Tracks of the whole signal, the most promising first. Each is worked out only when it is asked for."""
    features, rate_hz, length = signal.features, signal.rate_hz, signal.features.shape[1]
    searched = min(length, round(_SEARCHED_S * rate_hz))
    first = (length - searched) // 2
    part = slice(first, first + searched)
    for track in _contest(features[:, part], _first_guesses(signal, part), rate_hz):
        probability = np.pad(track.probability, (first, length - searched - first))
        (rough,) = _improved(features, [probability], rate_hz)
        if rough.height > CLEAR_HEIGHT and rough.evidence > _PLAIN:
            yield rough
        else:
            changes = _CHANGES[1:] if rough.height > CLEAR_HEIGHT else _CHANGES[:-1]
            fine = [_improved(features, [rough.probability], rate_hz, _FINE_S, each)[0] for each in changes]
            yield max(fine, key=lambda each: each.evidence)


def _improved(
    features: np.ndarray,
    probabilities: list[np.ndarray],
    rate_hz: float,
    step_s: float = _COARSE_S,
    change: float = _USUAL,
) -> list[BeatTrack]:
    """Learns a filter from each guess at the beats, and follows the beats in its output."""
    traces = np.array([matched_trace(features, each, rate_hz) for each in probabilities], np.float32)
    heights = np.array([usual_height(*pair) for pair in zip(traces, probabilities, strict=True)])
    return follow_beats(traces, heights, rate_hz, step_s, change)


def _contest(features: np.ndarray, guesses: np.ndarray, rate_hz: float) -> Iterator[BeatTrack]:
    """The best guess, if it is plainly good. Then those that are left after rounds of improving and dropping."""

    def followed(traces: np.ndarray) -> list[BeatTrack]:
        return follow_beats(traces, np.percentile(traces, 99.3, axis=1), rate_hz, _COARSE_S, _USUAL)

    tracks = followed(guesses[:1])
    if _promise(tracks[0]) > _PLAIN:
        yield _improved(features, [tracks[0].probability], rate_hz)[0]
    tracks += followed(guesses[1:])
    for count in _LATER_ROUNDS:
        kept = _distinct(tracks, rate_hz)[:count]
        tracks = _improved(features, [track.probability for track in kept], rate_hz)
    yield from (track for track in _distinct(tracks, rate_hz) if _promise(track) > _HOPELESS)


def _promise(track: BeatTrack) -> float:
    """Height counts too, since a heart that follows the breath has little evidence until that is allowed for."""
    return track.evidence + 30 * min(max(track.height - 3.5, 0.0), 2.0)


def _distinct(tracks: list[BeatTrack], rate_hz: float) -> list[BeatTrack]:
    """The best first, without those that have the beats of a better one."""
    from scipy.ndimage import uniform_filter1d

    tracks = sorted(tracks, key=_promise, reverse=True)
    smooth = uniform_filter1d([track.probability for track in tracks], round(0.1 * rate_hz))
    smooth /= np.linalg.norm(smooth, axis=1, keepdims=True)
    alike = np.tril(smooth @ smooth.T > 0.85, -1).any(axis=1)
    return [track for track, repeated in zip(tracks, alike, strict=True) if not repeated]


def _first_guesses(signal: Prepared, part: slice) -> np.ndarray:
    """Of many mixes, the standardised traces with the most rhythmic spikes, the best first."""
    rate_hz = signal.rate_hz
    spikes, swings, _ = np.split(signal.features[:, part], 3)
    channels = filtered(signal.mixing @ signal.wide[:, part], rate_hz, 12.0, "high")
    guesses = [standardised(row, rate_hz) for row in (*channels, channels.mean(axis=0), *spikes)]
    guesses += [-trace for trace in guesses]
    for rows in (spikes, swings):
        guesses += [standardised(row, rate_hz) for row in _skewed_directions(rows) @ rows]
    return np.array(sorted(guesses, key=lambda trace: -_rhythm(trace, rate_hz))[:_FIRST_ROUND])


def _rhythm(trace: np.ndarray, rate_hz: float) -> float:
    """How much more often than by chance a tall peak follows another after about one interval, in standard errors."""
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import find_peaks

    peaks = find_peaks(np.maximum(trace, 1.8), distance=round(0.15 * rate_hz))[0]
    if len(peaks) < 6:
        return 0.0
    weights = np.minimum(trace[peaks] / max(4.0, np.percentile(trace[peaks], 80)), 1.0) ** 4
    pairs = np.zeros(42)
    for apart in range(1, 6):
        bins = np.log((peaks[apart:] - peaks[:-apart]) / (0.26 * rate_hz)) // 0.05
        pairs += np.bincount(np.clip(bins + 1, 0, 41).astype(int), weights[apart:] * weights[:-apart], 42)
    widths = 0.26 * rate_hz * np.diff(np.exp(0.05 * np.arange(41)))
    excess = pairs[1:-1] - weights.sum() ** 2 / len(trace) * widths
    errors = np.sum(weights**2) * np.sqrt(widths / len(trace))
    return float(uniform_filter1d(excess / errors, 4).max())


def _skewed_directions(white: np.ndarray) -> np.ndarray:
    """FastICA for skewness: the heart's spikes all point one way, and the brain's rhythms do not."""
    directions = np.eye(len(white), dtype=np.float32)
    for _ in range(15):
        left, _, right = np.linalg.svd(np.clip(directions @ white, -5, 5) ** 2 @ white.T)
        directions = left @ right
    return directions
