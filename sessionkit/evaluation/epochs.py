"""Cued trials of several runs as arrays: filtered, thinned, and without bad channels and bad trials."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sessionkit.channels import find_channels
from sessionkit.decoding.design import band_passes
from sessionkit.errors import OnProgress, SessionkitError
from sessionkit.evaluation.settings import AnalysisPipeline
from sessionkit.recording import Recording
from sessionkit.spectra import LARGEST_UV, bridged
from sessionkit.times import first_few
from sessionkit.trials.channels import bad_channel_notes, check_one_rate, usable_channels
from sessionkit.trials.classes import check_class_count, cued_classes
from sessionkit.trials.cutting import MIN_TRIALS, Trial, cue_trials, require_trials
from sessionkit.trials.dead_signal import with_dead_rejected
from sessionkit.trials.outliers import find_outliers, reasons_to_reject

_SHORTEST_TRIAL_S, _SHORTEST_TASK_S = 1.0, 2.0
_MARGIN_S = 0.5
_SAMPLES_PER_CYCLE = 3.2
"""At the top of the pass band, after thinning. The filter has by then removed what would fold back."""


@dataclass(frozen=True)
class Rejected:
    run: str
    onset_s: float
    label: str
    reason: str


@dataclass(frozen=True, eq=False)
class Epochs:
    plan: AnalysisPipeline
    """With its times fitted to the trials."""
    classes: tuple[str, ...]
    channels: tuple[str, ...]
    rate_hz: float
    start_s: float
    signal: np.ndarray
    """Trials × bands × channels × samples, in µV."""
    wide: np.ndarray | None
    """Trials × channels × samples in the maps' band, if asked for."""
    inside: np.ndarray
    """For each trial, the first sample that lies inside its run and the one after the last."""
    labels: np.ndarray
    runs: np.ndarray
    """The name of each trial's run."""
    rejected: tuple[Rejected, ...] = ()
    notes: tuple[str, ...] = ()

    def span(self, first_s: float, end_s: float) -> slice:
        first = round((first_s - self.start_s) * self.rate_hz)
        return slice(first, max(first + 1, round((end_s - self.start_s) * self.rate_hz)))

    def only(self, kept: np.ndarray) -> "Epochs":
        """With the trials that a mask keeps."""
        arrays = {name: getattr(self, name) for name in ("signal", "wide", "inside", "labels", "runs")}
        return replace(self, **{name: array[kept] for name, array in arrays.items() if array is not None})


def cut_epochs(
    runs: Mapping[str, Recording],
    plan: AnalysisPipeline,
    classes: Sequence[str] = (),
    maps: bool = False,
    progress: OnProgress = lambda *_: None,
) -> Epochs:
    """The trials of `classes`, or of all that were cued. No rule of rejection looks at a trial's class."""
    notes: list[str] = []
    classes = _classes(runs, classes, notes)
    runs = {name: run for name, run in runs.items() if any(m.label in classes for m in run.markers)}
    plan = _fitted(runs, plan, classes, maps, notes)
    channels, bads = usable_channels(runs, plan, "Name only the sound runs.")
    notes += bad_channel_notes(bads)
    check_one_rate({name: run.rate for name, run in runs.items()}, "Name only runs of one rate.")
    cutter = _Cutter(plan, list(runs.values())[-1].rate, channels, maps)
    parts, places, rejected, all_trials = [], [], [], []
    for done, (name, run) in enumerate(runs.items()):
        trials, arrays = cutter.cut(run, cue_trials(run, classes, plan.needed_s))
        listed = [Rejected(name, trial.sample / run.rate, trial.label, trial.rejected) for trial in trials]
        places += [place for place in listed if not place.reason]
        rejected += [place for place in listed if place.reason]
        parts += [arrays] if arrays else []
        all_trials += trials
        progress(done + 1, len(runs))
    require_trials(all_trials, classes)
    signal, wide, inside = map(np.concatenate, zip(*parts, strict=True))
    labels, names = np.array([classes.index(p.label) for p in places]), np.array([p.run for p in places])
    epochs = Epochs(
        plan,
        classes,
        tuple(channels),
        cutter.rate_hz,
        cutter.start_s,
        signal,
        wide if maps else None,
        inside,
        labels,
        names,
    )
    reasons = _outliers(epochs, cutter.judged_s, notes)
    rejected += [replace(place, reason=why) for place, why in zip(places, reasons, strict=True) if why]
    rejected.sort(key=lambda trial: (list(runs).index(trial.run), trial.onset_s))
    if _in_separate_runs(labels, names):
        notes.append(
            "Some classes never share a run, so part of the accuracy may come from differences between runs."
        )
    return replace(epochs.only(np.array(reasons) == ""), rejected=tuple(rejected), notes=tuple(notes))


def _outliers(epochs: Epochs, judged_s: tuple[float, float], notes: list[str]) -> list[str]:
    """Why each trial goes, or nothing. No class falls below the least number of trials."""
    reasons = find_outliers(epochs.signal[..., epochs.span(*judged_s)].sum(axis=1), epochs.plan.outliers)
    if 0 < int(epochs.plan.outliers.max_share * len(reasons)) == sum(map(bool, reasons)):
        notes.append("As many outliers were rejected as max_share allows, so some may remain.")
    labels = [epochs.classes[label] for label in epochs.labels]
    return reasons_to_reject([""] * len(labels), reasons, labels, Counter(labels))


