"""Heartbeats in traces whose spikes point up. Positions are sample indices.

A hidden Markov model weighs every possible chain of beats. A chain gains where the trace is high at its beats, and
loses where one interval differs from the next. So a faint beat is found because its neighbours say where it must be.
"""

from dataclasses import dataclass

import numpy as np

SHORTEST_S, LONGEST_S = 0.28, 1.8
"""Between two beats: 214 to 33 a minute."""
_LEAST_HEIGHT, CLEAR_HEIGHT = 2.0, 4.5
"""In standard deviations. Taller beats count as no clearer, since the noise of EEG is not Gaussian."""
_HIDDEN_SHARE = 0.03
"""Of beats that leave no spike, as under an artifact."""
_STRAYS_PER_S = 0.05
"""Spikes that look like beats and are none."""
_TOLERANCE_S = 0.04


@dataclass(frozen=True)
class BeatTrack:
    """What the model makes of one trace."""

    trace: np.ndarray
    probability: np.ndarray
    """Of a beat, at each sample."""
    evidence: float
    """The log likelihood ratio of a heart against the better of two rivals: noise, and spikes at random times."""

    @property
    def height(self) -> float:
        """Of the usual beat."""
        return usual_height(self.trace, self.probability)

    def beats(self, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest beats, and for each the probability that a beat lies within 40 ms of it."""
        from scipy.signal import find_peaks

        near = np.convolve(self.probability, np.ones(2 * round(_TOLERANCE_S * rate_hz) + 1), "same")
        beats = find_peaks(near * self.probability, height=0.02, distance=round(0.8 * SHORTEST_S * rate_hz))[
            0
        ]
        return beats, near[beats]


def usual_height(trace: np.ndarray, probability: np.ndarray) -> float:
    """The median of the trace, weighted by the probability of a beat."""
    likely = np.flatnonzero(probability > 0.1 * probability.max())
    order = likely[np.argsort(trace[likely])]
    weights = np.cumsum(probability[order])
    return float(trace[order[np.searchsorted(weights, weights[-1] / 2)]])


def standardised(trace: np.ndarray, rate_hz: float) -> np.ndarray:
    """In robust standard deviations of the seconds around, so that a burst of muscle makes no tall peaks."""
    block = round(2 * rate_hz)
    blocks = np.abs(trace[: len(trace) // block * block]).reshape(-1, block)
    spreads = np.partition(blocks, block // 2, axis=1)[:, block // 2] / 0.6745
    floor = max(float(np.median(spreads)), 0.1 * float(trace.std()), 1e-12)
    centres = (np.arange(len(spreads)) + 0.5) * block
    spread = np.interp(np.arange(len(trace), dtype=float), centres, np.maximum(spreads / 1.15, floor))
    return trace / spread.astype(np.float32)


def follow_beats(
    traces: np.ndarray, heights: np.ndarray, rate_hz: float, step_s: float, change: float
) -> list[BeatTrack]:
    """A track for each row of standardised `traces`, whose beats are about `heights` high.

    The model's time moves in steps of about `step_s`. `change` is the usual relative change of the interval.
    """
    heights = np.maximum(heights, _LEAST_HEIGHT).astype(np.float32)[:, None]
    ratios = np.exp(np.minimum(heights, CLEAR_HEIGHT) ** 2 * (np.clip(traces / heights, -1, 1.2) - 0.5))
    ratios = _HIDDEN_SHARE + (1 - _HIDDEN_SHARE) * ratios
    step, length = max(1, round(step_s * rate_hz)), traces.shape[1]
    steps = np.pad(ratios, ((0, 0), (0, -length % step)), "edge").reshape(len(traces), -1, step).mean(axis=2)
    stray = 1 + _STRAYS_PER_S * step / rate_hz * (steps - 1)
    in_step, evidence = _forward_backward(steps / stray, step / rate_hz, change)
    evidence += np.log(stray).sum(axis=1)
    probability = np.repeat(in_step / steps / step, step, axis=1)[:, :length] * ratios
    shares = np.array([0, 0.1, 0.3, 0.6, 1, 1.5, 2.5], np.float32) * step / np.float32(rate_hz)
    evidence -= np.max([np.log1p(share * (steps - 1)).sum(axis=1) for share in shares], axis=0)
    return [BeatTrack(*each) for each in zip(traces, probability, evidence.tolist(), strict=True)]


def _transitions(intervals: np.ndarray, change: float) -> np.ndarray:
    """From one interval to the next. The matrix is symmetric, so that it serves backward in time too."""
    means = (intervals[:, None] + intervals) / 2
    # Student's t, for hearts do skip.
    weights = (1 + (intervals[:, None] - intervals) ** 2 / (3 * ((change * means) ** 2 + 0.4))) ** -2.0
    for _ in range(20):
        roots = np.sqrt(weights.sum(axis=1))
        weights /= np.outer(roots, roots)
    return weights.astype(np.float32)


def _forward_backward(ratios: np.ndarray, step_s: float, change: float) -> tuple[np.ndarray, np.ndarray]:
    """For rows of likelihood ratios: the probability of a beat at each step, and the log ratio against noise."""
    intervals = np.arange(round(SHORTEST_S / step_s), round(LONGEST_S / step_s) + 1)
    transitions, count = _transitions(intervals, change), len(ratios)
    weights, scales, totals = _forward(np.vstack([ratios, ratios[:, ::-1]]), intervals, transitions)
    probability = np.empty_like(ratios)
    for row, back in enumerate(range(count, 2 * count)):
        both = np.einsum("tk,tk->t", weights[row], (weights[back] @ transitions)[::-1])
        probability[row] = both * ratios[row] * np.exp(scales[row] + scales[back, ::-1] - totals[row])
    return probability, totals[:count] - np.log(intervals.sum())


def _forward(
    ratios: np.ndarray, intervals: np.ndarray, transitions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weight of the chains that reach each step by each interval, its log scale, and the log of the total."""
    (count, length), shortest, longest = ratios.shape, int(intervals[0]), int(intervals[-1])
    arriving = np.zeros((count, length + longest, len(intervals)), np.float32)
    arriving[:, :longest] = np.arange(longest)[:, None] < intervals
    # The same memory, seen from the beat before: leaving[:, t, k] is arriving[:, t + intervals[k], k].
    row, step, item = arriving.strides
    leaving = np.lib.stride_tricks.as_strided(
        arriving[:, shortest:], (count, length, len(intervals)), (row, step, step + item)
    )
    shrunk = np.zeros((count, length + 1))
    # No chain has two beats within the shortest interval, so that many steps are taken at once.
    for number, first in enumerate(range(0, length, shortest)):
        end = min(first + shortest, length)
        leaving[:, first:end] = (arriving[:, first:end] @ transitions) * ratios[:, first:end, None]
        if number % 2:
            pending = arriving[:, end : end + longest]
            largest = pending.max(axis=(1, 2), keepdims=True)
            pending /= largest
            shrunk[:, end] = np.log(largest[:, 0, 0])
    scales = shrunk.cumsum(axis=1)
    return arriving[:, :length], scales[:, :-1], scales[:, -1] + np.log(arriving[:, length:].sum(axis=(1, 2)))
