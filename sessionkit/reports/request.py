"""What `sessionkit report STAGE` hands to the `build` of a paradigm's report, and what it gets back."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from sessionkit.errors import OnProgress, SessionkitError, warn
from sessionkit.formats.reading import read
from sessionkit.recording import Recording
from sessionkit.reports.page import Page
from sessionkit.storage.files import is_hdf5
from sessionkit.storage.session import (
    Session,
    counting,
    is_rehearsal,
    mention_if_excluded,
    real_if_any,
    run_info,
)
from sessionkit.storage.workspace import Workspace
from sessionkit.trials.overlap import without_copies


@dataclass(frozen=True)
class Report:
    lines: Sequence[str]
    """The summary for the terminal."""
    result: Mapping[str, object]
    """For `--json`, beside `page`. Dataclasses, arrays and NaN are fine."""
    page: Page


@dataclass(frozen=True)
class ReportRequest:
    root: Path
    pilot_name: str | None = None
    session_name: str | None = None
    runs: tuple[Path, ...] = ()
    """Those named on the command line. They replace the session's, and need no workspace."""
    classes: tuple[str, ...] = ()
    changes: Mapping[str, str] = field(default_factory=dict)
    """From `--set`."""
    pipeline: str | None = None
    choose: str | None = None
    progress: OnProgress = lambda done, total: None

    def __post_init__(self) -> None:
        for path in self.runs:
            mention_if_excluded(path)
            if is_rehearsal(path):
                warn(
                    f"{path} is a rehearsal, recorded from a file. It is taken all the same, because it was named."
                )

    @cached_property
    def workspace(self) -> Workspace:
        return Workspace(self.root)

    @cached_property
    def session(self) -> Session:
        return self.workspace.session(self.pilot_name, self.session_name)

    @property
    def folder(self) -> Path:
        """Where the page goes unless the user says otherwise."""
        if not self.runs:
            return self.session.path
        return self.runs[-1].parent if self.runs[-1].suffix == ".h5" else Path()

    def paths(self, *kinds: str, remedy: str = "") -> list[Path]:
        """The named runs, or else the session's runs of the first of `kinds` that it has."""
        if self.runs:
            return _each_recording_once(self.runs)
        runs = self.session.runs()
        for kind in kinds:
            if found := counting([run for run in runs if run.kind == kind]):
                return _each_recording_once([run.path for run in real_if_any(found)])
        raise SessionkitError(
            f"No {' or '.join(kinds)} run in {self.session.name}. Name other runs or another --session, "
            f"or record one: {remedy or f'sessionkit record {kinds[0]}'}"
        )

    def subject(self, paths: Sequence[Path]) -> str:
        """A page's second line: whose runs, and which."""
        runs = ", ".join(run_names(paths)) if len(paths) <= 4 else f"{len(paths)} runs"
        return runs if self.runs else f"{self.session.pilot} · {self.session.name} · {runs}"

    def ignore_settings(self, stage: str) -> None:
        """For a report on what ran live: warn of the options that were given, but mean nothing to it."""
        for option, given in {
            "--classes": self.classes,
            "--set": self.changes,
            "--pipeline": self.pipeline,
        }.items():
            if given:
                warn(f"{option} has no effect on report {stage}.")


def _each_recording_once(paths: Sequence[Path]) -> list[Path]:
    """Without further copies of a run that we recorded, for the reports that read no samples."""
    first: dict[object, Path] = {}
    for path in paths:
        key: object = path
        with suppress(SessionkitError):  # Whoever reads it says what is wrong.
            if is_hdf5(path) and (run := run_info(path)).protocol and run.started:
                key = run.started, run.source
        if first.setdefault(key, path) != path:
            warn(f"{path.stem} is left out, because it holds the same samples as {first[key].stem}.")
    return list(first.values())


def run_names(paths: Sequence[Path]) -> list[str]:
    """The shortest names that tell the runs apart."""
    stems = [path.stem for path in paths]
    with_folder = [f"{path.resolve().parent.name}/{path.stem}" for path in paths]
    return next((n for n in (stems, with_folder) if len(set(n)) == len(n)), [str(path) for path in paths])


def load_runs(paths: Sequence[Path]) -> dict[str, Recording]:
    """Runs in any format, by name. One that is there twice counts once, under its first name."""
    named = list(zip(run_names(paths), map(read, paths), strict=True))
    return dict(reversed(without_copies(dict(reversed(named))).items()))
