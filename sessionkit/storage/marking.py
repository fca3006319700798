"""Marking a sealed run, and moving it. Neither edits its file."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sessionkit.channels import find_channels
from sessionkit.errors import SessionkitError, printable, warn
from sessionkit.storage import hdf
from sessionkit.storage.editing import one_at_a_time
from sessionkit.storage.files import free_name, sync_folder, workspace_of
from sessionkit.storage.models import load_model
from sessionkit.storage.run_marks import RunMarks, change_marks, marks_in, marks_of
from sessionkit.storage.runs import RunFile
from sessionkit.storage.session import Session
from sessionkit.times import counted, first_few

_LONGEST_NOTE = 2000


def mark_run(
    path: Path,
    excluded: bool | None = None,
    bad_trials: Sequence[int] = (),
    bad_channels: Sequence[str] = (),
    notes: Sequence[str] = (),
    clear: bool = False,
) -> RunMarks:
    """Adds to the run's marks, or with `clear` replaces them. Returns all that it then has."""
    content_id = _content_id(path)
    if any(not 0 < len(note.strip()) <= _LONGEST_NOTE for note in notes):
        raise SessionkitError(f"--note takes a text of up to {_LONGEST_NOTE} characters.")
    names = _checked_channels(path, bad_trials, bad_channels) if bad_trials or bad_channels else []
    if excluded is None and not (bad_trials or names or notes or clear):
        return marks_of(path, lambda: content_id)

    def change(marks: RunMarks) -> RunMarks:
        marks = marks.cleared() if clear else marks
        return replace(
            marks,
            excluded=marks.excluded if excluded is None else excluded,
            bad_trials=tuple(sorted({*marks.bad_trials, *bad_trials})),
            bad_channels=tuple(dict.fromkeys([*marks.bad_channels, *names])),
            notes=tuple(
                dict.fromkeys([*marks.notes, *(printable(" ".join(note.split())) for note in notes)])
            ),
        )

    if copies := _copies(path, content_id):
        warn(f"{first_few([str(each) for each in copies])} is the same run, so it has the same marks.")
    return change_marks(path, content_id, change)


def inherit_marks(old: Path, new: Path) -> None:
    """For a run that takes another's place, as after a recovery or a second import."""
    if (marks := marks_of(old, lambda: _content_id(old))) == RunMarks():
        return
    with RunFile(new, as_sealed=True) as run:
        cues = [marker.sample for marker in run.markers if marker.cue]
        found = find_channels(marks.bad_channels, run.channels)
    before: list[int] = []
    with suppress(SessionkitError), RunFile(old, strict=False, as_sealed=True) as run:
        before = [marker.sample for marker in run.markers if marker.cue]
    samples = [before[number - 1] for number in marks.bad_trials if number <= len(before)]
    trials = (
        marks.bad_trials if len(before) == len(cues) else [cues.index(at) + 1 for at in samples if at in cues]
    )
    channels = [name for name, index in zip(marks.bad_channels, found, strict=True) if index is not None]
    if len(trials) + len(channels) < len(marks.bad_trials) + len(marks.bad_channels):
        warn(
            f"{new.name} lacks some of the trials or channels that were marked bad. Check: sessionkit mark {new}"
        )
    marks = replace(marks, bad_trials=tuple(trials), bad_channels=tuple(channels))
    # An import is sealed for the session that it goes into, wherever the earlier one had been moved to.
    marks = marks if old.parent == new.parent else replace(marks, pilot="", session="")
    change_marks(new, _content_id(new), lambda _: marks)


def take_place_of(new: Path, earlier: Sequence[Path]) -> tuple[Path, list[Path]]:
    """Sets runs aside for a new one, which gets their marks, and in their own session their number.

    Returns where it is then, and where they are.
    """
    aside = []
    for old in earlier:
        inherit_marks(old, new)
        aside.append(old.rename(free_name(old.with_name(f"{old.name}.replaced"))))
        change_marks(aside[-1], _content_id(aside[-1]), lambda _: RunMarks())
    if numbers := [old.name.partition("-")[0] for old in earlier if old.parent == new.parent]:
        new = new.rename(new.with_name(f"{numbers[0]}-{new.name.partition('-')[2]}"))
    return new, aside


