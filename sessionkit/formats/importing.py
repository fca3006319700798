"""Files become runs of a session, and none becomes trials twice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.raw_file import ReadOptions, no_samples
from sessionkit.formats.meaning.advice import how_to_map
from sessionkit.formats.meaning.channel_kinds import channel_lines
from sessionkit.formats.reading import read
from sessionkit.formats.table import SUFFIXES
from sessionkit.identity import RunIdentity, fingerprint, identity_of
from sessionkit.recording import Recording
from sessionkit.storage.runs import read_run
from sessionkit.storage.workspace import RunInfo, Session, Workspace, run_info

KINDS = ("rest", "calibration", "feedback", "game")


@dataclass(frozen=True)
class Imported:
    run: RunInfo
    is_new: bool
    replaced: tuple[Path, ...] = ()
    """Where the runs that it replaces are now."""
    channel_lines: tuple[str, ...] = ()
    cues_from: str = ""
    """The source of its cues."""


class Importer:
    """Imports into one session, knowing all of its pilot's runs."""

    def __init__(
        self, workspace: Workspace, session: Session, kind: str, options: ReadOptions, replace: bool = False
    ) -> None:
        if kind not in KINDS:
            raise SessionkitError(f"--kind takes {', '.join(KINDS)}, not {kind!r}.")
        self._session, self._kind, self._options, self._replace = session, kind, options, replace
        self._identity = cache(lambda path: identity_of(read_run(path)))
        self._known = [run for each in workspace.sessions(session.pilot) for run in each.runs()]

    def add(self, source: Path) -> Imported:
        recording = self._as_run(source)
        identity = identity_of(recording)
        earlier = self._copies(source, identity)
        for run in earlier:
            differences = _differences(read_run(run.path), recording)
            moved = run.path.parent != self._session.path
            if self._replace and run.fingerprint and (differences or moved):
                continue
            if not (whole := self._identity(run.path)).is_covered_by(whole.shared_with(identity)):
                warn(f"{source.name} is a part of {run.path}, so nothing is added.")
                return Imported(run, is_new=False)
            if not differences or (differences == ["cues"] and not _cues(recording)):
                return Imported(run, is_new=False)
            # Without cues it was of no use, and importing again with --label or --kind is the remedy.
            if run.cues or run.kind == "rest" or not run.fingerprint:
                raise _conflict(source, run, differences)
        if self._kind != "rest" and not _cues(recording):
            warn(how_to_map(recording.markers, source.name))
        added = run_info(self._session.add(recording))
        self._known = [run for run in self._known if run not in earlier] + [added]
        replaced = (run.path.rename(run.path.with_name(f"{run.path.name}.replaced")) for run in earlier)
        lines = channel_lines(recording.layout, recording.about.details.get("not_eeg", {}))
        cues_from = next((marker.source for marker in recording.markers if marker.cue), "")
        return Imported(added, True, tuple(replaced), tuple(lines), cues_from)

    def _as_run(self, source: Path) -> Recording:
        if source.is_dir():
            raise SessionkitError(f"{source} holds no recordings. Their names end in {', '.join(SUFFIXES)}.")
        recording = read(source, self._options)
        if not len(recording.samples):
            raise no_samples(source.name)
        details = recording.about.details.copy()
        details["fingerprint"] = details.get("fingerprint") or fingerprint(recording.blocks())
        about = replace(
            recording.about, kind=self._kind, source=f"file:{source.name}", protocol={}, details=details
        )
        return replace(recording, about=about)

    def _copies(self, source: Path, identity: RunIdentity) -> list[RunInfo]:
        """The runs that hold all of this signal, or that it holds all of. One that shares only a part is mentioned."""
        copies = []
        for run in filter(self._would_count_twice, self._known):
            try:
                other = self._identity(run.path)
            except SessionkitError:  # A damaged run is no reason to refuse a sound copy of it.
                continue
            if not (shared := identity.shared_with(other)):
                continue
            if identity.is_covered_by(shared) or other.is_covered_by(other.shared_with(identity)):
                copies.append(run)
            else:
                warn(
                    f"{source.name} overlaps {run.path} in part. The trials that they share will count once."
                )
        return copies

    def _would_count_twice(self, run: RunInfo) -> bool:
        """One rest run may serve several sessions, and a run that nobody trains on may be imported as trials."""
        elsewhere = run.path.parent != self._session.path and "rest" in (run.kind, self._kind)
        return not elsewhere and bool(
            run.fingerprint or run.kind == self._kind or (run.calibrates and run.cues)
        )


def _conflict(source: Path, run: RunInfo, differences: Sequence[str]) -> SessionkitError:
    remedy = "Add --replace to set that run aside and import the file anew."
    if not run.fingerprint:
        remedy = "That run was recorded here, so it stays. Import the file for another --pilot."
    return SessionkitError(
        f"{source.name} is already {run.path}, which differs in its {' and '.join(differences)}. {remedy}"
    )


def _cues(recording: Recording) -> Sequence[tuple[int, str]]:
    return [(marker.sample, marker.label) for marker in recording.markers if marker.cue]


def _differences(old: Recording, new: Recording) -> list[str]:
    sizes = [float(np.nanmedian(np.nanstd(np.diff(run.samples, axis=0), axis=0))) for run in (old, new)]
    same = {
        "cues": _cues(old) == _cues(new),
        "kind": old.about.kind == new.about.kind,
        "channel names": old.channels == new.channels,
        "kinds of channels": (old.layout.kinds, old.layout.bads) == (new.layout.kinds, new.layout.bads),
        "length": old.length == new.length,
        "unit": not 0 < min(sizes) < max(sizes) / 2,
    }
    return [what for what, so in same.items() if not so]
