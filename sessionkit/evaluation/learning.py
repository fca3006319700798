"""Is the pilot learning? Which sessions can be compared, on which channels and seconds, and their measures."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sessionkit.channels import find_channels
from sessionkit.decoding.kinds import ModelKind
from sessionkit.errors import OnProgress, SessionkitError
from sessionkit.evaluation import fisher
from sessionkit.evaluation.distinctiveness import (
    BAND_HZ,
    Distinctiveness,
    LearningTrend,
    band_covariance,
    distinctiveness,
    learning_trend,
)
from sessionkit.evaluation.erds import laplacian
from sessionkit.evaluation.trial_labels import TrialLabels
from sessionkit.montage import neighbours
from sessionkit.protocols.files import load_pipeline
from sessionkit.recording import Recording
from sessionkit.reports.request import load_runs
from sessionkit.spectra import LARGEST_UV, bridged
from sessionkit.times import counted, first_few, trials_per_class
from sessionkit.training.run_selection import DEFAULT_PIPELINE
from sessionkit.trials.channels import usable_channels
from sessionkit.trials.classes import MAX_CLASSES, cued_classes
from sessionkit.trials.cutting import MIN_TRIALS, Trial, cue_trials, starting_cues
from sessionkit.trials.dead_signal import with_dead_rejected
from sessionkit.trials.ends import trial_ends
from sessionkit.trials.scoring import SCORED_S

_START_S, _END_STEP_S = 0.5, 0.25
_SOONEST_END_S = _START_S + fisher.WINDOW_S
_LEAST_NEIGHBOURS = 3
_USUAL_SHARE, _TIMES_USUAL_POWER = 0.9, 10


@dataclass(frozen=True)
class SessionLearning:
    session: str
    trials: dict[str, int]
    distinctiveness: Distinctiveness
    fisher: fisher.FisherMap


@dataclass(frozen=True)
class LearningSeries:
    """Sessions with one task and one cap. Both measures change with the channels and the window, so all share them."""

    simulated: bool
    kind: ModelKind
    classes: tuple[str, ...]
    channels: tuple[str, ...]
    window_s: tuple[float, float]
    lowest_rate_hz: float
    sessions: list[SessionLearning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def frequencies_hz(self) -> np.ndarray:
        return fisher.map_frequencies(self.lowest_rate_hz)

    @cached_property
    def laplacians(self) -> dict[str, list[str]]:
        """The channels that are mapped as a Laplacian, each with its neighbours."""
        around = {site: [self.channels[i] for i in neighbours(site, self.channels)] for site in self.channels}
        return {site: own for site, own in around.items() if len(own) >= _LEAST_NEIGHBOURS}

    @cached_property
    def trend(self) -> LearningTrend | None:
        return learning_trend([each.distinctiveness for each in self.sessions])


@dataclass(frozen=True)
class _Survey:
    """What one session has to offer."""

    session: str
    paths: Sequence[Path]
    alone: LearningSeries


def measure_learning(
    cued: Mapping[tuple[str, ModelKind], Sequence[Path]], progress: OnProgress = lambda *_: None
) -> tuple[list[LearningSeries], list[str]]:
    """The series, the latest first, and a sentence for each session that is in none.

    `cued` has the runs by session and kind of model, oldest first. They are read twice, so that only one session
    is ever in memory.
    """
    surveys, left_out, found = [], [], []
    for done, ((name, kind), paths) in enumerate(cued.items()):
        progress(done, 2 * len(cued))
        try:
            surveys.append(_Survey(name, paths, _survey(name, kind, load_runs(paths))))
        except SessionkitError as error:
            left_out.append(f"Learning is not measured on {name}. {error}")
    done = len(cued)
    for group in _comparable(surveys):
        found.append(series := _shared(group))
        for survey in group:
            progress(done := done + 1, 2 * len(cued))
            try:
                series.sessions.append(_measure(survey.session, load_runs(survey.paths), series))
            except SessionkitError as error:
                left_out.append(f"Learning is not measured on {survey.session}. {error}")
    return [series for series in found if series.sessions], left_out


def _survey(name: str, kind: ModelKind, runs: Mapping[str, Recording]) -> LearningSeries:
    if len(simulated := {run.about.simulated for run in runs.values()}) > 1:
        raise SessionkitError("Some of its runs are simulated and some are not. Name only one kind.")
    if 0.45 * (rate_hz := min(run.rate for run in runs.values())) < BAND_HZ[1]:
        raise SessionkitError(f"Its rate of {rate_hz:g} Hz is too low for a band up to {BAND_HZ[1]:g} Hz.")
    cued = cued_classes(runs.values(), (), "its runs")
    trials = [each for run in runs.values() for each in _trials(run, cued, (_START_S, _SOONEST_END_S))]
    counts = Counter(trial.label for trial, _ in trials if not trial.rejected)
    classes = tuple(label for label in cued if counts[label] >= MIN_TRIALS)
    if len(classes) < 2:
        raise _too_few(cued, [trial for trial, _ in trials])
    if len(classes) > MAX_CLASSES:
        raise SessionkitError(f"It has {len(classes)} classes, and {MAX_CLASSES} are the most.")
    length_s = float(np.median([own_s for t, own_s in trials if t.label in classes and not t.rejected]))
    end_s = min(SCORED_S[1], (length_s + 1e-9) // _END_STEP_S * _END_STEP_S)
    if end_s < _SOONEST_END_S:
        raise SessionkitError(f"Its trials last {length_s:.2g} s, and {_SOONEST_END_S:g} s are needed.")
    channels, bads = usable_channels(runs, load_pipeline(DEFAULT_PIPELINE), "Name only the sound runs.")
    notes = [
        f"On {name}, channels are set aside, {why}: {first_few([site for site in bads if bads[site] == why])}."
        for why in dict.fromkeys(bads.values())
    ]
    notes += filter(None, (trial_ends(run, starting_cues(run, classes)).guess for run in runs.values()))
    if rare := [label for label in cued if label not in classes]:
        notes.append(f"On {name}, classes with under {MIN_TRIALS} trials are left out: {first_few(rare)}.")
    return LearningSeries(
        simulated.pop(), kind, classes, tuple(channels), (_START_S, end_s), rate_hz, notes=notes
    )


def _trials(
    run: Recording, classes: Sequence[str], window_s: tuple[float, float]
) -> list[tuple[Trial, float]]:
    """Each with the seconds that it lasts."""
    cues = starting_cues(run, classes)
    ends = dict(zip((cue.sample for cue in cues), trial_ends(run, cues).samples, strict=True))
    trials = [
        replace(t, rejected="next cue too soon")
        if not t.rejected and t.span + 1 < window_s[1] * run.rate
        else t
        for t in cue_trials(run, classes, window_s)
    ]
    return [(t, (min(ends[t.sample], t.piece[1]) - t.sample) / run.rate) for t in trials]


def _too_few(classes: Sequence[str], trials: Sequence[Trial]) -> SessionkitError:
    counts = {label: sum(t.label == label and not t.rejected for t in trials) for label in classes}
    return SessionkitError(
        f"It needs two or more classes with {MIN_TRIALS} usable trials each, and has {trials_per_class(counts)}."
        + f" Rejected: {_reasons(trials)}." * any(trial.rejected for trial in trials)
    )


def _reasons(trials: Sequence[Trial]) -> str:
    return ", ".join(f"{n} {why}" for why, n in Counter(t.rejected for t in trials if t.rejected).items())


def _comparable(surveys: Sequence[_Survey]) -> Iterator[list[_Survey]]:
    """Groups with one task, the latest first. No session joins that would cost it half of its channels."""
    while surveys:
        latest, group = surveys[-1].alone, list[_Survey]()
        for survey in reversed(surveys):
            own, common = survey.alone, _common_channels([survey, *group])
            same = (own.simulated, own.kind, own.classes) == (latest.simulated, latest.kind, latest.classes)
            if same and 2 * len(common) > len(latest.channels):
                group.insert(0, survey)
        yield group
        surveys = [survey for survey in surveys if survey not in group]


def _common_channels(group: Sequence[_Survey]) -> tuple[str, ...]:
    names = group[-1].alone.channels
    found = [find_channels(names, survey.alone.channels) for survey in group]
    return tuple(name for name, *places in zip(names, *found, strict=True) if None not in places)


def _shared(group: Sequence[_Survey]) -> LearningSeries:
    each, channels = [survey.alone for survey in group], _common_channels(group)
    notes = list(dict.fromkeys(note for own in each for note in own.notes))
    names = list(dict.fromkeys(name for own in each for name in own.channels))
    if lost := [name for name, at in zip(names, find_channels(names, channels), strict=True) if at is None]:
        notes.append(f"These channels are left out of every session, as some lack them: {first_few(lost)}.")
    return replace(
        each[-1],
        channels=channels,
        window_s=min(own.window_s for own in each),
        lowest_rate_hz=min(own.lowest_rate_hz for own in each),
        sessions=[],
        notes=notes,
    )


def _measure(name: str, runs: Mapping[str, Recording], series: LearningSeries) -> SessionLearning:
    trials, features, early = list[Trial](), dict[int, tuple[int, np.ndarray, np.ndarray]](), 0
    for number, run in enumerate(runs.values()):
        timed = _trials(run, series.classes, series.window_s)
        own = with_dead_rejected(run, [trial for trial, _ in timed], series.window_s, series.channels)
        early += sum(s < series.window_s[1] for t, (_, s) in zip(own, timed, strict=True) if not t.rejected)
        features |= {len(trials) + at: (number, c, m) for at, c, m in _features(run, own, series)}
        trials += own
    for at in _far_too_strong({at: covariance.trace() for at, (_, covariance, _) in features.items()}):
        trials[at] = replace(trials[at], rejected="far too strong")
        del features[at]
    counts = {label: sum(trials[at].label == label for at in features) for label in series.classes}
    if min(counts.values()) < MIN_TRIALS:
        raise _too_few(series.classes, trials)
    labels = np.array([series.classes.index(trials[at].label) for at in features])
    numbers, covariances, moments = map(np.array, zip(*features.values(), strict=True))
    if len(features) < len(trials):
        series.notes.append(f"On {name}, trials are rejected: {_reasons(trials)}.")
    if early:
        series.notes.append(f"On {name}, the window goes on past the end of {counted(early, 'trial')}.")
    if not (labelled := TrialLabels(labels, numbers)).classes_share_runs:
        labelled = TrialLabels(labels, np.zeros_like(numbers))
        series.notes.append(
            f"On {name}, the classes lie in different runs, so their distance may be that of the runs."
        )
    return SessionLearning(
        name, counts, distinctiveness(covariances, labelled), fisher.fisher_map(moments, labelled)
    )


def _far_too_strong(powers: Mapping[int, float]) -> list[int]:
    """One loose electrode in one trial would swamp the spread. The rule sees no label, and takes a tenth at most."""
    usual = np.quantile(list(powers.values()) or [0.0], _USUAL_SHARE, method="inverted_cdf")
    return [at for at, power in powers.items() if power > _TIMES_USUAL_POWER * usual]


def _features(
    run: Recording, trials: Sequence[Trial], series: LearningSeries
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """The index of each trial that counts, with its covariance and the moments of its log power."""
    from scipy.signal import detrend

    names, columns = series.channels, np.array(find_channels(series.channels, run.channels))
    rows = zip(names, np.eye(len(names)), strict=True)
    weights = np.array([laplacian(site, names) if site in series.laplacians else row for site, row in rows])
    first, end = (round(time_s * run.rate) for time_s in series.window_s)
    for at, trial in enumerate(trials):
        if not trial.rejected:
            window = run.samples[trial.sample + first : trial.sample + end, columns].T.astype(float)
            values = detrend([bridged(own, np.abs(own) < LARGEST_UV) for own in window])
            moments = fisher.log_power_moments(weights @ values, run.rate, series.frequencies_hz)
            yield at, band_covariance(values, run.rate), moments
