"""A workspace is plain folders: `<pilot>/<session>/<nn>-<kind>.h5`, with models beside the runs."""

import datetime
import math
import os
import re
import time
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sessionkit.errors import SessionkitError, warn
from sessionkit.storage.files import is_session_name
from sessionkit.storage.saved_settings import Saved, save, saved_in, settings_file
from sessionkit.storage.session import (
    LAST_PILOT,
    MAX_NAME,
    Session,
    folders_in,
    run_info,
    sessions_in,
)
from sessionkit.text_files import split_names
from sessionkit.times import first_few, start_time

FIRST_PILOT = "pilot"
_FORBIDDEN = re.compile(r'[<>:"/\\|?*]|^[. ]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE)
_BREAK_S = 3 * 3600


class Workspace:
    """The folder that holds every pilot's sessions: by default SESSIONKIT_WORKSPACE, or else ./sessions."""

    def __init__(self, root: str | os.PathLike[str] | None = None) -> None:
        self.guessed = ""
        """The pilot that was taken among several, for want of a name."""
        self.root = Path(root or os.environ.get("SESSIONKIT_WORKSPACE") or "sessions").expanduser()
        if self.root.exists() and not self.root.is_dir():
            raise SessionkitError(f"The workspace {self.root} is a file. Give a folder with --workspace.")

    def __repr__(self) -> str:
        return f"Workspace({str(self.root)!r})"

    def pilots(self) -> list[str]:
        return [path.name for path in folders_in(self.root) if sessions_in(path)]

    def sessions(self, pilot: str | None = None) -> list[Session]:
        """A pilot's sessions, oldest first."""
        return sessions_in(self.pilot_folder(pilot))

    def session(self, pilot: str | None = None, name: str | None = None, create: bool = False) -> Session:
        """The newest session unless one is named. With `create` it need not exist yet, and is today's."""
        folder, today = self.pilot_folder(pilot), datetime.date.today().isoformat()
        if name is not None and not is_session_name(name := _spelled_as_in(folder, "session", name)):
            raise SessionkitError(
                f"A session's name starts with its date, such as {today}-morning; {name!r} does not."
            )
        if create:
            self.mention_if_new(folder)
            return Session(folder / (name or today))
        if not (sessions := sessions_in(folder)):
            known = f" Its pilots are: {', '.join(self.pilots())}." if self.pilots() else ""
            whose = f"no sessions of {folder.name}" if pilot else "no sessions"
            raise SessionkitError(
                f"{self.root} has {whose}.{known} Record or import a run, or check --workspace and --pilot."
            )
        if not (chosen := [session for session in sessions if name in (None, session.name)]):
            newest = ", ".join(session.name for session in sessions[-5:])
            raise SessionkitError(f"{folder.name} has no session {name}. The newest are: {newest}.")
        # A day without a run or a model is none, such as one for which a model has only been chosen.
        session = ([each for each in chosen if each.has_begun()] or chosen)[-1]
        if name is None and session.name[:10] > today:
            warn(
                f"{session} is dated in the future, and so counts as the newest session. Choose another with "
                f"--session, or correct it: sessionkit move RUN --to-session {today}"
            )
        return session

    def ongoing_session(self, pilot: str | None = None, name: str | None = None) -> Session:
        """The one for a new run: today's, or one of today or yesterday whose last run is not three hours old."""
        session = self.session(pilot, name, create=True)
        if name is None:
            yesterday = datetime.date.fromordinal(datetime.date.today().toordinal() - 1).isoformat()
            near = [
                each
                for each in sessions_in(session.path.parent)
                if yesterday <= each.name[:10] <= session.name
            ]
            idle_s, last = min(
                ((_idle_s(each), each.path) for each in near), default=(math.inf, session.path)
            )
            if idle_s < _BREAK_S and last != session.path:
                warn(
                    f"The session {last.name} goes on, as its last run is recent. "
                    f"For a new one: --session {session.name}"
                )
                return Session(last)
        return session

    def mention_if_new(self, pilot_folder: Path) -> None:
        if not pilot_folder.exists() and (others := self.pilots()):
            warn(
                f"{pilot_folder.name} is a new pilot, beside {', '.join(others)}. If that is a slip, check --pilot."
            )

    def settings(self, pilot: str | None = None) -> dict[str, Saved]:
        """What `sessionkit config` has saved for the workspace, and over that for the pilot."""
        return saved_in(settings_file(self.root), settings_file(self.root, self.pilot_folder(pilot)))

    def pilot_classes(self, pilot: str | None = None) -> tuple[str, ...]:
        """The tasks that the pilot chose after screening; empty before that."""
        if not (saved := self.settings(pilot).get("classes")):
            return ()
        classes = split_names(saved.value) if isinstance(saved.value, str) else saved.value
        if not isinstance(classes, list | tuple) or not all(isinstance(name, str) for name in classes):
            raise saved.error('classes must be a list, such as ["hand", "feet"].')
        return tuple(classes)

    def choose_classes(self, pilot: str | None, classes: Sequence[str]) -> Path:
        """Make these the tasks of the pilot's later protocols and models."""
        path = settings_file(self.root, self.pilot_folder(pilot))
        save(path, self.root, {"classes": list(classes)})
        return path

    def pilot_folder(self, name: str | None) -> Path:
        """Without a name: the saved pilot, the only one, or else the one used last, which is said aloud."""
        if name is None and (saved := saved_in(settings_file(self.root)).get("pilot")):
            name = str(saved.value)
        if name is not None:
            return self.root / _spelled_as_in(self.root, "pilot", name)
        pilots, note = self.pilots(), self.root / LAST_PILOT
        if len(pilots) < 2:
            configured = [
                path.name for path in folders_in(self.root) if settings_file(self.root, path).is_file()
            ]
            return self.root / [*pilots, *configured * (len(configured) == 1), FIRST_PILOT][0]
        last = _folded(note.read_text("utf-8", "replace").strip()) if note.is_file() else ""
        if not (guess := next((pilot for pilot in pilots if _folded(pilot) == last), None)):
            raise SessionkitError(
                f"{self.root} has several pilots: {', '.join(pilots)}. Choose one with --pilot."
            )
        if guess != self.guessed:
            others = first_few([pilot for pilot in pilots if pilot != guess])
            warn(f"PILOT: {guess}, as the one used last. For another ({others}), add --pilot NAME.")
        self.guessed = guess
        return self.root / guess


def journals_in(folder: Path) -> list[Path]:
    """In a workspace, or in a pilot's or a session's folder."""
    return sorted(path for pattern in ("*", "*/*", "*/*/*") for path in folder.glob(f"{pattern}.journal"))


def is_abandoned(journal: Path) -> bool:
    """Whether no process is writing it."""
    from sessionkit.storage.journal import lock_of, locked

    try:
        if not lock_of(journal).exists():
            return journal.exists()
        with locked(journal) as free:
            return free and journal.exists()
    except OSError:  # a read-only copy, which nobody can be writing
        return True


def _checked_name(what: str, name: str) -> str:
    if not 0 < len(name) <= MAX_NAME or not name.isprintable() or _FORBIDDEN.search(name):
        raise SessionkitError(
            f"{name!r} cannot be a {what}'s name, since it names a folder. Use up to {MAX_NAME} letters, "
            "digits, spaces and hyphens, with no slash."
        )
    return name


def _idle_s(session: Session) -> float:
    """How long ago its last recorded run ended. An import has its file's own time, and does not count."""
    for path in reversed(session.run_paths()):
        with suppress(SessionkitError):
            if (run := run_info(path, as_sealed=True)).protocol and (started := start_time(run.started)):
                since_s = time.time() - started.timestamp()
                return since_s - min(run.samples / run.rate_hz, since_s * 0.99) if since_s > -60 else math.inf
    return math.inf


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name.casefold())


def _spelled_as_in(parent: Path, what: str, name: str) -> str:
    """Some systems ignore case and Unicode form, so `zoë` must not start a second folder beside `Zoë` elsewhere."""
    same = [path.name for path in folders_in(parent) if _folded(path.name) == _folded(name)]
    return (
        name if name in same else same[0] if same else _checked_name(what, unicodedata.normalize("NFC", name))
    )
