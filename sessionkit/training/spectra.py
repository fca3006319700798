"""A run's spectra, second by second, and the baseline that the post-mortem compares them with."""

from dataclasses import dataclass

import numpy as np

_TOP_HZ = 64
_SPATIAL_BAND = slice(6, 41)
"""The frequencies whose covariance says which electrode is where."""
TINY_POWER = 1e-12
_LARGEST_UV = 1e9
_SHRINKAGE = 1e-3
_CHUNK_VALUES = 1 << 19


def second_spectra(samples: np.ndarray, rate_hz: float, columns: np.ndarray, every: int = 1) -> np.ndarray:
    """Seconds × frequencies (0, 1, 2, … Hz) × channels, complex, with squared sizes in µV² per hertz.

    A channel is 0 in a second in which it stands still, or in which most of its samples are no numbers.
    """
    from scipy.fft import rfft

    second = max(round(rate_hz), 1)
    count = len(samples) // second
    seconds = samples[: count * second].reshape(count, second, samples.shape[1])[::every]
    window = np.square(np.sin(np.pi * (np.arange(second) + 0.5) / second))
    window = (window * np.sqrt(2 / (second * np.square(window).sum()))).astype(np.float32)[:, None]
    spectra = np.empty((len(seconds), min(_TOP_HZ, second // 2) + 1, len(columns)), np.complex64)
    step = max(1, _CHUNK_VALUES // (second * max(len(columns), 1)))
    for first in range(0, len(seconds), step):
        level = _levelled(seconds[first : first + step].take(columns, axis=2))
        spectra[first : first + step] = rfft(level * window, axis=1)[:, : spectra.shape[1]]
    return spectra


def _levelled(seconds: np.ndarray) -> np.ndarray:
    sound = np.abs(seconds) < _LARGEST_UV
    if not sound.all():
        counts = sound.sum(axis=1, keepdims=True)
        means = np.where(sound, seconds, 0).sum(axis=1, keepdims=True, dtype=float) / np.maximum(counts, 1)
        seconds = np.where(2 * counts > seconds.shape[1], np.where(sound, seconds, means), 0)
    return (seconds - seconds[:, :1]).astype(np.float32, copy=False)


def power_of(spectra: np.ndarray) -> np.ndarray:
    """Each frequency's power, averaged with its two neighbours', since one alone is too erratic."""
    power = np.square(spectra.real) + np.square(spectra.imag)
    padded = np.concatenate([power[:, :1], power, power[:, -1:]], axis=1)
    return (padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]) / 3 + np.float32(TINY_POWER)


@dataclass(frozen=True, eq=False)
class Baseline:
    """What the signals are usually like."""

    power: np.ndarray
    """Frequencies × channels: the median second's `power_of`."""
    covariance: np.ndarray
    """Channels × channels: the mean of `spatial_rows`' products, each second counting alike."""
    own_power: np.ndarray
    """As `power`, of the channels' `own_parts`."""

    @classmethod
    def of(cls, spectra: np.ndarray) -> "Baseline":
        power = np.median(power_of(spectra), axis=0)
        rows = spatial_rows(spectra, power)
        rows = rows.reshape(-1, rows.shape[2])
        covariance = rows.T @ rows / len(spectra)
        return cls(power, covariance, np.median(power_of(own_parts(spectra, covariance)), axis=0))


def precision_of(covariance: np.ndarray) -> np.ndarray:
    """Its inverse, which an average reference or a dead channel would otherwise leave undefined."""
    variances = covariance.diagonal().astype(np.float64)
    return np.linalg.inv(covariance + np.diag(_SHRINKAGE * (variances + np.median(variances)) + TINY_POWER))


def own_parts(spectra: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """What is left of each channel when the others' prediction of it is taken away."""
    precision = precision_of(covariance)
    rows = spectra.reshape(-1, spectra.shape[2])
    return (rows @ (precision / precision.diagonal()).astype(np.complex64)).reshape(spectra.shape)


def spatial_rows(spectra: np.ndarray, usual_power: np.ndarray) -> np.ndarray:
    """Seconds × rows × channels, real, with all frequencies and all seconds brought to one size."""
    flattened = spectra[:, _SPATIAL_BAND] / np.sqrt(np.median(usual_power[_SPATIAL_BAND], axis=1))[:, None]
    rows = np.concatenate([flattened.real, flattened.imag], axis=1).astype(np.float64)
    return rows / np.sqrt(np.square(rows).sum(axis=1).mean(axis=1) + TINY_POWER)[:, None, None]