class _Cutter:
    def __init__(self, plan: AnalysisPipeline, rate_hz: float, channels: Sequence[str], maps: bool) -> None:
        signal, analysis = plan.signal, plan.analysis
        self._channels, self._zero_phase = channels, signal.zero_phase
        self._bands = band_passes(signal.bands_hz, signal.filter_order, rate_hz)
        map_band = (analysis.map_range_hz[0], min(analysis.map_range_hz[1], 0.45 * rate_hz))
        if maps and map_band[1] - map_band[0] < 1:
            raise SessionkitError(f"At {rate_hz:g} Hz, map_range_hz must start below {map_band[1] - 1:g} Hz.")
        self._wide = band_passes([map_band], analysis.map_filter_order, rate_hz)[0] if maps else None
        # The maps' band counts even where none are drawn, so that they cannot change an accuracy.
        top_hz = max(high for _, high in (*signal.bands_hz, map_band))
        step = max(1, int(rate_hz / (_SAMPLES_PER_CYCLE * top_hz)))
        self.rate_hz = rate_hz / step
        first_s = min(analysis.trial_s[0] - signal.window_s, plan.needed_s[0]) - _MARGIN_S
        places = np.arange(
            np.floor(first_s * self.rate_hz), np.ceil((analysis.trial_s[1] + _MARGIN_S) * self.rate_hz)
        )
        self.start_s, self._offsets = float(places[0] / self.rate_hz), step * places.astype(int)
        self.judged_s = min(analysis.reference_s[0], plan.needed_s[0]), plan.needed_s[1]

    def cut(self, run: Recording, trials: Sequence[Trial]) -> tuple[list[Trial], tuple[np.ndarray, ...]]:
        """All trials, and for those not rejected: the bands, the maps' band, and what lies inside the run."""
        from scipy.signal import sosfilt, sosfiltfilt

        if all(trial.rejected for trial in trials):
            return list(trials), ()
        values = _mended(run.samples[:, np.array(find_channels(self._channels, run.channels))].T)
        trials = with_dead_rejected(run, trials, self.judged_s, self._channels)
        samples = (
            np.array([trial.sample for trial in trials if not trial.rejected], dtype=int)[:, None]
            + self._offsets
        )
        length = len(run.samples)
        inside = np.column_stack([(samples < 0).sum(axis=1), (samples < length).sum(axis=1)])
        # Beyond the run's ends its mirror image stands in. No figure reads it, and it looks like no outlier.
        samples = np.abs(length - 1 - np.abs(length - 1 - np.abs(samples))).clip(0, length - 1)

        def pieces(filtered: np.ndarray) -> np.ndarray:
            return filtered[:, samples].astype(np.float32).swapaxes(0, 1)

        padding = min(length - 1, round(run.rate))
        bands = [
            pieces(sosfiltfilt(sos, values, padlen=padding) if self._zero_phase else sosfilt(sos, values))
            for sos in self._bands
        ]
        wide = np.empty(0) if self._wide is None else pieces(sosfilt(self._wide, values))
        return trials, (np.stack(bands, axis=1), wide, inside)


def _mended(channels: np.ndarray) -> np.ndarray:
    """Channels × samples that start at zero, with lines through what is no number."""
    values = np.array(channels, dtype=np.float64, order="C")
    missing = ~(np.abs(values) < LARGEST_UV)
    for channel in np.flatnonzero(missing.any(axis=1)):
        values[channel] = bridged(values[channel], ~missing[channel])
    return values - values[:, :1]


def _classes(runs: Mapping[str, Recording], asked: Sequence[str], notes: list[str]) -> tuple[str, ...]:
    classes = cued_classes(runs.values(), asked, "these runs")
    classes = classes if asked else tuple(sorted(classes, key=lambda name: name == "rest"))
    present = Counter(marker.label for run in runs.values() for marker in run.markers)
    rare = [name for name in classes if present[name] < MIN_TRIALS]
    if rare and not asked and len(classes) - len(rare) >= 2:
        notes.append(
            f"These classes are left out, because they have fewer than {MIN_TRIALS} trials: {first_few(rare, 20)}."
        )
        classes = tuple(name for name in classes if name not in rare)
    check_class_count(classes)
    return classes


def _fitted(
    runs: Mapping[str, Recording],
    plan: AnalysisPipeline,
    classes: Sequence[str],
    maps: bool,
    notes: list[str],
) -> AnalysisPipeline:
    """A trial ends with its marker's duration, or when the next cue usually comes."""
    spans_s = [trial.span / run.rate for run in runs.values() for trial in cue_trials(run, classes, (0, 1))]
    tasks_s = [m.duration / run.rate for run in runs.values() for m in run.markers if m.label in classes]
    apart_s, task_s = float(np.quantile(spans_s, 0.25)), float(np.median(tasks_s))
    # A short duration is how long the cue was shown, not how long the task lasted.
    length_s = min(apart_s, task_s) if task_s >= _SHORTEST_TASK_S else apart_s
    if length_s < _SHORTEST_TRIAL_S:
        raise SessionkitError(
            f"The cues are only {max(length_s, 0):.2g} s apart, and a trial needs {_SHORTEST_TRIAL_S:g} s. "
            "Check which markers are mapped to classes."
        )
    if length_s < plan.needed_s[1] - 0.05:
        notes.append(
            f"The trials last {length_s:.3g} s, and the pipeline reads {plan.needed_s[1]:.3g} s. Its times "
            "are shortened in proportion."
        )
    plan = plan.fitted_to(length_s)
    if maps and apart_s + plan.analysis.reference_s[0] < plan.analysis.trial_s[1] - 0.05:
        notes.append(
            f"The cues are {apart_s:.3g} s apart, so the maps' reference period lies in the trial before."
        )
    return plan


def _in_separate_runs(labels: np.ndarray, runs: np.ndarray) -> bool:
    homes = [set(runs[labels == label]) for label in np.unique(labels)]
    return any(one.isdisjoint(other) for one in homes for other in homes)
