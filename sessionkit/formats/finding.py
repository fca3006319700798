"""The recordings that a command line names: files, folders and patterns."""

import re
from collections.abc import Iterable, Sequence
from itertools import takewhile
from pathlib import Path

from sessionkit.errors import SessionkitError, no_warnings, warn
from sessionkit.formats.bids.edited_files import DESCRIPTION
from sessionkit.formats.reading import main_file
from sessionkit.formats.table import GROUPS, format_of, is_folder_format
from sessionkit.storage.files import is_hdf5, is_journal, matching, natural_order
from sessionkit.times import first_few

_WILDCARD = re.compile(r"[*?\[\]]")
_SUBJECT = re.compile(r"sub-[A-Za-z0-9]+(?=_)")
_SIDECAR = re.compile(r"(^|_)(events|channels|electrodes|scans|sessions|participants)\.tsv$", re.IGNORECASE)
_USUAL_SUFFIXES = tuple(suffix for each in GROUPS[0] for suffix in each.suffixes)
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
        return _recordings_among(_contents(path), argument)
    if path.exists():
        return [path]
    fixed = Path(*takewhile(lambda part: not _WILDCARD.search(part), path.parts))
    matches = [match for match in matching(path) if not _is_set_apart(match.relative_to(fixed), fixed)]
    if path.suffix and not _WILDCARD.search(path.suffix):  # Such as *.csv, which says what is meant.
        return [file for match in matches if not _is_later_part(match) for file in _expanded(str(match))]
    return _recordings_among([file for match in matches for file in _contents(match)], argument)


def _contents(path: Path) -> list[Path]:
    visible = (p for p in path.rglob("*") if not _is_set_apart(p.relative_to(path), path))
    return [path, *sorted(visible, key=natural_order)]


def _recordings_among(paths: Sequence[Path], argument: str) -> list[Path]:
    """Those of the first group of formats that there are any of. The other signals are mentioned."""
    groups = {path: group for path in paths if (group := _group_of(path)) is not None}
    first = min(groups.values(), default=0)
    if others := [path.name for path, group in groups.items() if group != first]:
        warn(
            f"{argument} also holds {first_few(others)}. Beside recordings of another format, such files are "
            "often copies or logs, so they are not taken. To take one, name it."
        )
    return [path for path, group in groups.items() if group == first]


def _group_of(path: Path) -> int | None:
    """Its place in `GROUPS`, or None if it is no recording of its own. An unusual name puts it in the second."""
    if path.name.casefold().endswith(_USUAL_SUFFIXES) and path.is_file():
        return None if _is_later_part(path) else 0
    if _SIDECAR.search(path.name) or any(map(is_folder_format, path.parents)):
        return None
    try:
        if path.is_file() and (is_hdf5(path) or is_journal(path)):
            return None
        with no_warnings():
            found = format_of(path) if (path.is_file() or path.is_dir()) and main_file(path) == path else None
            if not found or (found.fits and not found.fits(path)):
                return None
    except OSError as error:
        warn(f"{path} is not taken, because it cannot be opened: {error.strerror}.")
        return None
    return max(1, next(index for index, group in enumerate(GROUPS) if found in group))


def check_one_subject(arguments: Sequence[str], pilot_given: bool) -> None:
    """Refuses a folder or a pattern that holds several people of a BIDS dataset, and their folders without a pilot."""
    everyone: set[str] = set()
    for argument in _without_copies(arguments):
        with no_warnings():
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


def _is_later_part(path: Path) -> bool:
    """Of a long FIF, which is read with the first part."""
    first_part = path.with_name(re.sub(r"-\d+(?=\.fif$)", "", path.name))
    return first_part != path and first_part.exists() and first_part.stat().st_size > 1 << 30
