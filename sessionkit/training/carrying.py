"""Which earlier sessions, and which other pilots' sessions, join today's."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sessionkit.channels import find_channels
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError, no_warnings, warn
from sessionkit.storage.session import RunInfo, RunOrigin, Session
from sessionkit.storage.workspace import Workspace
from sessionkit.times import first_few
from sessionkit.training.dataset import SessionData
from sessionkit.training.misfit import CARRY_OVER
from sessionkit.training.session_runs import (
    are_alike,
    calibration_runs,
    load_day,
    readable_runs,
    runs_of_kinds,
)
from sessionkit.trials.channels import same_rate

LAST, ALL, NONE = "last", "all", "none"
MOST_SESSIONS, MOST_PILOTS = 10, 30
_MOST_OTHERS_TRIALS = 1200
_LEAST_CUES = 3
"""Of two classes at least. A false start must not hide the day before it."""
_PASSED_OVER = "passed-over"
NO_CUES = "no run with cues"


def candidates(earlier: Sequence[Session], wanted: str | None) -> list[Session]:
    """Those that `--carry-over` allows, newest first."""
    return [each for each in reversed(earlier) if wanted in (None, LAST, ALL, each.name)]


def offered_runs(
    runs: Sequence[RunInfo],
    include: Sequence[str],
    origin: RunOrigin,
    pipeline: Pipeline,
    like: RunInfo | None = None,
) -> tuple[list[RunInfo], str]:
    """The runs of an earlier session that may be carried, or why there are none."""
    own = [run for run in runs if origin.takes(run)]
    chosen = calibration_runs([run for run in own if not like or are_alike(run, like)], pipeline)
    chosen += runs_of_kinds(include, own)
    if chosen:
        return [run for run in own if run in chosen], ""
    if not any(run.cues for run in runs):
        return [], NO_CUES
    if not any(run.cues for run in own):
        if any(run.cues and run.simulated == origin.simulated for run in runs):
            return [], "only rehearsals"
        return [], "real runs, and today's are simulated" if origin.simulated else "only simulated runs"
    if any(run.calibrates for run in own):
        return [], "calibration runs for another kind of model"
    kinds = list(dict.fromkeys(run.kind for run in own if run.cues))
    word = kinds[0] if len(kinds) == 1 and runs_of_kinds(kinds, own) else "all"
    return [], f"no calibration run, only {first_few(kinds)} runs. To carry those: --include {word}"


def passed_over_lines(reasons: Mapping[str, str]) -> dict[str, str]:
    """A sentence for each reason. `reasons` are by session, and each completes "it has"."""
    lines = {}
    for reason in dict.fromkeys(reasons.values()):
        names = [name for name, own in reasons.items() if own == reason]
        verbs = "is passed over, as it has" if len(names) == 1 else "are passed over, as they have"
        lines[reason] = f"{first_few(names, 5)} {verbs} {reason}{'.' * ('--' not in reason)}"
    return lines


def warn_of_passed_over(reasons: Mapping[str, str]) -> None:
    """Only of those that have trials, which the user may have counted on."""
    for reason, line in passed_over_lines(reasons).items():
        if reason != NO_CUES:
            warn(line, _PASSED_OVER)


@dataclass(frozen=True)
class Carrier:
    """Finds the sessions that suit today's."""

    today: SessionData
    like: RunInfo
    """The run of today that stands for it."""
    classes: tuple[str, ...]
    pipeline: Pipeline
    include: Sequence[str]
    excluded: set[Path]

    def earlier_days(
        self, earlier: Sequence[Session], wanted: str | None, passed: dict[str, str]
    ) -> list[SessionData]:
        """Oldest first. The sessions that are passed over are added to `passed`, each with the reason."""
        if wanted == NONE or not self.pipeline.training.carried_trials:
            return []
        days: list[SessionData] = []
        sessions = iter(candidates(earlier, wanted))
        for session in sessions:
            runs = readable_runs(session, self.excluded)
            chosen, reason = offered_runs(runs, self.include, self.like.origin, self.pipeline, self.like)
            if chosen and wanted != session.name and self._has_too_few(chosen):
                chosen, reason = [], "too few trials of today's classes"
            if not chosen:
                passed[session.name] = reason
                continue
            day = self._loaded(session, chosen, runs)
            if isinstance(day, str) and wanted not in (None, ALL):
                raise SessionkitError(f"{day}, so its trials cannot be carried. Use --carry-over none.")
            if isinstance(day, str):
                warn(f"{day}, so {'it is not' if wanted else 'nothing is'} carried over.", CARRY_OVER)
            else:
                days.insert(0, day)
            if wanted != ALL or len(days) == MOST_SESSIONS:
                break
        if wanted == ALL:
            passed |= {
                each.name: f"{MOST_SESSIONS} later sessions, which is the most that are carried"
                for each in sessions
            }
        if wanted not in (None, ALL) and not days:
            which = "earlier session" if wanted == LAST else f"earlier session {wanted}"
            raise SessionkitError(
                f"There is no {which} with calibration trials to carry over. Use --carry-over none."
            )
        for day in days:
            present = {marker.label for run in day.runs.values() for marker in run.markers}
            if lacking := [name for name in self.classes if name not in present]:
                warn(
                    f"{day.name} has no trials of {', '.join(lacking)} to carry over. Classes still count equally.",
                    CARRY_OVER,
                )
        return days

    def other_pilots(
        self, workspace: Workspace, own: str, wanted: Sequence[str], if_any: bool = False
    ) -> list[SessionData]:
        """For each, the newest session that has all of today's classes. `if_any` is for a saved default."""
        if if_any and not self.pipeline.training.weigh_carried:
            warn(
                f"The saved setting others is not used, as {self.pipeline.name} does not weigh what it carries."
            )
            return []
        wanted = [name for name in wanted if name != NONE]
        if wanted and not self.pipeline.training.weigh_carried:
            raise SessionkitError(
                f"--others needs a pipeline that weighs what it carries, and {self.pipeline.name} does not. "
                "Use the default pipeline, or add --set training.weigh_carried=true."
            )
        named = {
            each: None
            for name in wanted
            for each in (workspace.pilots() if name == ALL else [workspace.pilot_folder(name).name])
        }
        if unknown := [name for name in named if name not in workspace.pilots()]:
            raise SessionkitError(
                f"--others: there is no pilot {unknown[0]!r}. There are: {first_few(workspace.pilots())}."
            )
        pilots = [name for name in named if name != own]
        if len(pilots) > MOST_PILOTS:
            raise SessionkitError(
                f"--others takes at most {MOST_PILOTS} pilots, and there are {len(pilots)}. Name some of them."
            )
        days = []
        for pilot in pilots:
            with no_warnings():
                day = next(self._sessions_of(workspace, pilot), None)
            if day:
                days.append(day)
            else:
                warn(
                    f"{pilot} is passed over, as no session has today's classes, rate and channels.",
                    _PASSED_OVER,
                )
        if wanted and not (days or if_any):
            raise SessionkitError(
                "No other pilot of this workspace has trials that suit today's. Leave out --others."
            )
        limit = min(
            self.pipeline.training.carried_trials,
            _MOST_OTHERS_TRIALS // (max(len(days), 1) * len(self.classes)),
        )
        return [replace(day, limit=limit) for day in days]

    def _has_too_few(self, runs: Sequence[RunInfo]) -> bool:
        """Classes that are plain markers, named by `--classes`, cannot be counted without reading the runs."""
        cues = sum((Counter(run.cues) for run in runs), Counter[str]())
        are_cues = len(self.like.cues.keys() & self.classes) > 1
        return are_cues and sum(cues[name] >= _LEAST_CUES for name in self.classes) < 2

    def _sessions_of(self, workspace: Workspace, pilot: str) -> Iterator[SessionData]:
        for session in reversed(workspace.sessions(pilot)):
            runs = [run for run in session.runs() if not run.marks.excluded and run.path not in self.excluded]
            chosen, _ = offered_runs(runs, self.include, self.like.origin, self.pipeline, self.like)
            if {name for run in chosen for name in run.cues} >= set(self.classes):
                day = self._loaded(session, chosen, runs)
                if not isinstance(day, str):
                    yield replace(day, name=str(session), other_pilot=True)

    def _loaded(
        self, session: Session, chosen: Sequence[RunInfo], runs: Sequence[RunInfo]
    ) -> SessionData | str:
        """The day, or what keeps it from joining today's."""
        fitting = [run for run in chosen if same_rate(run.rate_hz, self.like.rate_hz)]
        if not fitting:
            return f"{session.name} has {chosen[-1].rate_hz:g} Hz and today {self.like.rate_hz:g} Hz"
        if others := [run.path.stem for run in chosen if run not in fitting]:
            warn(
                f"Not carried from {session.name}, for another rate than today's: {first_few(others)}.",
                CARRY_OVER,
            )
        day = load_day(session, fitting, runs, carried=True, limit=self.pipeline.training.carried_trials)
        layout = list(self.today.runs.values())[-1].layout
        names = [layout.names[index] for index in layout.of_kind("eeg")]
        if names and all(set(find_channels(names, run.channels)) == {None} for run in day.runs.values()):
            theirs = first_few(list(day.runs.values())[-1].channels, 3)
            return (
                f"{session.name} has another cap or other channel names "
                f"({theirs}) than today ({first_few(names, 3)})"
            )
        return day
