"""Which runs go into a BIDS dataset, and as which subject and session."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import xxhash

from sessionkit.errors import SessionkitError
from sessionkit.formats.common.header_text import ascii_text
from sessionkit.formats.finding import find_recordings
from sessionkit.storage.files import is_hdf5
from sessionkit.storage.runs import RunFile
from sessionkit.storage.workspace import Session, Workspace

_NAMELESS = "01"


@dataclass(frozen=True)
class BidsRun:
    source: Path
    subject: str
    session: str = ""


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
            runs += [BidsRun(path, *names) for path in paths]
    return runs


def runs_at(path: Path, pilot: str | None, anonymize: bool) -> list[BidsRun]:
    """A run, the folder of a session, a pilot or a workspace, or other programs' files as `pilot`'s."""
    whole = path.resolve()
    near = [whole.parent.parent, whole.parent, whole, *sorted(whole.glob("*/"))]
    sessions = [session for folder in near for session in _sessions_in(folder)]
    meant = [s for s in sessions if whole in (s.path, *s.path.parents) or whole.parent == s.path]
    if runs := [run for run in runs_of(meant, anonymize) if whole in (run.source, *run.source.parents)]:
        return runs
    session = ""
    if is_hdf5(path):
        with RunFile(path) as run:
            pilot, session = pilot or run.about.pilot, run.about.session
    names = (bids_label(pilot) if pilot else _NAMELESS, session and bids_label(session))
    return [
        BidsRun(source, *((_NAMELESS, "") if anonymize else names)) for source in find_recordings([str(path)])
    ]


def _sessions_in(folder: Path) -> list[Session]:
    """None, unless it is a pilot's folder."""
    try:
        return Workspace(folder.parent).sessions(folder.name)
    except (SessionkitError, OSError):
        return []


def _anonymous(session: Session) -> tuple[str, str]:
    """The subject comes from the pilot's first samples, so it is the same in every export."""
    sessions = _sessions_in(session.path.parent)
    subject = _NAMELESS
    for path in (path for each in sessions for path in each.run_paths()):
        with suppress(SessionkitError), RunFile(path) as run:
            subject = _mark(next((block.tobytes() for block in run.blocks()), b""))
            break
    return subject, f"{[each.name for each in sessions].index(session.name) + 1:02}"


def _mark(content: bytes) -> str:
    return xxhash.xxh3_64_hexdigest(content)[:6]
