"""Files become runs of a session, and none becomes trials twice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.raw_file import ReadOptions, no_samples
from sessionkit.formats.meaning.advice import how_to_map
from sessionkit.formats.meaning.channel_kinds import channel_lines
from sessionkit.formats.reading import read
from sessionkit.formats.table import is_folder_format
from sessionkit.identity import RunIdentity, fingerprint, identity_of
from sessionkit.recording import Recording
from sessionkit.storage.editing import one_at_a_time
from sessionkit.storage.marking import take_place_of
from sessionkit.storage.runs import read_run
from sessionkit.storage.session import RunInfo, Session, run_info
from sessionkit.storage.workspace import Workspace
from sessionkit.times import start_time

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
        self,
        workspace: Workspace,
        session: Session,
        kind: str,
        options: ReadOptions,
        replace: bool = False,
        dated: bool = False,
        stay: bool = False,
    ) -> None:
        """With `dated`, each file goes into the session of its own date, beside `session`.

        With `stay`, a run that replaces another stays in that one's session.
        """
        if kind not in KINDS:
            raise SessionkitError(f"--kind takes {', '.join(KINDS)}, not {kind!r}.")
        self._session, self._kind, self._options, self._replace = session, kind, options, replace
        self._workspace, self._dated, self._stay = workspace, dated, stay
        self._known: dict[Path, RunInfo] = {}
        self._unreadable: set[Path] = set()
        self._identities: dict[Path, RunIdentity] = {}

    def add(self, source: Path) -> Imported:
        recording = self._as_run(source)
        if self._dated:
            if not (started := start_time(recording.about.started)):
                raise SessionkitError(
                    f"{source.name} does not say when it was recorded. Import it with --session DATE."
                )
            self._session = Session(self._session.path.with_name(started.date().isoformat()))
        identity = identity_of(recording)
        # Another import of the same file may be running, and one of the two must see the other's run.
        with one_at_a_time(self._workspace.root, "import"):
            self._look_at_the_pilots_runs()
            return self._add(source, recording, identity)

    def _look_at_the_pilots_runs(self) -> None:
        paths = [path for each in self._workspace.sessions(self._session.pilot) for path in each.run_paths()]
        self._known = {path: self._known[path] for path in paths if path in self._known}
        for path in [path for path in paths if path not in self._known and path not in self._unreadable]:
            try:
                self._known[path] = run_info(path)
            except SessionkitError as error:
                warn(str(error))
                self._unreadable.add(path)

    def _identity(self, path: Path) -> RunIdentity:
        if path not in self._identities:
            self._identities[path] = identity_of(read_run(path, as_sealed=True))
        return self._identities[path]

    def _add(self, source: Path, recording: Recording, identity: RunIdentity) -> Imported:
        earlier = self._copies(source, identity)
        session = Session(earlier[-1].path.parent) if earlier and self._stay else self._session
        for run in earlier:
            differences = _differences(read_run(run.path, as_sealed=True), recording)
            moved = run.path.parent != session.path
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
        path, replaced = take_place_of(session.add(recording), [run.path for run in earlier])
        for run in earlier:
            del self._known[run.path], self._identities[run.path]
        lines = channel_lines(recording.layout, recording.about.details.get("not_eeg", {}))
        cues_from = next((marker.source for marker in recording.markers if marker.cue), "")
        return Imported(run_info(path), True, tuple(replaced), tuple(lines), cues_from)

    def _as_run(self, source: Path) -> Recording:
        if source.is_dir() and not is_folder_format(source):
            raise SessionkitError(
                f"{source} holds no recordings. To see why one of its files is not taken, name that file."
            )
        recording = read(source, self._options)
        if not len(recording.samples):
            raise no_samples(source.name)
        details = recording.about.details.copy()
        details["fingerprint"] = details.get("fingerprint") or fingerprint(recording.blocks())
        details |= {"played": True} if recording.about.rehearsal else {}
        about = replace(
            recording.about, kind=self._kind, source=f"file:{source.name}", protocol={}, details=details
        )
        return replace(recording, about=about)

    def _copies(self, source: Path, identity: RunIdentity) -> list[RunInfo]:
        """The runs that hold all of this signal, or that it holds all of. One that shares only a part is mentioned."""
        copies = []
        for run in filter(self._would_count_twice, self._known.values()):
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
        return not (elsewhere or (run.rehearsal and run.protocol)) and bool(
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
