"""The trials of a training as MNE's epochs."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from sessionkit.decoding.windows import run_windows
from sessionkit.errors import SessionkitError, warn
from sessionkit.times import counted
from sessionkit.training.dataset import RunTrials
from sessionkit.training.examples import needed_window_s
from sessionkit.training.fitting import Selection
from sessionkit.trials.cutting import cue_trials

if TYPE_CHECKING:
    from mne import EpochsArray

_LONGEST_S = 120


def as_epochs(
    chosen: Selection, classes: tuple[str, ...], tmin: float, tmax: float | None, filtered: bool
) -> "EpochsArray":
    """Each ends one sample before `tmax`. The events count the samples of all runs, one after another."""
    import mne
    import pandas

    rate_hz, needed_s = chosen.preprocessing.rate_hz, needed_window_s(chosen.pipeline)
    room = min(trial.piece[1] - trial.sample for run in chosen.runs for trial in run.used)
    tmax = min(needed_s[1], room / rate_hz) if tmax is None else tmax
    if not (abs(tmin) <= _LONGEST_S and 1 / rate_hz <= tmax - tmin <= _LONGEST_S):
        raise SessionkitError(
            f"tmin and tmax are seconds from the cue, with tmax up to {_LONGEST_S} s after tmin."
        )
    first, end = round(tmin * rate_hz), round(tmax * rate_hz)
    weights = iter(chosen.trials.weights(np.arange(len(chosen.trials.labels))).tolist())
    signals: list[np.ndarray] = []
    rows, events, offset = [], [], 0
    for run in chosen.runs:
        whole = {
            trial.sample for trial in cue_trials(run.signal, classes, (tmin, tmax)) if not trial.rejected
        }
        within = tmin >= 0 and tmax <= needed_s[1]
        kept = []
        for trial, weight in zip(run.used, weights, strict=False):
            if (
                within and trial.sample + end <= min(trial.piece[1], run.signal.length)
            ) or trial.sample in whole:
                kept.append(trial.sample)
                rows.append((run.day.name, run.name, run.day.carried, weight, trial.sample))
                events.append((offset + trial.sample, 0, classes.index(trial.label) + 1))
        signals += _cut(run, kept, first, end, chosen, filtered)
        offset += run.signal.length
    if not rows:
        raise SessionkitError(f"No trial is whole from {tmin:g} to {tmax:g} s after its cue. Ask for less.")
    if lacking := len(chosen.trials.labels) - len(rows):
        warn(
            f"Left out, as they are not whole from {tmin:g} to {tmax:g} s after the cue: {counted(lacking, 'trial')}."
        )
    names = chosen.preprocessing.signals if filtered else chosen.preprocessing.channels
    return mne.EpochsArray(
        np.array(signals, np.float64) / 1e6,
        mne.create_info(list(names), rate_hz, "eeg"),
        np.array(events),
        first / rate_hz,
        {name: index + 1 for index, name in enumerate(classes)},
        metadata=pandas.DataFrame(rows, columns=["session", "run", "carried", "weight", "sample"]),
        on_missing="ignore",
        verbose="error",
    )


def _cut(
    run: RunTrials, cues: list[int], first: int, end: int, chosen: Selection, filtered: bool
) -> Iterable[np.ndarray]:
    if not cues:
        return ()
    signal, preprocessing = run.signal, chosen.preprocessing
    if filtered:
        ends = [cue + end for cue in cues]
        return run_windows(signal, preprocessing, chosen.pipeline, ends, end - first)
    columns = preprocessing.columns_in(signal.layout)
    return (signal.samples[cue + first : cue + end, columns].T for cue in cues)
