"""Which runs go into a BIDS dataset, whose they are, and which subject and session they ask for."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import xxhash

from sessionkit.errors import SessionkitError
from sessionkit.formats.common.header_text import ascii_text
from sessionkit.formats.finding import find_recordings
from sessionkit.recording import About
from sessionkit.storage.files import is_hdf5
from sessionkit.storage.runs import RunFile
from sessionkit.storage.session import Session
from sessionkit.storage.workspace import Workspace
from sessionkit.times import first_few

NAMELESS = "01"


@dataclass(frozen=True)
class BidsRun:
    source: Path
    subject: str
    """The one that it asks for. `subjects.py` decides whether it may have it."""
    session: str = ""
    pilot: str = ""
    """Empty where nobody knows."""
    home: Path | None = None
    """The pilot's folder, if the run is in a workspace."""
    pilot_given: bool = False
    """Whether the user said whose run it is."""


def bids_label(name: str) -> str:
    """Letters and digits only. A name that loses more than - and _ gets a mark that keeps it apart."""
    label = re.sub(r"[^A-Za-z0-9]", "", ascii_text(name, 60))
    return (
        label
        if label and re.fullmatch(r"[A-Za-z0-9 _-]+", name)
        else label + _mark(name.encode(errors="replace"))
    )


def runs_of(sessions: Iterable[Session], anonymize: bool) -> list[BidsRun]:
    runs = []
    for session in sessions:
        if paths := session.run_paths():
            names = (
                _anonymous(session) if anonymize else (bids_label(session.pilot), bids_label(session.name))
            )
            runs += [BidsRun(path, *names, session.pilot, session.path.parent) for path in paths]
    return runs


def runs_at(path: Path, pilot: str | None, anonymize: bool) -> list[BidsRun]:
    """A run, the folder of a session, a pilot or a workspace, or other programs' files as `pilot`'s."""
    whole = path.resolve()
    near = [whole.parent.parent, whole.parent, whole, *sorted(whole.glob("*/"))]
    sessions = [session for folder in near for session in _sessions_in(folder)]
    meant = [s for s in sessions if whole in (s.path, *s.path.parents) or whole.parent == s.path]
    if runs := [run for run in runs_of(meant, anonymize) if whole in (run.source, *run.source.parents)]:
        if not pilot or len({run.home for run in runs}) > 1 or pilot.casefold() == runs[0].pilot.casefold():
            return [replace(run, pilot_given=run.pilot == pilot) for run in runs]
    else:
        runs = [_loose(source, is_hdf5(path) and not anonymize) for source in find_recordings([str(path)])]
    if not pilot:
        return runs
    if len(named := sorted({run.pilot for run in runs} - {""})) > 1:
        raise SessionkitError(
            f"{path} holds runs of {first_few(named)}, so not all can be {pilot}'s. "
            "Leave out --pilot, or export one pilot's files at a time."
        )
    return [
        replace(run, subject=run.subject if anonymize else bids_label(pilot), pilot=pilot, pilot_given=True)
        for run in runs
    ]


def runs_in(home: Path) -> list[Path]:
    """All runs in a pilot's folder, oldest first."""
    return [path for session in _sessions_in(home) for path in session.run_paths()]


def _loose(source: Path, named: bool) -> BidsRun:
    """A file outside a workspace. If it is damaged, that is reported when it is read."""
    about = About()
    if is_hdf5(source):
        with suppress(SessionkitError), RunFile(source) as run:
            about = run.about
    if not named:
        return BidsRun(source, NAMELESS, pilot=about.pilot)
    subject = bids_label(about.pilot) if about.pilot else NAMELESS
    return BidsRun(source, subject, about.session and bids_label(about.session), about.pilot)


def _sessions_in(folder: Path) -> list[Session]:
    """None, unless it is a pilot's folder."""
    try:
        return Workspace(folder.parent).sessions(folder.name)
    except (SessionkitError, OSError):
        return []


def _anonymous(session: Session) -> tuple[str, str]:
    """The subject comes from the pilot's first samples, so it is the same in every export."""
    home = session.path.parent
    number = [each.name for each in _sessions_in(home)].index(session.name) + 1
    if not (first := _first_run(home)):
        return NAMELESS, f"{number:02}"
    # Pilots can start alike, by a simulation or a shared import. The one who started first keeps the plain code.
    others = (_first_run(home.with_name(name)) for name in Workspace(home.parent).pilots())
    rank = sum(other[0] == first[0] and other < first for other in others if other)
    return _mark(f"{first[0]} {rank}".encode()) if rank else first[0], f"{number:02}"


def _first_run(home: Path) -> tuple[str, str, str] | None:
    """A code for the first samples of a pilot, when they were recorded, and the pilot."""
    for path in runs_in(home):
        with suppress(SessionkitError, OSError), RunFile(path) as run:
            return _mark(next((block.tobytes() for block in run.blocks()), b"")), run.about.started, home.name
    return None


def _mark(content: bytes) -> str:
    return xxhash.xxh3_64_hexdigest(content)[:6]
