"""A workspace is plain folders: `<pilot>/<session>/<nn>-<kind>.h5`, with models beside the runs."""

import datetime
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from sessionkit.errors import SessionkitError, warn
from sessionkit.storage.files import write_own_text
from sessionkit.text_files import read_toml

if TYPE_CHECKING:
    import numpy as np

    from sessionkit.decoding.kinds import ModelKind
    from sessionkit.decoding.model import Model
    from sessionkit.recording import Recording

FIRST_PILOT = "pilot"
_LAST_PILOT, _PILOT_SETTINGS = ".last-pilot", "pilot.toml"
_RUN_NUMBER, _MODEL_NUMBER = re.compile(r"(\d+)-"), re.compile(r"model-(\d+)")
_FORBIDDEN = re.compile(r'[<>:"/\\|?*]|^[. ]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE)
_MAX_NAME = 60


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


def without_rehearsals(runs: Sequence[RunInfo]) -> list[RunInfo]:
    """Where there are real runs, simulated ones must not count toward a person's model or figures."""
    real = [run for run in runs if not run.simulated]
    if real and len(real) < len(runs):
        warn(f"{real[0].path.parent.name} has both real and simulated runs. The simulated ones are left out.")
    return real or list(runs)


def run_info(path: Path) -> RunInfo:
    from sessionkit.storage.hdf import RECORDING, damage_reported, open_file, read_text
    from sessionkit.storage.upgrades import upgraded

    file, _, version = open_file(path, RECORDING)
    with file, damage_reported(path):
        values = upgraded({"listing": read_text(file["listing"])}, version)
        return RunInfo(path, **json.loads(str(values["listing"])))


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

    def run_paths(self) -> list[Path]:
        """Oldest first. A damaged run gives way to the one that was recovered from it."""
        paths = self._numbered(_RUN_NUMBER, ".h5")
        return [path for path in paths if not (recovered_name(path).exists() and _is_damaged(path))]

    def runs(self, unreadable: list[Path] | None = None) -> list[RunInfo]:
        """Oldest first. A file that cannot be read gets a warning, and is added to `unreadable`."""
        runs = []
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

    def newest_model(self, kind: "ModelKind | None") -> "Model | None":
        """The newest of this kind, or with None of any kind. One that tuning made worse is passed over."""
        from sessionkit.storage.models import load_model

        models = (model for model in map(load_model, reversed(self.models())) if kind in (None, model.kind))
        return next(
            (m for m in models if not ("tuned" in m.provenance and m.provenance["tuned"].get("worse"))), None
        )

    def next_run_number(self) -> int:
        return max([0, *self._numbers(_RUN_NUMBER)]) + 1

    def find_run(self, name: str | int | os.PathLike[str]) -> Path | None:
        """By number (`3`), by name (`03-calibration`), by path, or by the file that it was imported from."""
        name = str(name)
        for path in self.run_paths():
            by_number = name.isdecimal() and int(name) == _number(_RUN_NUMBER, path.name)
            if by_number or name in (path.stem, path.name) or Path(name).resolve() == path.resolve():
                return path
        return next((run.path for run in self.runs() if run.source == f"file:{Path(name).name}"), None)

    def add(self, recording: "Recording") -> Path:
        from sessionkit.storage.runs import write_run

        about = replace(recording.about, pilot=self.pilot, session=self.name)
        with self.claim_run(about.kind) as path:
            write_run(path, replace(recording, about=about))
        return path

    def add_model(self, model: "Model") -> Path:
        from sessionkit.storage.models import save_model

        with self._claim(_MODEL_NUMBER, "model-{:02d}.h5") as path:
            save_model(model, path)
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
        self.root = Path(root or os.environ.get("SESSIONKIT_WORKSPACE") or "sessions").expanduser()
        if self.root.exists() and not self.root.is_dir():
            raise SessionkitError(f"The workspace {self.root} is a file. Give a folder with --workspace.")

    def __repr__(self) -> str:
        return f"Workspace({str(self.root)!r})"

    def pilots(self) -> list[str]:
        return [path.name for path in _folders(self.root) if any(map(_is_session, _folders(path)))]

    def sessions(self, pilot: str | None = None) -> list[Session]:
        """A pilot's sessions, oldest first."""
        return [Session(path) for path in _folders(self._pilot_folder(pilot)) if _is_session(path)]

    def session(self, pilot: str | None = None, name: str | None = None, create: bool = False) -> Session:
        """The newest session unless one is named. With `create` it need not exist yet, and is today's."""
        folder = self._pilot_folder(pilot)
        if name is not None and not _is_session(Path(_checked_name("session", name))):
            raise SessionkitError(
                f"A session's name starts with its date, such as {datetime.date.today()}-morning; {name!r} does not."
            )
        if create:
            if not folder.exists() and (others := self.pilots()):
                warn(
                    f"{folder.name} is a new pilot, beside {', '.join(others)}. If that is a slip, check --pilot."
                )
            return Session(folder / (name or datetime.date.today().isoformat()))
        sessions = self.sessions(folder.name)
        if not sessions:
            known = f" Its pilots are: {', '.join(self.pilots())}." if self.pilots() else ""
            whose = f"no sessions of {folder.name}" if pilot else "no sessions"
            raise SessionkitError(
                f"{self.root} has {whose}.{known} Record or import a run, or check --workspace and --pilot."
            )
        chosen = [session for session in sessions if name in (None, session.name)]
        if not chosen:
            newest = ", ".join(session.name for session in sessions[-5:])
            raise SessionkitError(f"{folder.name} has no session {name}. The newest are: {newest}.")
        return chosen[-1]

    def pilot_classes(self, pilot: str | None = None) -> tuple[str, ...]:
        """The tasks that the pilot chose after screening; empty before that."""
        path = self._pilot_folder(pilot) / _PILOT_SETTINGS
        classes = read_toml(path).get("classes", []) if path.exists() else []
        if not isinstance(classes, list) or not all(isinstance(name, str) for name in classes):
            raise SessionkitError(f'{path}: classes must be a list, such as ["hand", "feet"].')
        return tuple(classes)

    def choose_classes(self, pilot: str | None, classes: Sequence[str]) -> Path:
        """Make these the tasks of the pilot's later protocols and models."""
        path = self._pilot_folder(pilot) / _PILOT_SETTINGS
        path.parent.mkdir(parents=True, exist_ok=True)
        write_own_text(path, f"classes = {json.dumps(list(classes), ensure_ascii=False)}\n")
        return path

    def _pilot_folder(self, name: str | None) -> Path:
        if name is not None:
            # Windows and macOS ignore case, so `anna` must not start a second folder beside `Anna` elsewhere.
            same = [path.name for path in _folders(self.root) if path.name.casefold() == name.casefold()]
            return self.root / (same[0] if same and name not in same else _checked_name("pilot", name))
        pilots, note = self.pilots(), self.root / _LAST_PILOT
        last = note.read_text("utf-8", "replace").strip() if note.is_file() else ""
        if len(pilots) > 1 and last not in pilots:
            raise SessionkitError(
                f"{self.root} has several pilots: {', '.join(pilots)}. Choose one with --pilot."
            )
        return self.root / (last if last in pilots else [*pilots, FIRST_PILOT][0])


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


def _is_session(path: Path) -> bool:
    try:
        return datetime.date.fromisoformat(path.name[:10]).isoformat() == path.name[:10]
    except ValueError:
        return False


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
