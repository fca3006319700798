"""Filling in a channel for the runs in which it was bad, so that the model need not give it up.

A filled channel is what the run's sound channels predict of it, by the regression in a run of today. What they
cannot predict is noise of the same spectrum: without it the channel would look unnaturally clean. So it holds
nothing of the task that the others lack. Only training sees it, and no recording is changed.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sessionkit.channels import describe, find_channels
from sessionkit.decoding.model import Preprocessing
from sessionkit.recording import Recording
from sessionkit.spectra import LARGEST_UV, power_of
from sessionkit.training.baseline import precision_of, spatial_covariance, spectra_of
from sessionkit.training.dataset import RunTrials
from sessionkit.trials.channels import channel_faults

_FITTED_S = 120
_GAIN_HZ = slice(8, 31)
_LARGEST_STEP = 6.0
"""In units of a channel's median step. Larger ones are artifacts, which the noise should not spread."""
_MOST_FILLED, _MOST_TODAY = 0.8, 0.34
"""Shares of the channels."""
_BLOCK = 1 << 14
CANNOT_FILL = "bad channel"


def fill_in(runs: Sequence[RunTrials], today: Sequence[RunTrials], preprocessing: Preprocessing) -> None:
    """Give each run its `faults` and its `filled` signal. Where that cannot be done, its trials are rejected.

    A bipolar or Laplacian signal is just what the other channels do not predict, so it cannot be filled in.
    """
    channels = preprocessing.channels
    for run in runs:
        run.faults = channel_faults(run.recording, channels)
    for seed, run in enumerate(runs):
        # A run of today is scored too, and with many filled channels it would spoil the accuracy and the thresholds.
        most = _MOST_TODAY if run in today and not all(each.faults for each in today) else _MOST_FILLED
        if 0 < len(run.faults) <= most * len(channels) and preprocessing.derivation is None:
            run.filled = _filled(run, today, channels, np.random.default_rng(seed))
        if run.faults and not run.filled:
            run.trials = [replace(trial, rejected=trial.rejected or CANNOT_FILL) for trial in run.trials]


def _filled(
    run: RunTrials, donors: Sequence[RunTrials], channels: Sequence[str], random: np.random.Generator
) -> Recording | None:
    source, lacking = run.recording, list(run.faults)
    sound = [name for name in channels if name not in lacking]
    samples = np.zeros((source.length, len(channels)), np.result_type(source.samples, np.float32))
    whole = replace(source, samples=samples, layout=describe(source.rate, channels, ["eeg"] * len(channels)))
    for column, own in zip(_columns(whole, sound), _columns(source, sound), strict=True):
        samples[:, column] = source.samples[:, own]
    while lacking:
        donor = min(reversed(donors), key=lambda each: len(each.faults.keys() & lacking))
        targets = [name for name in lacking if name not in donor.faults]
        known = [name for name in channels if name not in lacking and name not in donor.faults]
        if not (targets and known):
            return None
        _fill(whole, donor.recording, known, targets, random)
        lacking = [name for name in lacking if name not in targets]
    return whole


def _fill(
    run: Recording, donor: Recording, known: list[str], targets: list[str], random: np.random.Generator
) -> None:
    count, spectra = len(known), spectra_of([donor], [*known, *targets], _FITTED_S)
    covariance = spatial_covariance(spectra)
    slopes = precision_of(covariance[:count, :count]) @ covariance[:count, count:]
    own, theirs = (
        np.median(power_of(each)[:, _GAIN_HZ].sum(axis=1), axis=0)
        for each in (spectra_of([run], known, _FITTED_S), spectra[..., :count])
    )
    opening = donor.samples[: round(_FITTED_S * donor.rate), _columns(donor, [*known, *targets])].astype(
        float
    )
    unexplained = opening[:, count:] - opening[:, :count] @ slopes
    noise = np.sqrt(np.median(own / theirs)) * _noise_like(unexplained, donor.rate, random)
    inputs, outputs = _columns(run, known), _columns(run, targets)
    for first in range(0, run.length, _BLOCK):
        block = run.samples[first : first + _BLOCK]
        block[:, outputs] = block[:, inputs] @ slopes + noise.take(
            range(first, first + len(block)), 0, mode="wrap"
        )


def _noise_like(signals: np.ndarray, rate_hz: float, random: np.random.Generator) -> np.ndarray:
    """With their cross-spectrum above 1 Hz, but new phases. Its end fits its beginning."""
    steps = np.diff(signals, axis=0)
    steps[~(np.abs(steps) < LARGEST_UV)] = 0.0
    limit = _LARGEST_STEP * np.median(np.abs(steps), axis=0)
    cycles = np.fft.rfftfreq(len(steps))
    undone = (cycles * rate_hz >= 1) / np.maximum(2 * np.sin(np.pi * cycles), 1e-12)
    turned = undone * np.exp(2j * np.pi * random.random(len(cycles)))
    return np.fft.irfft(np.fft.rfft(steps.clip(-limit, limit), axis=0) * turned[:, None], len(steps), axis=0)


def _columns(run: Recording, names: Sequence[str]) -> list[int]:
    return [index for index in find_channels(names, run.channels) if index is not None]
