"""The recordings that a command line names: files, folders and patterns."""

import re
from collections.abc import Iterable, Sequence
from itertools import takewhile
from pathlib import Path

from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.bids.edited_files import DESCRIPTION
from sessionkit.formats.reading import main_file
from sessionkit.formats.table import SUFFIXES
from sessionkit.storage.files import matching, natural_order
from sessionkit.times import first_few

_SUBJECT = re.compile(r"sub-[A-Za-z0-9]+(?=_)")
_NOT_RAW = ("derivatives", "sourcedata")


def find_recordings(arguments: Iterable[str]) -> list[Path]:
    """Each once, in the order given. What matches nothing stays in the list, to fail by its own name."""
    found: dict[Path, Path] = {}
    for argument in _without_copies(arguments):
        for path in _expanded(argument) or [Path(argument)]:
            found.setdefault(main_file(path).resolve(), main_file(path))
    return list(found.values())


def _without_copies(arguments: Iterable[str]) -> list[str]:
    """A shell's `dataset/*` names derivatives/ too. Named alone, it is meant."""
    given = list(arguments)
    return [
        each
        for each in given
        if not (Path(each).is_dir() and _is_set_apart(Path(Path(each).name), Path(each).parent))
    ] or given


def _expanded(argument: str) -> list[Path]:
    path = Path(argument).expanduser()
    if path.is_dir():
        visible = (p for p in path.rglob("*") if not _is_set_apart(p.relative_to(path), path))
        return sorted(filter(_is_recording, visible), key=natural_order)
    if path.exists():
        return [path]
    fixed = Path(*takewhile(lambda part: not re.search(r"[*?\[]", part), path.parts))
    return [
        file
        for match in matching(path)
        if (match.is_dir() or _is_recording(match)) and not _is_set_apart(match.relative_to(fixed), fixed)
        for file in _expanded(str(match))
    ]


def check_one_subject(arguments: Sequence[str], pilot_given: bool) -> None:
    """Refuses a folder or a pattern that holds several people of a BIDS dataset, and their folders without a pilot."""
    everyone: set[str] = set()
    for argument in _without_copies(arguments):
        subjects = {found[0] for path in _expanded(argument) if (found := _SUBJECT.match(path.name))}
        everyone |= subjects
        in_folders = Path(argument).is_dir() and not pilot_given
        if len(subjects := everyone if in_folders else subjects) > 1:
            raise SessionkitError(
                f"That would import {len(subjects)} subjects ({first_few(sorted(subjects))}), and one pilot is one "
                "person. Import each one's folder or files with its own --pilot. If they are one person, name each "
                "of them and give --pilot."
            )
    if len(everyone) > 1:
        warn(f"These files are of {first_few(sorted(everyone))}, and all go to one pilot.")


def _is_set_apart(path: Path, root: Path) -> bool:
    """Hidden, or among the copies that a BIDS dataset keeps of its recordings, before and after."""
    return any(
        part.name.startswith(".") or (part.name.casefold() in _NOT_RAW and _is_dataset(root / part.parent))
        for part in (path, *path.parents)
    )


def _is_dataset(folder: Path) -> bool:
    return (folder / DESCRIPTION).is_file() or any(folder.glob("sub-*"))


def _is_recording(path: Path) -> bool:
    """Not the second part of a long FIF either, which is read with the first."""
    first_part = path.with_name(re.sub(r"-\d+(?=\.fif$)", "", path.name))
    is_later_part = first_part != path and first_part.exists() and first_part.stat().st_size > 1 << 30
    return path.name.casefold().endswith(SUFFIXES) and path.is_file() and not is_later_part
