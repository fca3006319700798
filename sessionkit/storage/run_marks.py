"""What people decide about a run after it was sealed. It is kept in `marks.toml` beside the run.

A run is known there by its content, so its marks are found after it was renamed, or moved within its workspace.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from sessionkit.errors import SessionkitError, suggestion, warn
from sessionkit.storage.editing import edited, one_at_a_time
from sessionkit.storage.files import workspace_of
from sessionkit.text_files import read_toml, wrong_key

MARKS_FILE = "marks.toml"
_FORMS: dict[str, tuple[type, type | None, str]] = {
    "name": (str, None, "text in quotes"),
    "excluded": (bool, None, "true or false"),
    "bad_trials": (list, int, "a list of numbers from 1, such as [3, 7]"),
    "bad_channels": (list, str, 'a list of names, such as ["C3"]'),
    "notes": (list, str, 'a list of texts, such as ["tired"]'),
    "pilot": (str, None, "text in quotes"),
    "session": (str, None, "text in quotes"),
}


@dataclass(frozen=True)
class RunMarks:
    excluded: bool = False
    bad_trials: tuple[int, ...] = ()
    """Counted from 1, along the run's cues."""
    bad_channels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    pilot: str = ""
    session: str = ""
    """With `pilot`, where the run was moved to. They count in place of those that are sealed in it."""

    def cleared(self) -> "RunMarks":
        return RunMarks(pilot=self.pilot, session=self.session)

    @property
    def phrases(self) -> list[str]:
        lists = {"bad trials": self.bad_trials, "bad channels": self.bad_channels}
        return [
            *["excluded"] * self.excluded,
            *(f"{what}: {', '.join(map(str, items))}" for what, items in lists.items() if items),
            *(f"note: {note}" for note in self.notes),
        ]

    def for_json(self) -> dict[str, object]:
        return {key: value for key, value in asdict(self).items() if key not in ("pilot", "session")}


def marks_of(run: Path, content_id: Callable[[], str]) -> RunMarks:
    """`content_id` is only asked for where there are marks."""
    folder = _folder(run)
    root, own = workspace_of(folder), marks_in(folder)
    # The other sessions are read once in two seconds, so that listing them all does not take their square.
    known = {**(_marks_in_workspace(root, int(time.monotonic() / 2)) if root else {}), **own}
    return known.get(content_id(), RunMarks()) if known else RunMarks()


def marks_in(folder: Path) -> dict[str, RunMarks]:
    path = folder / MARKS_FILE
    table = read_toml(path) if path.is_file() else {}
    runs = table.pop("run", {})
    if table or not (isinstance(runs, dict) and all(isinstance(each, dict) for each in runs.values())):
        raise wrong_key(path, next(iter(table), "run"), "marks belong under their run's [run.…] heading.")
    return {content_id: _checked(own, path, content_id) for content_id, own in runs.items()}


def change_marks(run: Path, content_id: str, change: Callable[[RunMarks], RunMarks]) -> RunMarks:
    """Afterwards the marks are beside the run, and nowhere else."""
    folder = _folder(run)
    root = workspace_of(folder)
    with one_at_a_time(root or folder):
        _marks_in_workspace.cache_clear()
        marks = change(marks_of(run, lambda: content_id))
        _write(folder, content_id, marks, run.stem)
        for other, known in _files_in(root, quiet=True).items() if root else ():
            if content_id in known and not other.samefile(folder):
                _write(other, content_id, RunMarks(), "")
        _marks_in_workspace.cache_clear()
    return marks


def _write(folder: Path, content_id: str, marks: RunMarks, name: str) -> None:
    import tomlkit

    values = {key: list(v) if isinstance(v, tuple) else v for key, v in asdict(marks).items() if v}
    with edited(folder / MARKS_FILE, workspace_of(folder) or folder) as document:
        runs = document.setdefault("run", tomlkit.table(is_super_table=True))
        if values:
            own = runs.setdefault(content_id, tomlkit.table())
            for key in own.keys() - values.keys() - {"name"}:
                del own[key]
            own.update(
                {key: value for key, value in ({"name": name} | values).items() if own.get(key) != value}
            )
        else:
            runs.pop(content_id, None)
        if not runs:
            del document["run"]


def _folder(run: Path) -> Path:
    return run.resolve().parent if run.is_symlink() and not workspace_of(run.parent) else run.parent


@lru_cache(maxsize=4)
def _marks_in_workspace(root: Path, _moment: int) -> dict[str, RunMarks]:
    return {content_id: marks for known in _files_in(root).values() for content_id, marks in known.items()}


def _files_in(root: Path, quiet: bool = False) -> dict[Path, dict[str, RunMarks]]:
    """One session's broken file is no reason to stop the work on another."""
    found = {}
    for path in sorted(root.glob(f"*/[0-9][0-9][0-9][0-9]-*/{MARKS_FILE}")):
        try:
            found[path.parent] = marks_in(path.parent)
        except SessionkitError as error:
            if not quiet:
                warn(str(error))
    return found


def _checked(table: Mapping[str, Any], path: Path, content_id: str) -> RunMarks:
    for key, value in table.items():
        if key not in _FORMS:
            raise wrong_key(path, key, f"there is no mark {key!r}.{suggestion(key, _FORMS)}", content_id)
        kind, item, form = _FORMS[key]
        items: list[Any] = value if isinstance(value, list) else []
        if (
            type(value) is not kind
            or {type(each) for each in items} - {item}
            or (item is int and min(items, default=1) < 1)
        ):
            raise wrong_key(path, key, f"{key} takes {form}.", content_id)
    values: dict[str, Any] = {
        key: tuple(v) if isinstance(v, list) else v for key, v in table.items() if key != "name"
    }
    return RunMarks(**values)
