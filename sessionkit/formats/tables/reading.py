"""A table of samples as a `RawFile`."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from sessionkit.channels import is_site
from sessionkit.entries import Gap
from sessionkit.errors import SessionkitError, no_warnings, warn
from sessionkit.formats.common.clocks import unix_unit_s
from sessionkit.formats.common.raw_file import RawFile, ReadOptions
from sessionkit.formats.tables.body import TableBody, read_body
from sessionkit.formats.tables.cells import SPACES, may_be_grouped, number
from sessionkit.formats.tables.head import NUMBER, TEXT, TableHead, no_table, opened, read_head
from sessionkit.formats.tables.markers import at_time_zero, label_markers, openvibe_events, tidied
from sessionkit.formats.tables.programs import OPENBCI_GUI, roles_of
from sessionkit.formats.tables.roles import PLAIN, Roles, as_asked, words
from sessionkit.formats.tables.seams import timeline_of
from sessionkit.formats.tables.shapes import channel_column, check_one_channel, check_upright
from sessionkit.formats.tables.timing import timed

_SIDECARS = (
    "_events.tsv",
    "_channels.tsv",
    "_electrodes.tsv",
    "_scans.tsv",
    "_sessions.tsv",
    "participants.tsv",
)
_FEWEST_ROWS = 32
_BINARY = re.compile(r"[\0-\x08\x0e-\x19]")


def holds_samples(path: Path) -> bool:
    """By its first lines. A table that no known program wrote must be long, and look like a signal."""
    try:
        with opened(path) as file:
            if _BINARY.search(file.read(256)):
                return False
        with no_warnings():
            head = _head_of_samples(path)
            roles = roles_of(head)
    except (SessionkitError, OSError):
        return False
    if roles.format != PLAIN:
        return True
    columns = list(roles.signal) or [column for column, type_ in enumerate(head.types) if type_ == NUMBER]
    is_timed = roles.time is not None or roles.rate_hz is not None
    is_named = any(is_site(channel.name) for channel in roles.signal.values())
    moving = sum(len(set(head.cells(column))) > _FEWEST_ROWS / 4 for column in columns[:64])
    return len(head.rows) >= _FEWEST_ROWS and moving >= (1 if is_named else 2 if is_timed else 3)


def read_table(path: Path, options: ReadOptions) -> RawFile:
    head = _head_of_samples(path)
    naming = channel_column(head)
    roles = as_asked(roles_of(head), head, options)
    if roles.format == OPENBCI_GUI:
        head = _without_first_zeros(head, roles)
    exact = sorted({column for column in (roles.time, roles.counter) if column is not None})
    texts = {*roles.classes, *roles.markers, *roles.events, *roles.runs, roles.trial, roles.validity}
    texts |= {naming} - {*roles.signal, *exact}
    body = read_body(head, list(roles.signal), exact, sorted(c for c in texts if c is not None))
    check_upright(head, len(body.samples))
    if naming is not None and naming in body.changes:
        check_one_channel(head, naming, [text for _, text in body.changes[naming]])
    with np.errstate(all="ignore"):
        rate_hz, clock, gaps = timed(head, roles, body, options)
    timeline = timeline_of(head, roles, body, rate_hz, gaps, clock is not None)
    markers = label_markers(head, roles, body, options, timeline)
    markers = at_time_zero(markers, clock.stamps, timeline.starts) if clock else markers
    _tell_of_doubts(head, roles, body)
    first_s = float(clock.stamps[0]) if clock else 0.0
    return RawFile(
        roles.format,
        rate_hz,
        list(roles.signal.values()),
        body.samples,
        [
            *timeline.gaps,
            *_invalid(head, roles, body),
            *markers,
            *openvibe_events(head, roles, body, rate_hz),
        ],
        datetime.fromtimestamp(first_s, UTC).isoformat() if unix_unit_s(first_s) == 1 else "",
        np.ascontiguousarray(clock.stamps) if clock else None,
    )


def _head_of_samples(path: Path) -> TableHead:
    if path.name.casefold().endswith(_SIDECARS):
        raise no_table(path.name, "it describes a recording, which is read with it")
    head = read_head(path)
    most_texts = head.types.count(NUMBER) if len(head.rows) >= _FEWEST_ROWS or head.separator != SPACES else 0
    if not any(head.names) and head.types.count(TEXT) > most_texts:
        raise no_table(path.name, "it holds words, not columns of numbers")
    keys = {words(name) for name in head.names}
    if {"onset", "duration"} <= keys:
        raise no_table(path.name, "it lists events")
    if {"sample", "control", "blocked", "command"} <= keys:
        raise no_table(path.name, "it lists the decisions of a replay")
    return head


def _without_first_zeros(head: TableHead, roles: Roles) -> TableHead:
    """Some versions begin with a row of zeros that is no sample."""
    first, *rest = ([number(row[column], head.decimal) for column in roles.signal] for row in head.rows[:2])
    if any(first) or not any(map(any, rest)):
        return head
    return replace(head, first_line=head.row_lines[0] + 1, rows=head.rows[1:], row_lines=head.row_lines[1:])


def _invalid(head: TableHead, roles: Roles, body: TableBody) -> list[Gap]:
    changes = tidied(body.changes[roles.validity], head.decimal) if roles.validity is not None else []
    return [Gap(at, 0, "the samples are marked as invalid") for at, text in changes if text == "0"]


def _tell_of_doubts(head: TableHead, roles: Roles, body: TableBody) -> None:
    origin = head.path.name
    for guess in roles.guesses:
        warn(f"{origin}: {guess}")
    signs = [cell for column in roles.signal for cell in head.cells(column) if "," in cell]
    if head.decimal == "," and signs and all(map(may_be_grouped, signs)):
        warn(
            f"{origin}: the comma in numbers such as {signs[0]} is taken as the decimal sign, not as thousands."
        )
    blocks = np.array_split(body.samples, len(body.samples) // 10_000 + 1)
    if holes := sum(np.count_nonzero(~np.isfinite(block).all(axis=1)) for block in blocks):
        warn(f"{origin}: in {holes} of its rows a channel has no value. Those values are kept as NaN.")