def check_movable(paths: Sequence[Path], root: Path) -> None:
    for path in paths:
        if (workspace_of(path.parent) or path).resolve() != root.resolve():
            raise SessionkitError(
                f"{path} is not in the workspace {root}. Check --workspace, or bring it in: sessionkit import {path}"
            )


def move_runs(paths: Sequence[Path], targets: Sequence[Session]) -> list[Path]:
    """Each becomes the last run of its target, with its marks and the other files of its number, such as a GDF."""
    content_ids = [_content_id(path) for path in paths]
    for path, target in zip(paths, targets, strict=True):
        if path.parent.resolve() == target.path.resolve():
            raise SessionkitError(f"{path} is in {target} already. Give another --to-pilot or --to-session.")
    # A file of marks that cannot be read stops all, before any run has moved.
    for folder in dict.fromkeys([*(path.parent for path in paths), *(target.path for target in targets)]):
        marks_in(folder)
    with one_at_a_time(targets[0].path.parent.parent):
        return [_move(*each) for each in zip(paths, content_ids, targets, strict=True)]


def models_trained_on(run: Path) -> list[Path]:
    """Of its own session's."""
    session, found = Session(run.parent), []
    for path in session.models():
        with suppress(SessionkitError):
            notes = load_model(path).provenance.get("runs", ())
            found += [path] * any(note["run"] == run.stem and not note["carried"] for note in notes)
    return found


def _move(path: Path, content_id: str, target: Session) -> Path:
    """The run is renamed before its marks follow. Should that fail, they are still found where they were."""
    runs = Session(path.parent).run_paths()
    number, _, rest = path.name.partition("-") if path in runs else ("", "", path.name)
    stem = path.stem.removesuffix("-recovered")
    beside = [
        each for each in path.parent.iterdir() if number and each != path and each.name.startswith(f"{stem}.")
    ]
    # If the latest run was somebody else's, then that is who wears the cap now.
    with target.claim_run("run", as_last_pilot=runs[-1:] == [path]) as claimed:
        new_number = claimed.name.partition("-")[0]
        moved = path.rename(claimed.with_name(f"{new_number}-{rest}"))
        for other in beside:
            other.rename(claimed.with_name(new_number + other.name.removeprefix(number)))
    sync_folder(target.path)
    change_marks(moved, content_id, lambda marks: replace(marks, pilot=target.pilot, session=target.name))
    # An empty session would be the newest, and an empty pilot one to choose from.
    for folder in (path.parent, path.parent.parent):
        with suppress(OSError):
            folder.rmdir()
    return moved


def _copies(path: Path, content_id: str) -> list[Path]:
    root, size, found = workspace_of(path.parent), path.stat().st_size, []
    for other in root.glob("*/*/*.h5") if root else ():
        with suppress(SessionkitError, OSError):
            if other.stat().st_size == size and not other.samefile(path) and _content_id(other) == content_id:
                found.append(other)
    return found


def _content_id(path: Path) -> str:
    """Also of a run whose samples are damaged, which is one that people will want to exclude."""
    with hdf.open_file(path, hdf.RECORDING)[0] as file, hdf.damage_reported(path):
        return hdf.content_id(file)


def _checked_channels(path: Path, trials: Sequence[int], channels: Sequence[str]) -> list[str]:
    """The run's own spelling of the channels, if it has them and those trials."""
    with RunFile(path, as_sealed=True) as run:
        count = sum(marker.cue for marker in run.markers)
        names, found = run.channels, find_channels(channels, run.channels)
    if wrong := [number for number in trials if not 0 < number <= count]:
        raise SessionkitError(
            f"--bad-trial: {path.stem} has {counted(count, 'trial')}, counted from 1, so there is no trial {wrong[0]}."
        )
    if None in found:
        raise SessionkitError(
            f"--bad-channel: {path.stem} has no channel {channels[found.index(None)]!r}. It has {first_few(names, 64)}."
        )
    return [names[index] for index in found if index is not None]
