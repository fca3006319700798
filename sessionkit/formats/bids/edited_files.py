"""A dataset's tables and sidecars, as a spreadsheet or an editor may have saved them."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sessionkit.errors import SessionkitError
from sessionkit.text_files import decoded

DESCRIPTION = "dataset_description.json"
MISSING = "n/a"
_QUOTED = r'"(?:[^"]|"")*"'
_CELL = re.compile(rf"({_QUOTED}|[^\t\n]*)([\t\n])")

Row = dict[str, str]


@dataclass
class SidecarTable:
    """Its cells are as they stand in the file, with any quotation marks."""

    columns: list[str]
    rows: list[Row]

    def write(self, path: Path) -> None:
        lines = [self.columns, *([row.get(name, MISSING) for name in self.columns] for row in self.rows)]
        path.write_bytes("".join("\t".join(line) + "\n" for line in lines).encode())


def bare(cell: str) -> str:
    """What a cell says, without a spreadsheet's quotation marks."""
    return (cell[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, cell) else cell).strip()


def read_table(path: Path, key: str) -> SidecarTable:
    """The table, which must have the column `key`. A missing or empty file gives one without columns."""
    lines = [line for line in _lines(read_text(path)) if any(map(str.strip, line))]
    if not lines:
        return SidecarTable([], [])
    columns = [bare(name) for name in lines[0]]
    while columns and not columns[-1]:
        columns.pop()
    if key not in columns:
        raise _unreadable(path, f"it has no column {key}, or its columns are not parted by tabs")
    if len(set(columns)) < len(columns):
        raise _unreadable(path, "two columns have the same name")
    for number, line in enumerate(lines, 1):
        if any(map(str.strip, line[len(columns) :])):
            raise _unreadable(path, f"row {number} has more cells than there are columns")
    rows = [dict(zip(columns, [*line, *[""] * len(columns)], strict=False)) for line in lines[1:]]
    return SidecarTable(columns, [{name: cell or MISSING for name, cell in row.items()} for row in rows])


def read_fields(path: Path) -> dict[str, Any]:
    """A sidecar's fields. A missing or empty file has none."""
    try:
        fields = json.loads(read_text(path).strip() or "{}")
    except (ValueError, RecursionError) as error:
        raise _unreadable(path, f"it is not valid JSON ({error})") from None
    if not isinstance(fields, dict):
        raise _unreadable(path, "it is no JSON object")
    return fields


def write_fields(fields: dict[str, Any], path: Path) -> None:
    path.write_bytes(
        (json.dumps(fields, indent=4, ensure_ascii=False) + "\n").encode(errors="backslashreplace")
    )


def read_text(path: Path) -> str:
    """With plain line ends. A missing file is empty."""
    try:
        text, guessed = decoded(path.read_bytes())
    except FileNotFoundError:
        return ""
    except OSError as error:
        raise SessionkitError(
            f"Cannot read {path}: {error.strerror}. Check its permissions, and close programs that have it open."
        ) from None
    if "\0" in text or (guessed and "\ufffd" in text):
        raise _unreadable(path, "it is no text in UTF-8, UTF-16 or Windows-1252")
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff")


def _lines(text: str) -> Iterator[list[str]]:
    line = []
    for cell, end in _CELL.findall(text + "\n"):
        line.append(cell)
        if end == "\n":
            yield line
            line = []


def _unreadable(path: Path, cause: str) -> SessionkitError:
    return SessionkitError(f"{path} cannot be read: {cause}. Correct it, save it as UTF-8, and try again.")
