"""The recordings that a command line names: files, folders and patterns."""

import re
from collections.abc import Iterable
from pathlib import Path

from sessionkit.formats.reading import main_file
from sessionkit.formats.table import SUFFIXES
from sessionkit.storage.files import matching, natural_order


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
        visible = (
            p for p in path.rglob("*") if not any(n.startswith(".") for n in p.relative_to(path).parts)
        )
        return sorted(filter(_is_recording, visible), key=natural_order)
    if path.exists():
        return [path]
    return [
        file
        for match in matching(path)
        if match.is_dir() or _is_recording(match)
        for file in _expanded(str(match))
    ]


def _is_recording(path: Path) -> bool:
    """Not the second part of a long FIF either, which is read with the first."""
    first_part = path.with_name(re.sub(r"-\d+(?=\.fif$)", "", path.name))
    is_later_part = first_part != path and first_part.exists() and first_part.stat().st_size > 1 << 30
    return path.name.casefold().endswith(SUFFIXES) and path.is_file() and not is_later_part
