"""What a model is trained from, in memory: sessions, their runs, and the trials taken from each."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path

from sessionkit.identity import identity_of
from sessionkit.recording import Recording
from sessionkit.training.threads import in_parallel
from sessionkit.trials.cutting import Trial, cue_trials
from sessionkit.trials.dead_signal import dead_samples, with_dead_rejected
from sessionkit.trials.overlap import without_copies


@dataclass(frozen=True, eq=False)
class SessionData:
    """One session's part."""

    name: str
    runs: Mapping[str, Recording]
    """By name, oldest first."""
    rests: Sequence[Path | Recording] = ()
    """The candidates for its rest run, oldest first."""
    carried: bool = False
    limit: int | None = None
    """Trials for each class: a carried day gives its last, and another its first."""
    other_pilot: bool = False
    """Whether it is another pilot's. Such a day is carried, and its name starts with that pilot's."""
    witness: Recording | None = None
    """For a carried day that stands alone: a run of today without trials, to check its cap against."""


@dataclass(eq=False)
class RunTrials:
    day: SessionData
    name: str
    recording: Recording
    trials: list[Trial] = field(default_factory=list)
    """Those taken, the rejected ones included."""
    faults: Mapping[str, str] = field(default_factory=dict)
    """The model's channels that are bad or missing in this run, each with a word for why."""
    filled: Recording | None = None
    """The model's channels with those filled in, if there are any."""

    @property
    def signal(self) -> Recording:
        """What is trained on."""
        return self.filled or self.recording

    @property
    def title(self) -> str:
        return f"{self.day.name}/{self.name}"

    @property
    def used(self) -> list[Trial]:
        return [trial for trial in self.trials if not trial.rejected]


def by_day(runs: Sequence[RunTrials]) -> list[list[RunTrials]]:
    """The runs that have trials in use, session by session."""
    return [list(own) for _, own in groupby((run for run in runs if run.used), key=lambda run: run.day)]


def distinct_runs(days: Sequence[SessionData]) -> list[SessionData]:
    """The days, without any run that is a copy of another, and with no trial that counts twice."""
    # Both answers are kept, so here they are found for several runs at once.
    in_parallel(
        lambda run: (identity_of(run), dead_samples(run).any()),
        [run for day in days for run in day.runs.values()],
    )
    kept = without_copies({f"{day.name}/{name}": run for day in days for name, run in day.runs.items()})
    return [
        replace(day, runs={n: kept[f"{day.name}/{n}"] for n in day.runs if f"{day.name}/{n}" in kept})
        for day in days
    ]


def take_trials(day: SessionData, classes: Sequence[str], window_s: tuple[float, float]) -> list[RunTrials]:
    """The day's runs that give trials, oldest first. Trials that are rejected from the start fill no place."""
    runs = [RunTrials(day, name, recording) for name, recording in day.runs.items()]
    found = [
        (run, trial)
        for run in runs
        # Of a trial that came already cut, training takes what there is.
        for least_s in [max(window_s[0], 0.0) if run.recording.seams else None]
        for trial in with_dead_rejected(
            run.recording, cue_trials(run.recording, classes, window_s, least_s), window_s
        )
    ]
    taken: Counter[str] = Counter()
    for run, trial in reversed(found) if day.carried else found:
        if day.limit is None or taken[trial.label] < day.limit:
            taken[trial.label] += not trial.rejected
            run.trials.append(trial)
    for run in runs:
        run.trials.sort(key=lambda trial: trial.sample)
    return [run for run in runs if run.trials]


def trial_counts(runs: Sequence[RunTrials], classes: Sequence[str]) -> dict[str, dict[str, int]]:
    counts = {name: {"new": 0, "carried": 0, "rejected": 0} for name in classes}
    for run in runs:
        for trial in run.trials:
            counts[trial.label][
                "rejected" if trial.rejected else "carried" if run.day.carried else "new"
            ] += 1
    return counts
