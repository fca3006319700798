"""How a table is written, by its first lines: encoding, separator, decimal sign, titles and names."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TextIO

import numpy as np

from sessionkit.channels import MAX_CHANNELS
from sessionkit.errors import SessionkitError
from sessionkit.formats.tables.cells import (
    SPACES,
    as_text,
    clock_seconds,
    is_comment,
    is_missing,
    may_be_grouped,
    number,
    split,
)
from sessionkit.storage.files import first_bytes
from sessionkit.units import microvolts_per

NUMBER, CLOCK, TEXT, EMPTY = "number", "clock", "text", "empty"
"""What most cells of a column hold."""
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_MOST_CHARACTERS, _MOST_LINES, _LINES_TO_JUDGE = 1 << 19, 600, 24
_OTHER_UNIT = re.compile(r"[-–]|m?s|[(\[].*[)\]]")
_MOST_COLUMNS = MAX_CHANNELS + 64


@dataclass(frozen=True)
class TableHead:
    path: Path
    separator: str
    decimal: str
    titles: Sequence[str]
    """The lines above the names."""
    names: Sequence[str]
    """One for each column, and "" where it has none."""
    units: Sequence[str]
    first_line: int
    """The index of the first line after the names."""
    rows: Sequence[Sequence[str]]
    """The first rows, each with a cell for each column."""
    row_lines: Sequence[int]
    """The index of each one's line."""
    _values: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    @cached_property
    def types(self) -> list[str]:
        return [_type_of(cells) for cells in zip(*_spread(self.rows), strict=True)]

    @property
    def width(self) -> int:
        """Without the empty columns at the end."""
        return max((column + 1 for column, type_ in enumerate(self.types) if type_ != EMPTY), default=0)

    @cached_property
    def fewest_cells(self) -> int:
        """A row may end early only before columns that are often empty."""
        full = (
            i for i in reversed(range(len(self.names))) if np.mean([bool(c) for c in self.cells(i)]) > 0.9
        )
        return next(full, 0) + 1

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def values(self, column: int) -> np.ndarray:
        """The numbers or the clock times in a column's first rows."""
        if column not in self._values:
            parse = clock_seconds if self.types[column] == CLOCK else partial(number, decimal=self.decimal)
            found = np.array([parse(cell) for cell in self.cells(column)], float)
            self._values[column] = found[np.abs(found) < 1e30]
        return self._values[column]

    def title_of(self, column: int) -> str:
        """What the user calls the column."""
        return self.names[column] or str(column + 1)


def opened(path: Path) -> TextIO:
    """With plain line ends. A wide encoding shows by its mark, or by the zero bytes of its first character."""
    start = first_bytes(path, 4)
    if start in (b"\xff\xfe\0\0", b"\0\0\xfe\xff"):
        return path.open(encoding="utf-32", errors="replace")
    is_marked = start[:2] in (b"\xff\xfe", b"\xfe\xff")
    if wide := "utf-16" if is_marked else {0: "utf-16-be", 1: "utf-16-le"}.get(start[:2].find(0)):
        return path.open(encoding=wide, errors="replace")
    return path.open(encoding="utf-8-sig", errors="surrogateescape")


def no_table(origin: str, why: str) -> SessionkitError:
    return SessionkitError(
        f"{origin} is no table of samples: {why}. A table has a row of numbers for each sample, "
        "and a column for each channel. Choose the file that has the signal."
    )


def read_head(path: Path) -> TableHead:
    with opened(path) as file:
        return _head(path, file.read(_MOST_CHARACTERS))


