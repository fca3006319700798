"""Filters that bring the heart's spike out of many channels. Arrays are channels × samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.postmortem.heart.beats import regularity, standardised, tall_peaks
from sessionkit.spectra import LARGEST_UV, bridged

_WORKING_HZ = 120.0
_MOST_CHANNELS = 64
_SEARCHED_S = 180.0
_REACH_S = 0.05
_FOLDS, _FOLD_S = 6, 2.0


@dataclass(frozen=True)
class Prepared:
    rate_hz: float
    wide: np.ndarray
    """From 1 Hz up, in the recording's unit."""
    quick: np.ndarray
    """From 12 Hz up, likewise."""
    even: np.ndarray
    """From 5 Hz up, at unit variance, with each channel's loud stretches turned down."""


def prepare(samples: np.ndarray, columns: Sequence[int], rate_hz: float) -> Prepared | None:
    """The live ones among these columns at about 120 Hz; None if there are none."""
    from scipy import ndimage, signal

    step = max(1, int(rate_hz / _WORKING_HZ))
    rate_hz /= step
    chosen = list(columns)[:: -(-len(columns) // _MOST_CHANNELS) or 1]
    wide = _reduced(samples, chosen, step)
    wide = wide[np.ptp(wide, axis=1) > 0]
    if not len(wide):
        return None

    def filtered(values: np.ndarray, order: int, hertz: float, side: str) -> np.ndarray:
        sections = signal.butter(order, hertz, side, fs=rate_hz, output="sos").astype(np.float32)
        return signal.sosfiltfilt(sections, values)

    wide = filtered(filtered(wide, 2, 1.0, "high"), 6, min(38.0, 0.42 * rate_hz), "low")
    even = filtered(wide, 2, 5.0, "high")
    loudness = ndimage.uniform_filter1d(np.abs(even), round(1.5 * rate_hz))
    usual = np.maximum(np.median(loudness[:, ::16], axis=1), 0.02 * loudness.mean(axis=1))[:, None] + 1e-20
    # One gain for all channels keeps their mix; only a channel that is far out gets one of its own.
    even /= np.maximum(usual, loudness / 3)
    even /= np.maximum(1.0, np.minimum(loudness / usual, 3).mean(axis=0))
    even = np.clip(even / (even.std(axis=1, keepdims=True) + 1e-20), -12, 12)
    return Prepared(rate_hz, wide, filtered(wide, 2, 12.0, "high"), even)


def _reduced(samples: np.ndarray, columns: list[int], step: int) -> np.ndarray:
    """Every `step`-th sample after a low-pass, without offsets, and with holes bridged."""
    from scipy import signal

    taps = signal.firwin(4 * step + 1, 0.8 / step).astype(np.float32)
    rows = np.zeros((len(columns), -(-len(samples) // step)), np.float32)
    for first in range(0, len(columns), 16):
        group = columns[first : first + 16]
        parts = [samples[at : at + 4096, group].T for at in range(0, len(samples), 4096)]
        for row, values in zip(rows[first:], np.concatenate(parts, axis=1), strict=False):
            whole = bridged(values, np.abs(values) < LARGEST_UV)
            level = (whole - whole[0]).astype(np.float32)
            row[:] = np.convolve(np.pad(level, 2 * step, "edge"), taps, "valid")[::step]
    return rows


def first_guesses(signal: Prepared, count: int) -> list[np.ndarray]:
    """The tall peaks of those mixes of channels in which they come most regularly."""
    rate_hz, length = signal.rate_hz, signal.even.shape[1]
    spikes = _spike_filtered(signal.even, rate_hz)
    searched = min(length, round(_SEARCHED_S * rate_hz))
    part = spikes[:, (length - searched) // 2 :][:, :searched]
    whitening = _inverse_root(part @ part.T / searched)
    skewed = _skewed_directions(whitening @ part) @ whitening
    mixes = np.vstack([np.eye(len(part)), np.ones(len(part)), whitening, skewed], dtype=np.float32)
    mixes = mixes[: 1 if len(part) == 1 else None]
    scores = []
    for trace in mixes @ part:
        scaled = standardised(trace, rate_hz)
        scores.append([_promise(sign * scaled, rate_hz) for sign in (1, -1)])
    best = np.argsort(-np.ravel(scores))[:count]
    return [tall_peaks(standardised((-1) ** int(i) * mixes[i // 2] @ spikes, rate_hz), rate_hz) for i in best]


def _promise(trace: np.ndarray, rate_hz: float) -> float:
    peaks = tall_peaks(trace, rate_hz)
    if not len(peaks):
        return 0.0
    return (regularity(peaks, rate_hz) + 0.1) * (min(float(np.median(trace[peaks])), 8.0) - 2)


def _spike_filtered(even: np.ndarray, rate_hz: float) -> np.ndarray:
    """Matched to a spike 25 ms wide, in noise of the channels' mean spectrum."""
    from scipy import linalg, ndimage

    reach = round(2 * _REACH_S * rate_hz)
    part = even[:, : round(_SEARCHED_S * rate_hz)]
    lagged = np.array(
        [np.mean(part[:, lag:] * part[:, : part.shape[1] - lag]) for lag in range(2 * reach + 1)]
    )
    lagged[0] = 1.05 * lagged[0] + 1e-12
    times = np.arange(-reach, reach + 1) / (0.014 * rate_hz)
    taps = linalg.solve_toeplitz(lagged, (1 - times**2) * np.exp(-(times**2) / 2))
    return ndimage.correlate1d(even, taps / np.abs(taps).sum())


def _inverse_root(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors / np.sqrt(np.abs(values) + 1e-5 * values[-1] + 1e-20)) @ vectors.T


def _skewed_directions(white: np.ndarray) -> np.ndarray:
    """FastICA for skewness: the heart's spikes all point one way, and the brain's rhythms do not."""
    directions = np.eye(len(white), dtype=np.float32)
    for _ in range(15):
        left, _, right = np.linalg.svd(np.clip(directions @ white, -5, 5) ** 2 @ white.T)
        directions = left @ right
    return directions


class MatchedFilter:
    """The linear filter over channels and 0.1 s that best tells given moments from all others."""

    def __init__(self, signal: Prepared) -> None:
        from scipy import linalg

        self.rate_hz, self._reach = signal.rate_hz, round(_REACH_S * signal.rate_hz)
        # Whitened first, since the heart often shows best in a mix that all but cancels the brain.
        white = signal.even.T @ _inverse_root(signal.even @ signal.even.T / signal.even.shape[1])
        self._padded = np.pad(white, ((self._reach, self._reach), (0, 0)))
        self._length, lags = signal.even.shape[1], range(2 * self._reach + 1)
        lagged = [self._padded[: len(self._padded) - lag].T @ self._padded[lag:] for lag in lags]
        blocks = np.block([[lagged[j - i] if j >= i else lagged[i - j].T for j in lags] for i in lags])
        self._factor = linalg.cho_factor(blocks.astype(float) / self._length + 0.01 * np.eye(len(blocks)))

    def trace(self, beats: np.ndarray) -> np.ndarray:
        """Each stretch gets a filter learnt from the others: its own would find whatever it was told."""
        from scipy import linalg

        lags, block = 2 * self._reach + 1, round(_FOLD_S * self.rate_hz)
        around = self._padded[beats[:, None] + np.arange(lags)].reshape(
            len(beats), lags * self._padded.shape[1]
        )
        others = beats // block % _FOLDS != np.arange(_FOLDS)[:, None]
        means = others.astype(np.float32) @ around / np.maximum(1, others.sum(axis=1))[:, None]
        weights = linalg.cho_solve(self._factor, means.T).T.reshape(_FOLDS, lags, -1).astype(np.float32)
        trace = np.empty(self._length, np.float32)
        for first in range(0, self._length, block):
            size = min(block, self._length - first)
            by_lag = weights[first // block % _FOLDS] @ self._padded[first : first + size + lags - 1].T
            # Rows one longer shift each lag's row by its lag.
            skewed = np.append(by_lag, np.zeros(lags, np.float32)).reshape(lags, -1)
            trace[first : first + size] = skewed[:, :size].sum(axis=0)
        return trace
