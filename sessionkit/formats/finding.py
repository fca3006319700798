"""The recordings that a command line names: files, folders and patterns."""

import re
from collections.abc import Iterable
from pathlib import Path

from sessionkit.errors import SessionkitError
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
    for argument in arguments:
        for path in _expanded(argument) or [Path(argument)]:
            found.setdefault(main_file(path).resolve(), main_file(path))
    return list(found.values())


def _expanded(argument: str) -> list[Path]:
    path = Path(argument).expanduser()
    if path.is_dir():
        visible = (p for p in path.rglob("*") if not _is_set_apart(p.relative_to(path), path))
        return sorted(filter(_is_recording, visible), key=natural_order)
    if path.exists():
        return [path]
    return [
        file
        for match in matching(path)
        if match.is_dir() or _is_recording(match)
        for file in _expanded(str(match))
    ]


def check_one_subject(arguments: Iterable[str]) -> None:
    """Refuses a folder or a pattern that holds several people of a BIDS dataset. Naming each of them is allowed."""
    for argument in arguments:
        subjects = sorted({found[0] for path in _expanded(argument) if (found := _SUBJECT.match(path.name))})
        if len(subjects) > 1:
            raise SessionkitError(
                f"{argument} holds {len(subjects)} subjects ({first_few(subjects)}), "
                f"and one pilot is one person. Import "
                "each one's folder or files with its own --pilot. If they are one person, name each of them."
            )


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