@lru_cache(maxsize=1)  # A file is looked at several times before it is read.
def _head(path: Path, start: str) -> TableHead:
    lines = start.lstrip("\ufeff").split("\n", _MOST_LINES)
    # The last line may be cut off, here or in the file.
    lines = lines[:-1] if len(lines) > 3 else lines
    filled = [line for line in lines if line.strip('\t ,;|"') and not is_comment(line)]
    judged = _spread(filled[len(filled) // 2 :])
    separator = max(_SEPARATORS, key=lambda each: _count_numbers(judged, each))
    if 2 * _count_numbers(judged, separator) <= len(judged):
        raise no_table(path.name, "it has no rows of numbers")
    usual = [split(line, separator) for line in judged]
    width = Counter(map(len, usual)).most_common(1)[0][0]
    if width > _MOST_COLUMNS:
        raise SessionkitError(
            f"{path.name} has more than {MAX_CHANNELS} columns. If each of its rows is a channel, "
            "save it transposed, with a row for each sample."
        )
    usual = [row for row in usual if len(row) == width]
    numeric = [index for index, cells in enumerate(zip(*usual, strict=True)) if _type_of(cells) == NUMBER]
    return _parted(path, lines, separator, numeric, width)


def _parted(
    path: Path, lines: Sequence[str], separator: str, numeric: Sequence[int], width: int
) -> TableHead:
    """The lines as titles, names, units and rows."""
    split_lines = [split(line, separator)[:_MOST_COLUMNS] for line in lines]
    samples = [
        i for i, row in enumerate(split_lines) if not is_comment(lines[i]) and _is_sample(row, numeric)
    ]
    if numbered := len(samples) > 1 and _numbers_its_columns(split_lines[samples[0]]):
        del samples[0]
    if not samples:
        raise no_table(path.name, "it has no columns of numbers")
    rows = [split_lines[index] for index in samples]
    filled = int(np.median([len(_trimmed(row)) for row in rows]))
    above = [i for i in range(samples[0]) if any(split_lines[i])]
    units: list[str] = []
    if len(above) > 1 and _are_units(split_lines[above[-1]]):
        units = [as_text(cell) for cell in split_lines[above.pop()]]
    found = ((i, _names(lines[i], separator, filled, rows)) for i in reversed([] if numbered else above))
    at, names = next(((i, names) for i, names in found if names), (samples[0], list[str]()))
    width = max(width, len(names))
    return TableHead(
        path,
        separator,
        _decimal_sign([row[i] for row in _spread(rows) for i in numeric[:40] if i < len(row)]),
        [as_text(line) for line in lines[:at]],
        _padded(names, width),
        _padded(units, width),
        samples[0] if units or not names else at + 1,
        [_padded(row, width) for row in rows],
        samples,
    )


def _names(line: str, separator: str, filled: int, rows: Sequence[Sequence[str]]) -> list[str]:
    """The names in a line above rows of so many filled cells; none if it is a title."""
    bare = as_text(line).lstrip("%#")
    wide_apart = [re.split(r"\t|  +", bare.strip()), split(bare, ",")] if separator == SPACES else []
    for names in map(_trimmed, [split(bare, separator), *wide_apart]):
        # R gives no name to its column of row numbers.
        if len(names) == filled - 1 > 1 and [row[0] for row in rows[:3]] == ["1", "2", "3"]:
            names = ["", *names]
        words = [name for name in names if not is_missing(name) and not _is_number(name)]
        most = filled + 4 if separator != SPACES and not is_comment(line) else max(map(len, rows))
        if filled <= len(names) <= max(most, *map(len, rows)) and 2 * len(words) >= filled:
            return names
    return []


def _is_sample(row: Sequence[str], numeric: Sequence[int]) -> bool:
    cells = [row[index] for index in numeric if index < len(row) and row[index]]
    numbers = sum(_is_number(cell) or is_missing(cell) for cell in cells)
    return 2 * numbers > len(numeric)


def _numbers_its_columns(row: Sequence[str]) -> bool:
    """pandas writes 0, 1, 2, … above columns that have no names."""
    cells = _trimmed(row[1:] if row[0] in ("", "Unnamed: 0") else row)
    return len(cells) > 1 and cells == [str(index) for index in range(len(cells))]


def _are_units(row: Sequence[str]) -> bool:
    cells = [as_text(cell) for cell in row if cell]
    return 2 * sum(bool(microvolts_per(cell) or _OTHER_UNIT.fullmatch(cell)) for cell in cells) > len(cells)


def _decimal_sign(cells: Sequence[str]) -> str:
    """Of two signs in one number, the last is the decimal one."""
    with_comma = sum(cell.rfind(",") > cell.rfind(".") for cell in cells)
    return "," if with_comma > sum(cell.rfind(".") > cell.rfind(",") for cell in cells) else "."


def _type_of(cells: Sequence[str]) -> str:
    if not (filled := [cell for cell in cells if not is_missing(cell)]):
        return EMPTY
    if 2 * sum(_is_number(cell) or may_be_grouped(cell) for cell in filled) > len(filled):
        return NUMBER
    return CLOCK if 2 * sum(clock_seconds(cell) is not None for cell in filled) > len(filled) else TEXT


def _count_numbers(lines: Sequence[str], separator: str) -> int:
    cells = (cell for line in lines for cell in split(line, separator)[: _MOST_COLUMNS + 1])
    return sum(_is_number(cell) for cell in cells)


def _is_number(cell: str) -> bool:
    """With either decimal sign."""
    return not is_missing(cell) and (number(cell, ".") is not None or number(cell, ",") is not None)


def _spread(items: Sequence) -> Sequence:
    return items[:: len(items) // _LINES_TO_JUDGE + 1]


def _trimmed(cells: Sequence[str]) -> list[str]:
    return list(cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)])


def _padded(cells: Sequence[str], width: int) -> list[str]:
    return [*cells[:width], *[""] * (width - len(cells))]
