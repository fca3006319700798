"""What a run's samples show by themselves. A long run is examined in parts, so that memory does not grow with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sessionkit.decoding.model import Model
from sessionkit.postmortem.faults import LEAST_RATE_HZ, OPENING_S, Fault, find_faults
from sessionkit.postmortem.findings import Finding
from sessionkit.recording import Recording
from sessionkit.spectra import power_of, second_spectra
from sessionkit.training.baseline import STORED_BASELINE, Baseline

_PART_S = 900
_COMPARED_S = 300
_SPECTRAL_KINDS = ("shift", "gain", "bad-channel", "line-noise", "lost-separation")


@dataclass(frozen=True, eq=False)
class Signals:
    """The what-ifs of one run and one model can share it."""

    names: tuple[str, ...]
    """The channels that were checked: the model's, or else all of the EEG."""
    columns: np.ndarray
    second: int
    """The samples of one second, as the faults count them."""
    seconds: int | None
    """How many were examined. None where the signals could not be."""
    trained: Baseline | None
    faults: Sequence[Fault] = ()

    def spectra(self, recording: Recording, first: int, end: int, every: int = 1) -> np.ndarray:
        return second_spectra(
            recording.samples[first * self.second : end * self.second], self.second, self.columns, every
        )


@dataclass(frozen=True, eq=False)
class SpectralChange:
    """Median spectra, as frequencies (0, 1, 2, … Hz) × channels in µV² per hertz."""

    names: tuple[str, ...]
    before: np.ndarray
    after: np.ndarray
    onset_s: float
    """0 where `before` is the calibration's."""


def examine(recording: Recording, model: Model | None) -> Signals:
    columns = (
        model.preprocessing.columns_in(recording.layout)
        if model
        else np.array(recording.layout.of_kind("eeg"), int)
    )
    trained = None
    if model and set(STORED_BASELINE) <= set(model.summary):
        trained = Baseline(*(model.summary[key] for key in STORED_BASELINE))
    names, second = (
        tuple(recording.channels[column] for column in columns),
        round(model.rate if model else recording.rate),
    )
    if recording.rate < LEAST_RATE_HZ or not len(columns):
        return Signals(names, columns, second, None, trained)
    signals = Signals(names, columns, second, recording.length // second, trained)
    return replace(signals, faults=_faults(recording, signals, recording.length // second))


def _faults(recording: Recording, signals: Signals, count: int) -> list[Fault]:
    """Each later part follows the run's opening, which is what smaller changes are told against."""
    edges, opening = (
        np.linspace(0, count, -(-count // _PART_S) + 1).astype(int),
        signals.spectra(recording, 0, OPENING_S),
    )
    found: list[Fault] = []
    for first, end in pairwise(edges.tolist()):
        before, earlier = opening[: OPENING_S * bool(first)], len(found)
        for fault in find_faults(
            np.concatenate([before, signals.spectra(recording, first, end)]), signals.trained
        ):
            seconds = np.zeros(count, bool)
            seconds[first:end] = fault.seconds[len(before) :]
            same = next((each for each in found[:earlier] if each.goes_on_as(fault)), None)
            if same:
                same.seconds[first:end] |= seconds[first:end]
            elif seconds.any():
                found.append(replace(fault, seconds=seconds))
    return found


def spectral_change(
    recording: Recording, signals: Signals, findings: Sequence[Finding]
) -> SpectralChange | None:
    """Across the gravest finding's onset; or else the run against calibration, or against its opening."""

    def usual(first: int, end: int) -> np.ndarray:
        return np.median(
            power_of(signals.spectra(recording, first, end, 1 + (end - first) // _COMPARED_S)), axis=0
        )

    finding, count = (
        next((each for each in findings if each.kind in _SPECTRAL_KINDS), None),
        signals.seconds or 0,
    )
    first = round(finding.onset_s) if finding else 0
    end = min(round(finding.end_s) if finding and finding.end_s else count, count)
    if first < OPENING_S and signals.trained is None:
        first = first or OPENING_S
    if end <= first:
        return None
    if first < OPENING_S and signals.trained:
        return SpectralChange(signals.names, signals.trained.power, usual(first, end), 0.0)
    return SpectralChange(signals.names, usual(0, first), usual(first, end), float(first))
