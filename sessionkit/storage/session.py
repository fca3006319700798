"""A session's folder: its numbered runs and models, and what can be known of a run without reading it."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from sessionkit.decoding.kinds import KIND_NAMES
from sessionkit.errors import SessionkitError, suggestion, warn
from sessionkit.storage.files import is_hdf5, is_session_name, write_own_text
from sessionkit.storage.run_marks import RunMarks, marks_in, marks_of
from sessionkit.text_files import read_toml, wrong_key
from sessionkit.times import trials_per_class

if TYPE_CHECKING:
    import numpy as np

    from sessionkit.decoding.model import Model
    from sessionkit.recording import Recording

MODELS_FILE, LAST_PILOT = "models.toml", ".last-pilot"
MAX_NAME = 60
_RUN_NUMBER, _MODEL_NUMBER = re.compile(r"(\d+)-"), re.compile(r"model-(\d+)")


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
    rehearsal: bool = False

    @property
    def origin(self) -> "RunOrigin":
        return RunOrigin(self.simulated, self.rehearsal)

    @property
    def phrases(self) -> list[str]:
        """Its trials, result and marks, as a list of runs gives them."""
        race_s = self.results.get("race_time_s")
        notes = [
            *self.marks.phrases[: self.marks.excluded],
            trials_per_class(self.cues),
            f"race {race_s:.1f} s" if race_s else "",
            f"gaps: {self.gaps}" if self.gaps else "",
            "cut off by a crash" if self.cut_off else "",
            f"from {self.source.removeprefix('file:')}" if self.source and not self.protocol else "",
            "simulated" if self.simulated else "",
            "rehearsal" if self.rehearsal else "",
            *self.marks.phrases[self.marks.excluded :],
        ]
        return list(filter(None, notes))


class RunOrigin(NamedTuple):
    """Where a run's samples come from, which decides what it may take over from other runs."""

    simulated: bool
    rehearsal: bool = False

    def takes(self, run: RunInfo) -> bool:
        """A rehearsal may build on a live run, but never a live run on a rehearsal."""
        return run.simulated == self.simulated and run.rehearsal <= self.rehearsal


def real_if_any(runs: Sequence[RunInfo]) -> list[RunInfo]:
    """Where there are real runs, simulated ones must not count toward a person's model or figures."""
    real = [run for run in runs if not run.simulated]
    if real and len(real) < len(runs):
        warn(f"{real[0].path.parent.name} has both real and simulated runs. The simulated ones are left out.")
    return real or list(runs)


def without_rehearsals(runs: Sequence[RunInfo]) -> list[RunInfo]:
    for run in runs:
        if run.rehearsal:
            warn(
                f"{run.path.parent.name}/{run.path.stem} is left out, as it is a rehearsal, recorded from a file."
            )
    return [run for run in runs if not run.rehearsal]


def counting(runs: Sequence[RunInfo]) -> list[RunInfo]:
    """Those that count toward a pilot's figures without being named."""
    return without_rehearsals(not_excluded(runs))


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


def mention_if_excluded(path: Path) -> bool:
    """Returns whether it is."""
    if excluded := is_excluded(path):
        warn(f"{path} is marked as excluded. It is taken all the same, because it was named.")
    return excluded


def is_rehearsal(path: Path) -> bool:
    with suppress(SessionkitError):
        return is_hdf5(path) and run_info(path).rehearsal
    return False


def run_info(path: Path, as_sealed: bool = False) -> RunInfo:
    from sessionkit.recording import About, RunDetails
    from sessionkit.storage.hdf import RECORDING, content_id, damage_reported, open_file, read_text
    from sessionkit.storage.upgrades import upgraded

    file, _, version = open_file(path, RECORDING)
    with file, damage_reported(path):
        values = upgraded({"listing": read_text(file["listing"])}, version)
        listing = json.loads(str(values["listing"]))
        # Only the header says whether an LSL stream or an import was a played file.
        unsure = listing["source"].startswith(("lsl:", "file:")) and "header" in file
        details: RunDetails = json.loads(read_text(file["header"]))["about"]["details"] if unsure else {}
        protocol = {"name": listing["protocol"]} if listing["protocol"] else {}
        return RunInfo(
            path,
            **listing,
            rehearsal=About(source=listing["source"], protocol=protocol, details=details).rehearsal,
            marks=RunMarks() if as_sealed else marks_of(path, lambda: content_id(file)),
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
        return [each for each in sessions_in(self.path.parent) if each.name < self.name]

    def has_begun(self) -> bool:
        return any(path.suffix in (".h5", ".journal") for path in self.path.iterdir())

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
            if key not in KIND_NAMES.values():
                raise wrong_key(
                    path, key, f"there is no kind of model {key!r}.{suggestion(key, KIND_NAMES.values())}"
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
        others = [(each, own) for each in sessions_in(self.path.parent) if each.name == Path(other).name]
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
    def claim_run(self, kind: str, as_last_pilot: bool = True) -> Iterator[Path]:
        """The next run's path. Create it or its journal before leaving, and no other process gets the number."""
        kind = re.sub(r"[^\w-]+", "-", kind).strip("-")[:MAX_NAME] or "run"
        with self._claim(_RUN_NUMBER, "{:02d}-" + kind + ".h5", as_last_pilot) as path:
            yield path

    @contextmanager
    def _claim(self, pattern: re.Pattern[str], template: str, as_last_pilot: bool = True) -> Iterator[Path]:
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
                        if as_last_pilot:
                            write_own_text(self.path.parent.parent / LAST_PILOT, self.pilot)
                    return
            finally:
                claim.unlink()

    def _numbers(self, pattern: re.Pattern[str]) -> list[int]:
        return [_number(pattern, path.name) for path in self._numbered(pattern, "")]

    def _numbered(self, pattern: re.Pattern[str], suffix: str) -> list[Path]:
        paths = self.path.iterdir() if self.path.is_dir() else ()
        found = [path for path in paths if pattern.match(path.name) and path.name.endswith(suffix)]
        return sorted(found, key=lambda path: (_number(pattern, path.name), path.name))


def sessions_in(pilot_folder: Path) -> list[Session]:
    return [Session(path) for path in folders_in(pilot_folder) if is_session_name(path.name)]


def folders_in(parent: Path) -> list[Path]:
    paths = parent.iterdir() if parent.is_dir() else ()
    return sorted(
        (path for path in paths if path.is_dir() and not path.name.startswith(".")), key=lambda p: p.name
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
