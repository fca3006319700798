"""Which channels a model reads, and the design of its filters."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from sessionkit.channels import find_channels
from sessionkit.decoding.front import Front
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError, warn
from sessionkit.montage import most_frontal
from sessionkit.recording import Recording
from sessionkit.training.derivation import derive

_HIGH_PASS_HZ = 1.0
_JUDGED_SECONDS = 120
_JUDGED_BAND_HZ = (8.0, 30.0)
_STILL_SHARE = 0.25
_DEAD_RATIO, _NOISY_RATIO = 1e-3, 30.0


def usable_channels(runs: Mapping[str, Recording], pipeline: Pipeline) -> tuple[list[str], dict[str, str]]:
    """The last run's EEG channels that are sound in all runs, and the reason why each other one is not."""
    newest = list(runs.values())[-1].layout
    names = [newest.names[index] for index in newest.of_kind("eeg")]
    aside: dict[str, str] = {}
    for name, index in zip(pipeline.signal.drop, find_channels(pipeline.signal.drop, names), strict=True):
        if index is None:
            raise SessionkitError(f"There is no EEG channel {name!r} to drop. There are: {', '.join(names)}.")
        aside[names[index]] = "dropped by a setting"
    faulty_runs: Counter[str] = Counter()
    for run_name, run in runs.items():
        verdicts = channel_faults(run)
        for name, index in zip(names, find_channels(names, run.channels), strict=True):
            fault = "missing" if index is None else verdicts.get(index)
            if fault:
                faulty_runs[name] += 1
                aside.setdefault(name, f"{fault} in {run_name}")
                if faulty_runs[name] == len(runs) > 1:
                    aside[name] = f"{fault} in every run"
        lacking = [run.channels[i] for i in run.layout.of_kind("eeg")]
        for name, index in zip(lacking, find_channels(lacking, names), strict=True):
            if index is None:
                aside.setdefault(name, f"missing in {list(runs)[-1]}")
    usable = [name for name in names if name not in aside]
    if not usable:
        reasons = "; ".join(sorted(set(aside.values()))[:3]) or "the runs have none"
        raise SessionkitError(
            f"No EEG channel is usable in all runs ({reasons}). Leave a run out with --exclude, or train "
            "with --carry-over none."
        )
    return usable, aside


def channel_faults(run: Recording) -> dict[int, str]:
    """The EEG channels that are dead or noisy for much of a run, by their index."""
    eeg, second = run.layout.of_kind("eeg"), round(run.rate)
    count = len(run.samples) // second
    if not count or not eeg:
        return {}
    seconds = run.samples[: count * second].reshape(count, second, -1)[
        :: -(-count // _JUDGED_SECONDS), :, eeg
    ]
    seconds = np.where(np.isfinite(seconds).all(axis=1, keepdims=True), seconds, 0.0).astype(np.float64)
    seconds -= seconds[:, :1]
    spectra = np.fft.rfft(seconds * np.hanning(second)[:, None], axis=1)
    powers = np.square(np.abs(spectra[:, int(_JUDGED_BAND_HZ[0]) : int(_JUDGED_BAND_HZ[1]) + 1])).sum(axis=1)
    still = (powers == 0).mean(axis=0) > _STILL_SHARE
    power = np.median(powers, axis=0)
    typical = np.median(power[~still]) if not still.all() else 0.0
    dead, noisy = still | (power < _DEAD_RATIO * typical), power > _NOISY_RATIO * typical
    return {index: "dead" if dead[i] else "noisy" for i, index in enumerate(eeg) if dead[i] or noisy[i]}


def design_front(names: Sequence[str], rate_hz: float, pipeline: Pipeline) -> Front:
    from scipy.signal import butter

    signal, guard = pipeline.signal, pipeline.guard
    top_hz = max(high for _, high in (*signal.bands_hz, guard.blink_band_hz))
    if 2 * top_hz >= rate_hz:
        raise SessionkitError(
            f"A band up to {top_hz:g} Hz needs a rate over {2 * top_hz:g} Hz, and the runs have {rate_hz:g} Hz. "
            "Lower it with --set bands_hz=…"
        )
    derived = derive(names, signal)
    return Front(
        rate_hz,
        derived.channels,
        derived.signals,
        derived.matrix,
        bands=band_passes(signal.bands_hz, signal.filter_order, rate_hz),
        high_pass=butter(2, _HIGH_PASS_HZ, "highpass", fs=rate_hz, output="sos"),
        blink_band=band_passes([guard.blink_band_hz], 2, rate_hz)[0],
        blink_channel=_blink_channel(derived.channels, guard.blink_channel) if guard.enabled else -1,
    )


def band_passes(bands_hz: Iterable[Iterable[float]], order: int, rate_hz: float) -> np.ndarray:
    """Butterworth filters, bands × sections × 6."""
    from scipy.signal import butter

    return np.array([butter(order, list(band), "bandpass", fs=rate_hz, output="sos") for band in bands_hz])


def _blink_channel(names: Sequence[str], wanted: str) -> int:
    if not wanted:
        return -1
    (index,) = find_channels([wanted], names)
    if index is None:
        index = most_frontal(names)
        instead = (
            "the guard has no blink rule"
            if index is None
            else f"the guard looks for blinks at {names[index]}"
        )
        warn(f"There is no usable {wanted}, so {instead}.")
    return -1 if index is None else index
