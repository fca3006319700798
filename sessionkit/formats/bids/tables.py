"""Reading a dataset's table as people save it. No row is ever lost without a word."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sessionkit.errors import SessionkitError
from sessionkit.formats.bids.edited_files import bare, read_text
from sessionkit.formats.common.raw_file import MAX_MARKERS, check_marker_count

_MOST_BYTES = 1 << 27
_NOTHING = ("", "n/a", "na", "nan", "#n/a")
_GROUPED = re.compile(r"[+-]?\d{1,3}(,\d{3})+\.\d*|[+-]?\d{1,3}(\.\d{3})+,\d*")


@dataclass(frozen=True, slots=True)
class TableRow:
    table: str
    line: int
    cells: Mapping[str, str]
    """By the column's name in lower case. Those that are empty or n/a are left out."""

    def number(self, column: str) -> float:
        """With a decimal point or a decimal comma; 0 where the cell is empty."""
        text = (
            re.sub(r"(?<=\d)[\s'’](?=\d{3})", "", self.cells.get(column, "0")).replace("−", "-").lstrip("'")
        )
        if _GROUPED.fullmatch(text):
            text = text.replace(min(",.", key=text.index), "")
        with suppress(ValueError):
            if abs(value := float(text.replace(",", "."))) < 1e9:
                return value
        raise SessionkitError(
            f"{self.table}, line {self.line}: the {column} {self.cells[column][:40]!r} is no number of seconds. "
            "Correct it, or write n/a."
        )


def read_rows(path: Path, key: str) -> tuple[list[str], list[TableRow]]:
    """The names of the columns, of which `key` must be one, and the rows that are not blank."""
    if path.stat().st_size > _MOST_BYTES:
        raise SessionkitError(
            f"{path.name} is over {_MOST_BYTES >> 20} MB. The limit is {MAX_MARKERS:,} rows."
        )
    numbered = enumerate(read_text(path).rstrip("\x1a").split("\n"), 1)
    lines = [
        (n, line)
        for n, line in numbered
        if line.strip(' \t;,"\xa0\ufeff') and not re.match(r"\s*(#(?!N/A)|sep=)", line)
    ]
    check_marker_count(len(lines) - 1, path.name)
    if not lines:
        return [], []
    for start in range(min(len(lines), 5)):  # A spreadsheet may have put a title above it.
        header = lines[start][1]
        separator = next((each for each in "\t;,|" if each in header), " ")
        columns = [re.sub(r"[\s-]+", "_", name.casefold()) for name in _cells(header, separator)]
        if key in columns:
            break
    else:
        raise SessionkitError(
            f"{path.name} has no column {key}: its first line is {lines[0][1][:60]!r}. Give it a first line with "
            "the names of the columns, and tabs between them."
        )
    if twice := [name for name in columns if name and columns.count(name) > 1]:
        raise SessionkitError(f"{path.name} has two columns called {twice[0]}. Rename one.")
    rows, ending = [], lines[start + 1 :][::-1]
    while ending:
        number, line = ending.pop()
        # A spreadsheet puts a cell with a line break in quotation marks. A stray one ends with its line.
        while (
            key == "onset"
            and line.count('"') % 2
            and ending
            and not _has_time(ending[-1][1], separator, columns)
        ):
            line += " " + ending.pop()[1]
        cells = _cells(line, separator)
        if any(cells[len(columns) :]):
            raise SessionkitError(
                f"{path.name}, line {number}: it has more cells than there are columns. Correct it."
            )
        if len(cells) == 1 < len(columns) and len(cells[0].split()) > 1:
            cells = cells[0].split(maxsplit=len(columns) - 1)
        given = {
            name: cell
            for name, cell in zip(columns, cells, strict=False)
            if name and cell.casefold() not in _NOTHING
        }
        if given and given.get(key, "").casefold() != key:
            rows.append(TableRow(path.name, number, given))
    return list(filter(None, columns)), rows


def _has_time(line: str, separator: str, columns: Sequence[str]) -> bool:
    onset = _cells(line, separator)[columns.index("onset") :]
    return bool(onset and re.match(r'["\s]*([-+.\d]|n/a)', onset[0]))


def _unquoted(cell: str) -> str:
    """A single quotation mark at either end is a stray one."""
    return cell.strip('"').strip() if cell.count('"') == 1 else bare(cell)


def _cells(line: str, separator: str) -> list[str]:
    """Quotation marks count only around a whole cell."""
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        cell = rf'( *"(?:[^"]|"")*+" *|[^{separator}]*)[{separator}]'
        cells = [each for each in re.findall(cell, line + separator) if each or separator != " "]
    return [
        _unquoted(cell.lstrip("\ufeff").strip()) if '"' in cell else cell.lstrip("\ufeff").strip()
        for cell in cells
    ]
