"""The markers of a table: its columns of classes and markers, and OpenViBE's events."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from sessionkit.entries import Marker
from sessionkit.formats.common.raw_file import ReadOptions, check_marker_count
from sessionkit.formats.common.records import damaged
from sessionkit.formats.meaning.cues import is_called
from sessionkit.formats.meaning.label_columns import Changes, LabelledRows, class_markers, column_markers
from sessionkit.formats.tables.body import TableBody
from sessionkit.formats.tables.cells import as_text, is_missing, number
from sessionkit.formats.tables.head import TableHead
from sessionkit.formats.tables.roles import Roles, marking_column
from sessionkit.labels import marker_key


def label_markers(
    head: TableHead, roles: Roles, body: TableBody, options: ReadOptions, timeline: LabelledRows
) -> list[Marker]:
    labels, asked = {marker_key(str(key)) for key in options.labels}, marking_column(head, options.markers)
    has_classes = any(len(body.changes[column]) > 1 for column in roles.classes)
    markers = []
    for column in sorted({*roles.classes, *roles.markers}):
        source = head.title_of(column)
        if column == asked and options.markers and not is_called(source, options.markers):
            source = options.markers.strip()
        find = column_markers if column in roles.markers else class_markers
        changes = tidied(body.changes[column], head.decimal)
        # Class 0 is not meant for a column of markers that is not in use, or that stands beside the classes.
        rests_at_zero = column in roles.markers and column != asked and (has_classes or len(changes) == 1)
        markers += find(changes, timeline, source, labels - {"0"} if rests_at_zero else labels)
        check_marker_count(len(markers), head.path.name)
    return markers


def at_time_zero(markers: Sequence[Marker], stamps: np.ndarray, trial_starts: Sequence[int]) -> list[Marker]:
    """Where each trial's time runs from below 0 to above, as in MNE's tables of epochs, its cue is at 0."""
    bounds = list(pairwise([0, *trial_starts, len(stamps)]))
    if not trial_starts or not all(stamps[start] < 0 <= stamps[end - 1] for start, end in bounds):
        return list(markers)
    waits = {(start, end - start): int(np.abs(stamps[start:end]).argmin()) for start, end in bounds}
    moved = ((marker, waits.get((marker.sample, marker.duration), 0)) for marker in markers)
    return [replace(m, sample=m.sample + wait, duration=m.duration - wait) for m, wait in moved]


def tidied(changes: Changes, decimal: str) -> Changes:
    """With one spelling for each number, so that 1 and 1.0 are one block, as are `left` and `Left`."""

    def spelled(cell: str) -> str:
        if is_missing(cell) and cell.casefold() != "none":
            return ""
        value = None if cell.casefold() == "none" else number(cell, decimal)
        return as_text(cell) if value is None else marker_key(repr(value))

    spellings = {cell: spelled(cell) for cell in {cell for _, cell in changes}}
    firsts = (next(block) for _, block in groupby(changes, lambda change: marker_key(spellings[change[1]])))
    return [(at, spellings[cell]) for at, cell in firsts]


def openvibe_events(head: TableHead, roles: Roles, body: TableBody, rate_hz: float) -> Iterator[Marker]:
    """Each is placed from the time of its own row, so that an earlier gap does not shift it."""
    columns = [dict(body.changes[column]) for column in roles.events]
    cells = ["", "", ""]
    for row in sorted({row for changes in columns for row in changes}):
        cells = [changes.get(row, cell) for changes, cell in zip(columns, cells, strict=True)]
        if is_missing(cells[0]):
            continue
        codes, dates, durations = (cell.split(":") for cell in cells)
        numbers = np.array([number(cell, head.decimal) for cell in (*dates, *durations)], float)
        row_s = body.exact[roles.time][row] if roles.time is not None else row / rate_hz
        if not len(codes) == len(dates) == len(durations) or not (np.abs([*numbers, row_s]) < 1e10).all():
            raise damaged(
                head.path.name, f"the event {as_text(cells[0])[:40]!r} has no date or duration that fits it"
            )
        for code, date_s, lasts_s in zip(codes, *numbers.reshape(2, -1), strict=True):
            sample, duration = row + round((date_s - row_s) * rate_hz), max(0, round(lasts_s * rate_hz))
            text = tidied([(row, code)], head.decimal)[0][1]
            yield Marker(sample, text, duration=duration, source=head.names[roles.events[0]])
