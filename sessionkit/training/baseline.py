"""What the signals were like in training, to compare a later run or an earlier day with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.channels import find_channels
from sessionkit.recording import Recording
from sessionkit.spectra import TINY_POWER, power_of, second_spectra

_SPATIAL_BAND = slice(6, 41)
"""The frequencies whose covariance says which electrode is where."""
_SHRINKAGE = 1e-3
STORED_BASELINE = ("power", "covariance", "own_power")
"""The arrays of a `Baseline` that a model's summary holds."""


@dataclass(frozen=True, eq=False)
class Baseline:
    """What the signals are usually like."""

    power: np.ndarray
    """Frequencies × channels: the median second's `power_of`."""
    covariance: np.ndarray
    """The `spatial_covariance`."""
    own_power: np.ndarray
    """As `power`, of the channels' `own_parts`."""

    @classmethod
    def of(cls, spectra: np.ndarray) -> "Baseline":
        power = np.median(power_of(spectra), axis=0)
        covariance = spatial_covariance(spectra, power)
        return cls(power, covariance, np.median(power_of(own_parts(spectra, covariance)), axis=0))


def spectra_of(runs: Sequence[Recording], channels: Sequence[str], most_s: int) -> np.ndarray:
    """The `second_spectra` of these channels, for at most about so many seconds, spread over the runs."""
    every = 1 + int(sum(run.length / run.rate for run in runs) / most_s)
    return np.concatenate(
        [
            second_spectra(run.samples, run.rate, np.array(find_channels(channels, run.channels)), every)
            for run in runs
        ]
    )


def spatial_covariance(spectra: np.ndarray, usual_power: np.ndarray | None = None) -> np.ndarray:
    """Channels × channels: the mean of `spatial_rows`' products. No artifact counts for more than its second."""
    rows = spatial_rows(spectra, np.median(power_of(spectra), axis=0) if usual_power is None else usual_power)
    rows = rows.reshape(-1, rows.shape[2])
    return rows.T @ rows / len(spectra)


def correlations_of(covariance: np.ndarray) -> np.ndarray:
    sizes = np.sqrt(np.maximum(covariance.diagonal(), 1e-30))
    return covariance / sizes / sizes[:, None]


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
