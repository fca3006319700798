"""A signal's spectra, second by second. Every judgement of a channel rests on them. Private."""

import numpy as np

TINY_POWER = 1e-12


LARGEST_UV = 1e9


_CHUNK_VALUES = 1 << 19


def second_spectra(
    samples: np.ndarray, rate_hz: float, columns: np.ndarray, every: int = 1, top_hz: int = 64
) -> np.ndarray:
    """Seconds × frequencies (0, 1, 2, … Hz) × channels, complex, with squared sizes in µV² per hertz.

    A channel is 0 in a second in which it stands still, or in which most of its samples are no numbers.
    """
    from scipy.fft import rfft

    second = max(round(rate_hz), 1)
    count = len(samples) // second
    seconds = samples[: count * second].reshape(count, second, samples.shape[1])[::every]
    window = np.square(np.sin(np.pi * (np.arange(second) + 0.5) / second))
    window = (window * np.sqrt(2 / (second * np.square(window).sum()))).astype(np.float32)[:, None]
    spectra = np.empty((len(seconds), min(top_hz, second // 2) + 1, len(columns)), np.complex64)
    step = max(1, _CHUNK_VALUES // (second * max(len(columns), 1)))
    for first in range(0, len(seconds), step):
        level = _levelled(seconds[first : first + step].take(columns, axis=2))
        spectra[first : first + step] = rfft(level * window, axis=1)[:, : spectra.shape[1]]
    return spectra


def bridged(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """One channel, with straight lines through the samples that are not `known`. It is 0 if none is."""
    if known.all():
        return values
    return (
        np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
        if known.any()
        else np.zeros(len(values))
    )


def _levelled(seconds: np.ndarray) -> np.ndarray:
    sound = np.abs(seconds) < LARGEST_UV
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
