"""Filters that bring the heart's spike out of many channels. Arrays are channels × samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.postmortem.heart.beats import standardised
from sessionkit.spectra import LARGEST_UV, bridged

_WORKING_HZ = 120.0
_MOST_CHANNELS = 64
_REACH_S = 0.05
_FOLDS, _FOLD_S = 12, 2.0
_LOWEST_HZ = 5.0
_FAINTEST = 1e-7
"""Of the largest variance. Where ICA has removed the heart, what is left of it can be this faint."""


@dataclass(frozen=True)
class Prepared:
    rate_hz: float
    wide: np.ndarray
    """From 1 Hz up, with loud stretches turned down. The rows are mixes of channels that are white from 5 Hz up."""
    mixing: np.ndarray
    """From the rows of `wide` back to the channels."""
    features: np.ndarray
    """White mixes of matched filters' outputs: as many for each of `_spike_shapes` as there are channels."""


def prepare(samples: np.ndarray, columns: Sequence[int], rate_hz: float) -> Prepared | None:
    """The live ones among these columns at about 120 Hz; None if there are none."""
    from scipy import ndimage

    step = max(1, int(rate_hz / _WORKING_HZ))
    rate_hz /= step
    chosen = list(columns)[:: -(-len(columns) // _MOST_CHANNELS) or 1]
    wide = _reduced(samples, chosen, step)
    wide = wide[np.ptp(wide, axis=1) > 0]
    if not len(wide):
        return None
    wide = _below_hum(filtered(wide, rate_hz, 1.0, "high"), rate_hz)
    even = filtered(wide, rate_hz, _LOWEST_HZ, "high")
    loudness = ndimage.uniform_filter1d(np.abs(even), round(1.5 * rate_hz))
    usual = np.maximum(np.median(loudness[:, ::16], axis=1), 0.02 * loudness.mean(axis=1))[:, None] + 1e-20
    # One gain for all channels keeps their mix; only a channel that is far out gets one of its own.
    divisor = np.maximum(usual, loudness / 3) * np.maximum(1.0, np.minimum(loudness / usual, 3).mean(axis=0))
    del loudness
    divisor = np.maximum(divisor, np.abs(even) / (12 * (even / divisor).std(axis=1, keepdims=True) + 1e-20))
    even /= divisor
    wide /= divisor
    del divisor
    # Whitened first, since the heart often shows best in a mix that all but cancels the brain.
    whitening = _inverse_root(np.atleast_2d(np.cov(even))).astype(np.float32)
    wide, even = whitening @ wide, whitening @ even
    return Prepared(rate_hz, wide, np.linalg.pinv(whitening), _features(even, rate_hz))


def filtered(values: np.ndarray, rate_hz: float, hertz: float, side: str, order: int = 2) -> np.ndarray:
    from scipy import signal

    sections = signal.butter(order, hertz, side, fs=rate_hz, output="sos").astype(np.float32)
    return signal.sosfiltfilt(sections, values)


def _below_hum(values: np.ndarray, rate_hz: float) -> np.ndarray:
    return filtered(values, rate_hz, min(38.0, 0.42 * rate_hz), "low", 6)


def _reduced(samples: np.ndarray, columns: list[int], step: int) -> np.ndarray:
    """Every `step`-th sample after a low-pass, without offsets, and with holes bridged."""
    from scipy import signal

    taps = np.pad(signal.firwin(4 * step + 1, 0.8 / step), (0, step - 1)).astype(np.float32).reshape(5, step)
    rows = np.zeros((len(columns), -(-len(samples) // step)), np.float32)
    for first in range(0, len(columns), 16):
        group = columns[first : first + 16]
        parts = [samples[at : at + 4096, group].T for at in range(0, len(samples), 4096)]
        for row, values in zip(rows[first:], np.concatenate(parts, axis=1), strict=False):
            whole = bridged(values, np.abs(values) < LARGEST_UV)
            level = (whole - whole[0]).astype(np.float32)
            # Each row of taps meets each group of `step` samples once, so no sample is made only to be dropped.
            sums = taps @ np.pad(level, (2 * step, 2 * step + -len(level) % step), "edge").reshape(-1, step).T
            row[:] = sum(part[shift : shift + len(row)] for shift, part in enumerate(sums))
    return rows


def _inverse_root(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors / np.sqrt(np.abs(values) + _FAINTEST * values[-1] + 1e-20)) @ vectors.T


def _spike_shapes(rate_hz: float, reach: int) -> np.ndarray:
    """A narrow spike, a swing up and down, and a wide spike, filtered as the signal is. A QRS is a sum of them."""
    middle = round(rate_hz)
    times_s = np.arange(-middle, middle + 1) / rate_hz
    shapes = np.exp(-0.5 * (times_s / np.array([[0.010], [0.012], [0.024]])) ** 2)
    shapes[1] *= times_s / 0.012
    shapes = filtered(_below_hum(shapes, rate_hz), rate_hz, _LOWEST_HZ, "high")
    return shapes[:, middle - reach : middle + reach + 1]


def _features(white: np.ndarray, rate_hz: float) -> np.ndarray:
    """For each shape in each row, the filter over all rows and 0.1 s that best tells it from the background."""
    from scipy import linalg

    (count, length), reach = white.shape, round(_REACH_S * rate_hz)
    lags, padded = range(2 * reach + 1), np.pad(white, ((0, 0), (reach, reach)))
    lagged = [white[:, : length - lag] @ white[:, lag:].T / length for lag in lags]
    covariance = np.block([[lagged[j - i] if j >= i else lagged[i - j].T for j in lags] for i in lags])
    covariance = covariance.astype(float) + 0.01 * np.eye(len(covariance))
    shapes = np.kron(_spike_shapes(rate_hz, reach).T, np.eye(count))
    weights = linalg.cho_solve(linalg.cho_factor(covariance), shapes)
    # Cholesky's factor whitens in order, so the first rows stay those of the narrow spike.
    weights = linalg.solve_triangular(np.linalg.cholesky(shapes.T @ weights), weights.T, lower=True)
    weights, features = weights.astype(np.float32), np.empty((len(weights), length), np.float32)
    for first in range(0, length, 2048):
        end = min(first + 2048, length)
        features[:, first:end] = weights @ np.vstack([padded[:, first + lag : end + lag] for lag in lags])
    return features


def matched_trace(features: np.ndarray, probability: np.ndarray, rate_hz: float) -> np.ndarray:
    """The output of the filter that best brings out beats at these moments, standardised.

    Each stretch gets a filter learnt from the others: its own would find whatever it was told.
    """
    block = round(_FOLD_S * rate_hz)
    likely = np.flatnonzero(probability > 0.02)
    others = likely // block % _FOLDS != np.arange(_FOLDS)[:, None]
    weights = (others * probability[likely]).astype(np.float32) @ features[:, likely].T
    weights /= np.linalg.norm(weights, axis=1, keepdims=True) + 1e-20
    firsts = range(0, features.shape[1], block)
    trace = np.concatenate([weights[at // block % _FOLDS] @ features[:, at : at + block] for at in firsts])
    return standardised(trace, rate_hz)
