"""The rows of a table, read a block at a time so that only their numbers stay in memory."""

import math
import os
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from sessionkit.entries import Gap
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.raw_file import check_marker_count, no_samples
from sessionkit.formats.tables.cells import (
    AS_CLOCK,
    AS_NUMBER,
    AS_TEXT,
    NOT_READ,
    as_text,
    clock_seconds,
    is_comment,
    number,
    split,
)
from sessionkit.formats.tables.head import CLOCK, TableHead, opened
from sessionkit.times import counted

DAMAGED_ROW, NEW_HEADER = "a row that cannot be read", "the table began again"
"""The reasons of gaps."""
COMPILED_FROM_BYTES = 1 << 21
"""A shorter file is read before the compiled code has been loaded."""
_BLOCK_CHARACTERS = 1 << 20
_THREADS = min(os.cpu_count() or 1, 4)
_MOST_BAD_ROWS, _MOST_BAD_SHARE = 5, 0.01
_EXACT_IN_FLOAT32 = 1 << 18
"""Up to here, float32 rounds by less than 0.01."""

_Scanned = tuple[bytes, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""A block of lines, their values, where each starts, which are read, and which of those hold no new text."""


@dataclass(frozen=True)
class TableBody:
    samples: np.ndarray
    exact: dict[int, np.ndarray]
    """The columns of times and counts."""
    changes: dict[int, list[tuple[int, str]]]
    """For each column of texts, the samples at which it changes, with the new text."""
    gaps: list[Gap]


def read_body(
    head: TableHead, signal: Sequence[int], exact: Sequence[int], texts: Sequence[int]
) -> TableBody:
    """Each argument lists columns. None may be both in `texts` and in another."""
    rows = _Rows(head, [*signal, *exact], texts)
    samples, others = np.empty((0, len(signal)), np.float32), np.empty((0, len(exact)))
    count = 0
    for values in rows.blocks():
        own = values[:, signal]
        if samples.dtype == np.float32 and _needs_float64(own):
            samples = samples.astype(np.float64)
        for array, block in ((samples, own), (others, values[:, exact])):
            if len(array) < count + len(block):
                array.resize((count + count // 8 + len(block), array.shape[1]), refcheck=False)
            array[count : count + len(block)] = block
        count += len(values)
    for array in (samples, others):
        array.resize((count, array.shape[1]), refcheck=False)
    rows.tell_of_bad_rows()
    if not count:
        raise no_samples(head.path.name)
    gaps = [gap for gap in rows.gaps if 0 < gap.sample < count]
    return TableBody(samples, dict(zip(exact, others.T, strict=True)), rows.changes, gaps)


def _needs_float64(values: np.ndarray) -> bool:
    if -_EXACT_IN_FLOAT32 < values.min(initial=0) <= values.max(initial=0) < _EXACT_IN_FLOAT32:
        return False
    large = values[np.abs(values) > _EXACT_IN_FLOAT32]
    with np.errstate(all="ignore"):
        return bool((np.abs(large - large.astype(np.float32)) > 0.01).any())


class _Rows:
    def __init__(self, head: TableHead, numbers: Sequence[int], texts: Sequence[int]) -> None:
        self._head, self._origin = head, head.path.name
        self._ways = np.full(len(head.names), NOT_READ)
        self._ways[list(numbers)] = [
            AS_CLOCK if head.types[column] == CLOCK else AS_NUMBER for column in numbers
        ]
        self._ways[list(texts)] = AS_TEXT
        self._numbers = {column: head.types[column] == CLOCK for column in numbers}
        """For each column of numbers, whether it is a clock."""
        self._is_long = head.path.stat().st_size >= COMPILED_FROM_BYTES
        self._line, self._count = head.first_line, 0
        self._bad, self._first_fault = 0, ""
        self.gaps: list[Gap] = []
        self.changes: dict[int, list[tuple[int, str]]] = {column: [] for column in texts}

    def blocks(self) -> Iterator[np.ndarray]:
        """Rows × all columns, of which only those that were asked for as numbers mean anything."""
        with ThreadPoolExecutor(_THREADS) as pool:
            waiting = deque[Future[_Scanned]]()
            for text in self._texts():
                waiting.append(pool.submit(self._scanned, text))
                if len(waiting) > _THREADS:
                    yield self._block(*waiting.popleft().result())
            for scanned in waiting:
                yield self._block(*scanned.result())

    def tell_of_bad_rows(self) -> None:
        if self._bad > self._count:
            raise self._refusal()
        if self._bad:
            warn(
                f"{self._origin}: left out {counted(self._bad, 'row')} that cannot be read. {self._first_fault}"
            )

    def _texts(self) -> Iterator[str]:
        """Whole lines, each with its end."""
        with opened(self._head.path) as file:
            for _ in range(self._head.first_line):
                file.readline()
            while text := file.read(_BLOCK_CHARACTERS) + file.readline(_BLOCK_CHARACTERS):
                if not text.endswith("\n"):
                    whole, end, last = text.rstrip("\0\x1a").rpartition("\n")
                    if is_cut := last.strip() and self._is_cut_off(last):
                        warn(f"{self._origin} is cut off in its last row, which is left out.")
                    text = whole + end + ("" if is_cut else last + "\n")
                yield text

    def _block(
        self, raw: bytes, values: np.ndarray, starts: np.ndarray, taken: np.ndarray, same: np.ndarray
    ) -> np.ndarray:
        left_out = 0
        for line in np.flatnonzero(~same).tolist():
            cells = split(
                raw[starts[line] : starts[line + 1] - 1].decode("utf-8", "surrogateescape"),
                self._head.separator,
            )
            sample = self._count + line - left_out
            if taken[line] or self._read_row(cells, values[line], sample, self._line + line + 1):
                taken[line] = True
                self._note_texts(cells, sample)
            else:
                left_out += 1
        self._line, self._count = self._line + len(taken), self._count + len(taken) - left_out
        if self._bad > _MOST_BAD_ROWS + _MOST_BAD_SHARE * self._count:
            raise self._refusal()
        return values[taken] if left_out else values

    def _scanned(self, lines: str) -> _Scanned:
        head, raw = self._head, lines.encode("utf-8", "surrogateescape")
        text = np.frombuffer(raw, np.uint8)
        starts = np.append(0, np.flatnonzero(text == ord("\n")) + 1)
        if len(starts) * len(self._ways) > 16 * _BLOCK_CHARACTERS:
            raise SessionkitError(f"{self._origin} has very many empty lines. Remove them.")
        values, taken = np.empty((len(starts) - 1, len(self._ways))), np.zeros(len(starts) - 1, bool)
        if not self._is_long:
            return raw, values, starts, taken, taken.copy()
        from sessionkit.formats.tables.scanning import scan

        scan(text, ord(head.separator), ord(head.decimal), self._ways, head.fewest_cells, values, taken)
        same = taken & (values[:, list(self.changes)] == 1).all(axis=1)
        if self.changes:
            same[1:] &= taken[:-1]
        return raw, values, starts, taken, same

    def _read_row(self, cells: Sequence[str], values: np.ndarray, sample: int, line: int) -> bool:
        """Fills `values`, if the cells are those of a sample."""
        if not any(cells):
            return False
        row = self._parsed(cells)
        if not isinstance(row, str):
            values[list(self._numbers)] = row
        elif [as_text(cell) for cell in cells if cell] == [name for name in self._head.names if name]:
            self.gaps.append(Gap(sample, 0, NEW_HEADER))
        elif not is_comment(",".join(cells)):
            self._bad, self._first_fault = self._bad + 1, self._first_fault or f"Line {line} {row}."
            self.gaps.append(Gap(sample, 1, DAMAGED_ROW))
        return not isinstance(row, str)

    def _parsed(self, cells: Sequence[str]) -> list[float] | str:
        """The numbers of a row, or what is wrong with it."""
        head, row = self._head, []
        if len(cells) < head.fewest_cells or any(cells[len(head.names) :]):
            return f"has {counted(len(cells), 'cell')}, where the table has {len(head.names)}"
        for column, is_clock in self._numbers.items():
            cell = cells[column] if column < len(cells) else ""
            if (value := clock_seconds(cell) if is_clock else number(cell, head.decimal)) is None:
                return f"has {as_text(cell)[:40]!r} in column {head.title_of(column)}, which is no number"
            row.append(value)
        is_empty = all(map(math.isnan, row)) and not any(cells[c] for c in self._numbers if c < len(cells))
        return "has no numbers" if is_empty else row

    def _note_texts(self, cells: Sequence[str], sample: int) -> None:
        for column, changes in self.changes.items():
            text = cells[column] if column < len(cells) else ""
            if text != (changes[-1][1] if changes else None):
                changes.append((sample, text))
                check_marker_count(
                    len(changes) // 2, f"Column {self._head.title_of(column)} of {self._origin}"
                )

    def _is_cut_off(self, line: str) -> bool:
        """For a last line without a line end. A number that was cut has fewer decimals than those above it."""
        head, cells = self._head, split(line, self._head.separator)
        if isinstance(self._parsed(cells), str):
            return not is_comment(line)
        if len(cells) > len(head.names) or len(head.rows) < 20:
            return False
        above = head.cells(len(cells) - 1)
        if len(cells) - 1 not in self._numbers:
            is_word = cells[-1].isalpha() and cells[-1] not in above
            return is_word and any(cell.startswith(cells[-1]) for cell in above)
        own, *others = [(bool(cell), len(cell.partition(head.decimal)[2])) for cell in (cells[-1], *above)]
        return own < min(others)

    def _refusal(self) -> SessionkitError:
        return SessionkitError(
            f"{self._origin} has too many rows that cannot be read. {self._first_fault} Give each row the same "
            "columns, and write all numbers with one decimal sign and nothing between the thousands."
        )
