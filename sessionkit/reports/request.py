"""What `sessionkit report STAGE` hands to `build` in reports/STAGE.py, and what it gets back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sessionkit.errors import SessionkitError, warn
from sessionkit.reports.page import Page

if TYPE_CHECKING:
    from sessionkit.recording import Recording
    from sessionkit.storage.workspace import RunInfo, Session, Workspace


@dataclass(frozen=True)
class Report:
    lines: Sequence[str]
    """The summary for the terminal."""
    result: Mapping[str, Any]
    """For `--json`, beside `page`. Arrays and NaN are fine."""
    page: Page


@dataclass(frozen=True)
class Request:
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
    progress: Callable[[int, int], None] = lambda done, total: None

    @cached_property
    def workspace(self) -> "Workspace":
        from sessionkit.storage.workspace import Workspace

        return Workspace(self.root)

    @cached_property
    def session(self) -> "Session":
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
            return list(self.runs)
        runs = self.session.runs()
        for kind in kinds:
            if found := [run for run in runs if run.kind == kind]:
                return unmixed(found)
        raise SessionkitError(
            f"No {' or '.join(kinds)} run in {self.session.name}. Name other runs or another --session, "
            f"or record one: {remedy or f'sessionkit record {kinds[0]}'}"
        )

    def recordings(self, paths: Sequence[Path]) -> Iterator["Recording"]:
        """Read one at a time, in any format."""
        from sessionkit.formats.reading import read

        return (read(path) for path in paths)

    def subject(self, paths: Sequence[Path]) -> str:
        """A page's second line: whose runs, and which."""
        runs = ", ".join(path.stem for path in paths) if len(paths) <= 4 else f"{len(paths)} runs"
        return runs if self.runs else f"{self.session.pilot} · {self.session.name} · {runs}"

    def ignore(self, stage: str, *options: str) -> None:
        """Warn of those `options` (--classes, --set, --pipeline) that were given, but mean nothing here."""
        given = {"--classes": self.classes, "--set": self.changes, "--pipeline": self.pipeline}
        for option in options:
            if given[option]:
                warn(f"{option} has no effect on report {stage}.")


def unmixed(runs: Sequence["RunInfo"]) -> list[Path]:
    """A rehearsal with the simulated pilot must not count toward a person's figures."""
    real = [run for run in runs if not run.simulated]
    if real and len(real) < len(runs):
        warn(f"{real[0].path.parent.name} has both real and simulated runs. The simulated ones are left out.")
    return [run.path for run in real or runs]


def run_names(paths: Sequence[Path]) -> list[str]:
    """The shortest names that tell the runs apart."""
    stems = [path.stem for path in paths]
    with_folder = [f"{path.resolve().parent.name}/{path.stem}" for path in paths]
    return next((n for n in (stems, with_folder) if len(set(n)) == len(n)), [str(path) for path in paths])
