"""A workspace is plain folders: `<pilot>/<session>/<nn>-<kind>.h5`, with models beside the runs."""

import datetime
import json
import math
import os
import re
import time
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from sessionkit.decoding.kinds import KIND_OF_RULE
from sessionkit.errors import SessionkitError, suggestion, warn
from sessionkit.storage.files import is_hdf5, is_session_name, write_own_text
from sessionkit.storage.run_marks import RunMarks, marks_in, marks_of
from sessionkit.storage.saved_settings import Saved, save, saved_in, settings_file
from sessionkit.text_files import read_toml, split_names, wrong_key
from sessionkit.times import first_few, start_time

if TYPE_CHECKING:
    import numpy as np

    from sessionkit.decoding.model import Model
    from sessionkit.recording import Recording

FIRST_PILOT = "pilot"
MODELS_FILE, _LAST_PILOT = "models.toml", ".last-pilot"
_RUN_NUMBER, _MODEL_NUMBER = re.compile(r"(\d+)-"), re.compile(r"model-(\d+)")
_FORBIDDEN = re.compile(r'[<>:"/\\|?*]|^[. ]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE)
_MAX_NAME = 60
_BREAK_S = 3 * 3600


@dataclass(frozen=True)
class RunInfo:
    """What can be known of a run without reading it."""

    path: Path
    kind: str
    protocol: str
    calibrates: bool
    """Whether `train` takes its trials unasked."""
    pipeline: str
    """The one that its protocol names for training, if any."""
    started: str
    source: str
    cut_off: bool
    """Whether a crash ended it."""
    simulated: bool
    rate_hz: float
    channels: int
    samples: int
    cues: dict[str, int]
    gaps: int
    results: Mapping[str, object]
    fingerprint: str
    model: str
    """The identity of the model that ran live, if any."""
    marks: RunMarks = RunMarks()  # noqa: RUF009


def without_rehearsals(runs: Sequence[RunInfo]) -> list[RunInfo]:
    """Where there are real runs, simulated ones must not count toward a person's model or figures."""
    real = [run for run in runs if not run.simulated]
    if real and len(real) < len(runs):
        warn(f"{real[0].path.parent.name} has both real and simulated runs. The simulated ones are left out.")
    return real or list(runs)


def not_excluded(runs: Sequence[RunInfo]) -> list[RunInfo]:
    for run in runs:
        if run.marks.excluded:
            warn(f"{run.path.parent.name}/{run.path.stem} is left out, as it is marked as excluded.")
    return [run for run in runs if not run.marks.excluded]


def is_excluded(path: Path) -> bool:
    """False for a file that is no run, or cannot be read. Whoever reads it says what is wrong."""
    with suppress(SessionkitError):
        return is_hdf5(path) and run_info(path).marks.excluded
    return False


def mention_if_excluded(path: Path) -> None:
    if is_excluded(path):
        warn(f"{path} is marked as excluded. It is taken all the same, because it was named.")


def run_info(path: Path) -> RunInfo:
    from sessionkit.storage.hdf import RECORDING, content_id, damage_reported, open_file, read_text
    from sessionkit.storage.upgrades import upgraded

    file, _, version = open_file(path, RECORDING)
    with file, damage_reported(path):
        values = upgraded({"listing": read_text(file["listing"])}, version)
        return RunInfo(
            path, **json.loads(str(values["listing"])), marks=marks_of(path, lambda: content_id(file))
        )


def read_opening(path: Path) -> "np.ndarray":
    """A run's first samples, quickly and without their checksum. They only serve to tell runs apart."""
    from sessionkit.identity import OPENING_SAMPLES
    from sessionkit.storage.hdf import RECORDING, damage_reported, open_file

    with open_file(path, RECORDING)[0] as file, damage_reported(path):
        return file["samples"][:OPENING_SAMPLES]


@dataclass(frozen=True)
class Session:
    """One pilot's visit on one day. Its folder is made when the first file goes in."""

    path: Path

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def pilot(self) -> str:
        return self.path.parent.name

    def __str__(self) -> str:
        return f"{self.pilot}/{self.name}"

    def earlier(self) -> list["Session"]:
        """The pilot's sessions before this one, oldest first."""
        return [each for each in _sessions(self.path.parent) if each.name < self.name]

    def run_paths(self) -> list[Path]:
        """Oldest first. A damaged run gives way to the one that was recovered from it."""
        paths = self._numbered(_RUN_NUMBER, ".h5")
        return [path for path in paths if not (recovered_name(path).exists() and _is_damaged(path))]

    def runs(self, unreadable: list[Path] | None = None) -> list[RunInfo]:
        """Oldest first. A file that cannot be read gets a warning, and is added to `unreadable`."""
        runs = []
        marks_in(self.path)  # If that file cannot be read, it is no fault of each run.
        for path in self.run_paths():
            try:
                runs.append(run_info(path))
            except SessionkitError as error:
                warn(str(error))
                if unreadable is not None:
                    unreadable.append(path)
        return runs

    def models(self) -> list[Path]:
        """Oldest first."""
        return self._numbered(_MODEL_NUMBER, ".h5")

    def chosen_models(self) -> dict[str, Path]:
        """What `models.toml` says is in use, by the kind's name. `model_choice` has the whole rule."""
        path, chosen = self.path / MODELS_FILE, {}
        for key, name in read_toml(path).items() if path.is_file() else ():
            if key not in KIND_OF_RULE:
                raise wrong_key(
                    path, key, f"there is no kind of model {key!r}.{suggestion(key, KIND_OF_RULE)}"
                )
            if not isinstance(name, str) or not name:
                raise wrong_key(path, key, f'{key} takes a model, such as "model-01.h5".')
            elsewhere = len(Path(name).parts) > 1
            chosen[key] = self.path.parent / name if elsewhere else self.find_model(name) or self.path / name
        return chosen

    def next_run_number(self) -> int:
        return max([0, *self._numbers(_RUN_NUMBER)]) + 1

    def find_run(self, name: str | int | os.PathLike[str]) -> Path | None:
        """By number (`3`), by name (`03-calibration`), by path, or by the file that it was imported from."""
        name = str(name)
        for path in self.run_paths():
            by_number = name.isdecimal() and len(name) < 10 and int(name) == _number(_RUN_NUMBER, path.name)
            if by_number or name in (path.stem, path.name) or Path(name).resolve() == path.resolve():
                return path
        return next((run.path for run in self.runs() if run.source == f"file:{Path(name).name}"), None)

    def run_named(self, name: str) -> Path:
        """As `find_run`, or `SESSION/RUN` for one of the pilot's other sessions."""
        other, _, own = name.replace("\\", "/").rpartition("/")
        others = [(each, own) for each in _sessions(self.path.parent) if each.name == Path(other).name]
        for session, run_name in [(self, name), *others]:
            if found := session.find_run(run_name):
                return found
        known = ", ".join(path.stem for path in self.run_paths())
        raise SessionkitError(f"No run {name!r} in {self}. It has: {known or 'none'}.")

    def find_model(self, name: str) -> Path | None:
        """By number (`1`), or by name (`model-01`)."""
        found = re.fullmatch(r"(?:model-?)?(\d{1,9})(?:\.h5)?", name.strip(), re.IGNORECASE)
        for path in self.models():
            if name in (path.stem, path.name) or (
                found and int(found[1]) == _number(_MODEL_NUMBER, path.name)
            ):
                return path
        return None

    def add(self, recording: "Recording") -> Path:
        from sessionkit.storage.runs import write_run

        about = replace(recording.about, pilot=self.pilot, session=self.name)
        with self.claim_run(about.kind) as path:
            write_run(path, replace(recording, about=about))
        return path

    def add_model(self, model: "Model", use: bool = True) -> Path:
        """Without `use`, the one that is in use stays so."""
        from sessionkit.storage.model_choice import model_in_use, use_model
        from sessionkit.storage.models import save_model

        before = None if use else model_in_use(self, model.kind)
        with self._claim(_MODEL_NUMBER, "model-{:02d}.h5") as path:
            save_model(model, path)
        use_model(self, before or replace(model, path=path))
        return path

    @contextmanager
    def claim_run(self, kind: str) -> Iterator[Path]:
        """The next run's path. Create it or its journal before leaving, and no other process gets the number."""
        kind = re.sub(r"[^\w-]+", "-", kind).strip("-")[:_MAX_NAME] or "run"
        with self._claim(_RUN_NUMBER, "{:02d}-" + kind + ".h5") as path:
            yield path

    @contextmanager
    def _claim(self, pattern: re.Pattern[str], template: str) -> Iterator[Path]:
        self.path.mkdir(parents=True, exist_ok=True)
        number = 0
        while True:
            number = max([number, *self._numbers(pattern)]) + 1
            claim = self.path / f".{'model' if pattern is _MODEL_NUMBER else 'run'}-{number}.claim"
            try:
                claim.touch(exist_ok=False)
            except FileExistsError:
                continue
            try:
                if number not in self._numbers(pattern):
                    yield self.path / template.format(number)
                    with suppress(OSError):  # a convenience, not worth failing a run for
                        write_own_text(self.path.parent.parent / _LAST_PILOT, self.pilot)
                    return
            finally:
                claim.unlink()

    def _numbers(self, pattern: re.Pattern[str]) -> list[int]:
        return [_number(pattern, path.name) for path in self._numbered(pattern, "")]

    def _numbered(self, pattern: re.Pattern[str], suffix: str) -> list[Path]:
        paths = self.path.iterdir() if self.path.is_dir() else ()
        found = [path for path in paths if pattern.match(path.name) and path.name.endswith(suffix)]
        return sorted(found, key=lambda path: (_number(pattern, path.name), path.name))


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
        return [path.name for path in _folders(self.root) if _sessions(path)]

    def sessions(self, pilot: str | None = None) -> list[Session]:
        """A pilot's sessions, oldest first."""
        return _sessions(self.pilot_folder(pilot))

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
        if not (sessions := _sessions(folder)):
            known = f" Its pilots are: {', '.join(self.pilots())}." if self.pilots() else ""
            whose = f"no sessions of {folder.name}" if pilot else "no sessions"
            raise SessionkitError(
                f"{self.root} has {whose}.{known} Record or import a run, or check --workspace and --pilot."
            )
        if not (chosen := [session for session in sessions if name in (None, session.name)]):
            newest = ", ".join(session.name for session in sessions[-5:])
            raise SessionkitError(f"{folder.name} has no session {name}. The newest are: {newest}.")
        # A day for which only a model has been chosen has not begun.
        session = ([each for each in chosen if os.listdir(each.path) != [MODELS_FILE]] or chosen)[-1]  # noqa: PTH208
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
                each for each in _sessions(session.path.parent) if yesterday <= each.name[:10] <= session.name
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
        pilots, note = self.pilots(), self.root / _LAST_PILOT
        if len(pilots) < 2:
            configured = [
                path.name for path in _folders(self.root) if settings_file(self.root, path).is_file()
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
    if not 0 < len(name) <= _MAX_NAME or not name.isprintable() or _FORBIDDEN.search(name):
        raise SessionkitError(
            f"{name!r} cannot be a {what}'s name, since it names a folder. Use up to {_MAX_NAME} letters, "
            "digits, spaces and hyphens, with no slash."
        )
    return name


def _folders(parent: Path) -> list[Path]:
    paths = parent.iterdir() if parent.is_dir() else ()
    return sorted(
        (path for path in paths if path.is_dir() and not path.name.startswith(".")), key=lambda p: p.name
    )


def _sessions(pilot_folder: Path) -> list[Session]:
    return [Session(path) for path in _folders(pilot_folder) if is_session_name(path.name)]


def _idle_s(session: Session) -> float:
    """How long ago its last recorded run ended. An import has its file's own time, and does not count."""
    for path in reversed(session.run_paths()):
        with suppress(SessionkitError):
            if (run := run_info(path)).protocol and (started := start_time(run.started)):
                since_s = time.time() - started.timestamp()
                return since_s - min(run.samples / run.rate_hz, since_s * 0.99) if since_s > -60 else math.inf
    return math.inf


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name.casefold())


def _spelled_as_in(parent: Path, what: str, name: str) -> str:
    """Some systems ignore case and Unicode form, so `zoë` must not start a second folder beside `Zoë` elsewhere."""
    same = [path.name for path in _folders(parent) if _folded(path.name) == _folded(name)]
    return (
        name if name in same else same[0] if same else _checked_name(what, unicodedata.normalize("NFC", name))
    )


def _number(pattern: re.Pattern[str], name: str) -> int:
    match = pattern.match(name)
    return int(match[1]) if match else 0


def recovered_name(run: Path) -> Path:
    return run.with_name(f"{run.stem}-recovered.h5")


def _is_damaged(run: Path) -> bool:
    from sessionkit.storage.hdf import find_damage

    try:
        return bool(find_damage(run))
    except SessionkitError:
        return True
