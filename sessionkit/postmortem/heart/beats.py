"""Heartbeats in one trace whose spikes point up. Positions are sample indices."""

import numpy as np

SHORTEST_S, LONGEST_S = 0.28, 1.8
"""Between two beats: 214 to 33 a minute."""
_USUAL_PER_S = 0.9
_CHANGE_SD = 0.06
"""Of the log of the ratio of one interval to the next."""
_RESTART_COST = 14.0


def standardised(trace: np.ndarray, rate_hz: float) -> np.ndarray:
    """In robust standard deviations of the seconds around, so that a burst of muscle makes no tall peaks."""
    block = round(2 * rate_hz)
    blocks = np.abs(trace[: len(trace) // block * block]).reshape(-1, block)
    spreads = np.partition(blocks, block // 2, axis=1)[:, block // 2] / 0.6745
    floor = max(float(np.median(spreads)), 0.1 * float(trace.std()), 1e-12)
    centres = (np.arange(len(spreads)) + 0.5) * block
    return trace / np.interp(np.arange(len(trace)), centres, np.maximum(spreads / 1.15, floor))


def tall_peaks(trace: np.ndarray, rate_hz: float, count: int | None = None) -> np.ndarray:
    """The `count` tallest peaks that could be separate beats; by default those near a usual beat's height."""
    from scipy.signal import find_peaks

    peaks = find_peaks(trace, height=1.0, distance=round(SHORTEST_S * rate_hz))[0]
    tallest = peaks[np.argsort(-trace[peaks])]
    if count is None and len(peaks):
        usual = round(_USUAL_PER_S * len(trace) / rate_hz)
        clear = max(2.8, 0.6 * np.median(trace[tallest[:usual]]))
        count = max(int(np.sum(trace[peaks] > clear)), usual // 2)
    return np.sort(tallest[:count])


def regularity(peaks: np.ndarray, rate_hz: float) -> float:
    """The share of intervals that a heart could make and that are within a tenth of the one before."""
    intervals_s = np.diff(peaks) / rate_hz
    alike = (np.abs(np.diff(np.log(intervals_s))) < 0.1) & (intervals_s[1:] < LONGEST_S)
    return float(alike.sum() / (len(alike) + 5))


def follow_beats(trace: np.ndarray, rate_hz: float, likely: np.ndarray) -> np.ndarray:
    """The likeliest chain of peaks (Viterbi), given that `likely` are of a beat's height.

    A peak earns its log likelihood ratio, which is negative below half a beat's height: so a chain at half
    or twice the true rate scores less. A change of interval costs, and so does breaking off.
    """
    from scipy.signal import find_peaks

    if not len(likely):
        return likely
    height = max(3.0, float(np.median(trace[likely])))
    peaks = find_peaks(trace, height=0.25 * height, distance=round(0.1 * rate_hz))[0]
    if len(peaks) < 2:
        return peaks
    clarity = min(height, 4.5)
    gains = clarity**2 * (np.minimum(trace[peaks] / height, 1.2) - 0.5)
    return peaks[_best_chain(peaks / rate_hz, gains)]


def _best_chain(times_s: np.ndarray, gains: np.ndarray) -> list[int]:
    """State (i, k): a beat at peak i, whose forerunner is the k-th that could be one. k = 0 starts afresh."""
    count = len(times_s)
    latest = np.searchsorted(times_s, times_s - SHORTEST_S, side="right") - 1
    width = int(np.max(latest - np.searchsorted(times_s, times_s - LONGEST_S))) + 2
    before = np.maximum(latest[:, None] + 1 - np.arange(width), -1)
    intervals_s = times_s[:, None] - times_s[before]
    possible = (before >= 0) & (intervals_s >= SHORTEST_S) & (intervals_s <= LONGEST_S)
    logs = np.log(np.where(possible, intervals_s, 1.0))
    # Student's t, for hearts do skip.
    costs = 3 * np.log1p(((logs[:, :, None] - logs[before]) / _CHANGE_SD) ** 2 / 4) + 1.0
    costs[:, :, 0] = 0.0
    costs[~possible] = np.inf
    scores, came_from = np.zeros((count, width)), np.zeros((count, width), int)
    # The best score up to each peak and its state; the extra last row stands for "before the first".
    best, best_at = np.zeros(count + 1), [(-1, 0)] * (count + 1)
    for peak in range(count):
        options = scores[before[peak]] - costs[peak]
        came_from[peak], row = options.argmax(axis=1), options.max(axis=1)
        row[0] = best[latest[peak]] - _RESTART_COST
        scores[peak] = row + gains[peak]
        state = int(row.argmax())
        better = scores[peak, state] > best[peak - 1]
        best[peak] = scores[peak, state] if better else best[peak - 1]
        best_at[peak] = (peak, state) if better else best_at[peak - 1]
    chain, (peak, state) = [], best_at[count - 1]
    while peak >= 0:
        chain.append(peak)
        peak, state = (before[peak, state], came_from[peak, state]) if state else best_at[latest[peak]]
    return chain[::-1]
