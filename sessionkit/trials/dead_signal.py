"""Stretches in which a channel holds no EEG: it is dead, or something was filled in for samples that were lost.

Programs fill with zeros, the last value, a line, a smooth curve or the last packet once more. All but the last
leave next to nothing when a parabola is taken away, and the last repeats itself exactly.
"""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from sessionkit.channels import find_channels
from sessionkit.recording import Recording
from sessionkit.spectra import LARGEST_UV
from sessionkit.trials.cutting import MAX_LOST_SHARE, Trial

_WINDOW_S, _LEAST_SAMPLES = 0.125, 12
_DEAD_UV, _DEAD_SHARE = 1.0, 0.02
"""A dead window is under both: that amplitude, and that share of the channel's usual power."""
_FLAT_UV = 1e-4
_LONGEST_PACKET_S = 2.0
_BLOCK_VALUES = 1 << 16
_MOSTLY = 0.9
_KNOWN: "WeakKeyDictionary[Recording, np.ndarray]" = WeakKeyDictionary()


def dead_samples(run: Recording, columns: Sequence[int] | None = None) -> np.ndarray:
    """For each sample, whether it lies where one of these columns is dead for a quarter of a second or more.

    Without `columns` it takes a dropout, in which most of the EEG channels that ever work are dead.
    """
    size, dead = max(round(_WINDOW_S * run.rate), _LEAST_SAMPLES), np.zeros(run.length, bool)
    if run.length < 2 * size:
        return dead
    if run not in _KNOWN:
        _KNOWN[run] = _dead_windows(run, size)
    windows = _KNOWN[run]
    if columns is None:
        working = [index for index in run.layout.of_kind("eeg") if windows[:, index].mean() < _MOSTLY]
        lost = windows[:, working].mean(axis=1) > 0.5 if working else np.zeros(len(windows), bool)
    else:
        lost = windows[:, list(columns)].any(axis=1)
    dead[: len(lost) * size] = np.repeat(lost, size)
    return dead


def with_dead_rejected(
    run: Recording,
    trials: Sequence[Trial],
    window_s: tuple[float, float],
    channels: Sequence[str] | None = None,
) -> list[Trial]:
    """`trials`, of which none counts any more in whose window one of `channels` is dead, or much of it no number.

    Without `channels` it takes a dropout.
    """
    if all(trial.rejected for trial in trials):
        return list(trials)
    columns = [index for index in find_channels(channels or (), run.channels) if index is not None]
    dead = dead_samples(run, None if channels is None else columns)

    def is_broken(trial: Trial) -> bool:
        first, end = (max(0, trial.sample + round(time_s * run.rate)) for time_s in window_s)
        missing = (~(np.abs(run.samples[first:end, columns]) < LARGEST_UV)).any(axis=1)
        return bool(dead[first:end].any() or missing.mean() > MAX_LOST_SHARE)

    return [replace(t, rejected="broken signal") if not t.rejected and is_broken(t) else t for t in trials]


def _dead_windows(run: Recording, size: int) -> np.ndarray:
    """Windows × channels: those that are dead, as a neighbour is too."""
    power, sums = _powers_and_sums(run.samples[: run.length // size * size], size, run.layout.of_kind("eeg"))
    usual = [np.median(own[own > _FLAT_UV**2]) if (own > _FLAT_UV**2).any() else np.inf for own in power.T]
    dead = power <= np.minimum(_DEAD_SHARE * np.array(usual), _DEAD_UV**2)
    dead[_repeats(sums, size, _LONGEST_PACKET_S * run.rate).reshape(-1, size).all(axis=1)] = True
    pairs = dead[1:] & dead[:-1]
    return np.pad(pairs, ((0, 1), (0, 0))) | np.pad(pairs, ((1, 0), (0, 0)))


def _powers_and_sums(samples: np.ndarray, size: int, eeg: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Windows × channels, what a parabola leaves; and for each sample, a number that stands for all its EEG."""
    basis, width = np.linalg.qr(np.vander(np.linspace(-1, 1, size), 3))[0], samples.shape[1]
    weights = np.sqrt(np.arange(2.0, width + 2)) * np.isin(range(width), eeg)
    step, powers, sums = size * max(1, _BLOCK_VALUES // (size * width)), [], []
    for first in range(0, len(samples), step):
        block = samples[first : first + step].astype(np.float64)
        block[~(np.abs(block) < LARGEST_UV)] = 0.0
        sums.append((block * weights).sum(axis=1))
        windows = block.reshape(-1, size, width)
        windows = windows - basis @ (basis.T @ windows)
        powers.append(np.einsum("wsc,wsc->wc", windows, windows) / size)
    return np.concatenate(powers), np.concatenate(sums)


def _repeats(sums: np.ndarray, size: int, longest: float) -> np.ndarray:
    """For each sample, whether it and those just before it have come in the same order a short while ago."""
    keys = sum(np.roll(sums, back) * np.sqrt(back + 1.5) for back in range(min(size, 8)))
    repeats = np.zeros(len(sums), bool)
    if np.diff(np.sort(keys)).all():  # As is usual, and far quicker to find.
        return repeats
    order = np.argsort(keys, kind="stable")
    repeats[order[1:]] = (np.diff(np.take(keys, order)) == 0) & (np.diff(order) <= longest)
    return repeats
