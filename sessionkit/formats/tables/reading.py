"""A table of samples as a `RawFile`."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from sessionkit.channels import MAX_RATE_HZ, is_site
from sessionkit.entries import BETWEEN_TRIALS, Gap
from sessionkit.errors import SessionkitError, no_warnings, warn
from sessionkit.formats.common.columns import needs_rate
from sessionkit.formats.common.raw_file import RawFile, ReadOptions, check_marker_count
from sessionkit.formats.common.stamps import CLOCK_RESET
from sessionkit.formats.tables import timing
from sessionkit.formats.tables.body import Body, read_body
from sessionkit.formats.tables.cells import SPACES, may_be_grouped, number
from sessionkit.formats.tables.head import CLOCK, NUMBER, TEXT, Head, no_table, read_head
from sessionkit.formats.tables.markers import at_time_zero, label_markers, openvibe_events, tidied
from sessionkit.formats.tables.programs import OPENBCI_GUI, roles_of
from sessionkit.formats.tables.roles import PLAIN, Roles, as_asked, words

_SIDECARS = (
    "_events.tsv",
    "_channels.tsv",
    "_electrodes.tsv",
    "_scans.tsv",
    "_sessions.tsv",
    "participants.tsv",
)
_FEWEST_ROWS = 32
_RATES_AGREE, _BOARD_RATES_AGREE = 0.02, 0.1


def holds_samples(path: Path) -> bool:
    """By its first lines. A table that no known program wrote must be long, and look like a signal."""
    try:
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
    roles = as_asked(roles_of(head), head, options)
    if roles.format == OPENBCI_GUI:
        head = _without_first_zeros(head, roles)
    exact = sorted({column for column in (roles.time, roles.counter) if column is not None})
    texts = {*roles.classes, *roles.markers, *roles.events, roles.trial, roles.validity}
    body = read_body(head, list(roles.signal), exact, sorted(c for c in texts if c is not None))
    with np.errstate(all="ignore"):
        rate_hz, clock, gaps = _timed(head, roles, body, options)
    trial_starts, gaps = _trials(head, roles, body, gaps)
    markers = label_markers(head, roles, body, options, trial_starts)
    markers = at_time_zero(markers, clock.stamps, trial_starts) if clock else markers
    _tell_of_doubts(head, roles, body)
    first_s = float(clock.stamps[0]) if clock else 0.0
    return RawFile(
        roles.format,
        rate_hz,
        list(roles.signal.values()),
        body.samples,
        [*gaps, *_invalid(head, roles, body), *markers, *openvibe_events(head, roles, body, rate_hz)],
        datetime.fromtimestamp(first_s, UTC).isoformat() if timing.unix_unit_s(first_s) == 1 else "",
        np.ascontiguousarray(clock.stamps) if clock else None,
    )


def _head_of_samples(path: Path) -> Head:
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


def _without_first_zeros(head: Head, roles: Roles) -> Head:
    """Some versions begin with a row of zeros that is no sample."""
    first, *rest = ([number(row[column], head.decimal) for column in roles.signal] for row in head.rows[:2])
    if any(first) or not any(map(any, rest)):
        return head
    return replace(head, first_line=head.row_lines[0] + 1, rows=head.rows[1:], row_lines=head.row_lines[1:])


def _timed(
    head: Head, roles: Roles, body: Body, options: ReadOptions
) -> tuple[float, timing.Clock | None, list[Gap]]:
    origin, lost, clock = head.path.name, list[Gap](), None
    if roles.counter is not None:
        lost = timing.counter_gaps(body.exact[roles.counter], head.title_of(roles.counter), origin)
    counted = {gap.sample for gap in lost}
    lost += [gap for gap in body.gaps if gap.sample not in counted]
    check_marker_count(len(lost), origin)
    if roles.rate_hz is not None and not options.rate_hz and not 0 < roles.rate_hz <= MAX_RATE_HZ:
        raise SessionkitError(
            f"{origin} declares {roles.rate_hz:g} Hz, which cannot be. Give the rate with --rate."
        )
    if roles.time is not None:
        times, name = body.exact[roles.time], words(f"{head.names[roles.time]} {head.units[roles.time]}")
        if head.types[roles.time] == CLOCK:
            times, name = timing.unwrapped(times), "seconds"
        clock = timing.clock_of(times, name, options.rate_hz or roles.rate_hz, lost, origin)
    rate_hz = _rate(head, roles, clock, options.rate_hz)
    if roles.time is not None and not clock:
        warn(
            f"{origin}: the times in column {head.title_of(roles.time)} are too coarse or unclear to show a pause."
        )
    is_counted = roles.counter is not None and roles.format != PLAIN
    return rate_hz, clock, timing.all_gaps(clock, lost, is_counted) if clock else lost


def _rate(head: Head, roles: Roles, clock: timing.Clock | None, asked_hz: float | None) -> float:
    """The user's word comes first, then the file's, then what its times show."""
    origin = head.path.name
    if asked_hz and roles.rate_hz and asked_hz != roles.rate_hz:
        warn(f"{origin} has {roles.rate_hz:g} Hz by its own word, but --rate {asked_hz:g} is used.")
    elif (
        (said := asked_hz or roles.rate_hz)
        and clock
        and abs(clock.rate_hz / said - 1) > _RATES_AGREE + clock.doubt
    ):
        source, remedy = (
            ("--rate", "Check --rate.") if asked_hz else ("the file", "If that is wrong, give --rate.")
        )
        warn(
            f"{origin}: by its times it has {clock.rate_hz:.4g} samples per second, "
            f"but {said:g} Hz is used, as {source} says. {remedy}"
        )
    if said := asked_hz or roles.rate_hz:
        return said
    if roles.board_rates_hz:
        return _board_rate(roles.board_rates_hz, clock, origin)
    if not (clock and roles.time is not None and head.names[roles.time]):
        raise needs_rate(origin)
    return timing.likely_rate(clock, origin)


def _board_rate(rates_hz: Sequence[float], clock: timing.Clock | None, origin: str) -> float:
    if not clock:
        warn(
            f"{origin} does not show its rate. Its board's usual {rates_hz[0]:g} Hz is taken. "
            "If that is wrong, give --rate."
        )
        return rates_hz[0]
    nearest = min(rates_hz, key=lambda rate: abs(clock.rate_hz / rate - 1))
    if abs(clock.rate_hz / nearest - 1) > _BOARD_RATES_AGREE + min(clock.doubt, _BOARD_RATES_AGREE):
        raise SessionkitError(
            f"By its times {origin} has {clock.rate_hz:.4g} samples per second, which is no rate of the board that "
            "its columns point to. Give --rate, and --columns for the columns of the EEG."
        )
    return nearest


def _trials(head: Head, roles: Roles, body: Body, gaps: Sequence[Gap]) -> tuple[list[int], list[Gap]]:
    """Where later trials start, by a column that numbers them or by a time that begins again; and the gaps.

    Numbered trials are taken as cut apart, unless a time or a counter shows that one follows the other.
    """
    starts = {gap.sample for gap in gaps if gap.reason == CLOCK_RESET}
    if roles.trial is None:
        return sorted(starts), list(gaps)
    numbered = {at for at, _ in tidied(body.changes[roles.trial], head.decimal)[1:]}
    cuts = (
        numbered
        if roles.time is None and roles.counter is None
        else numbered & {g.sample for g in gaps if not g.missing}
    )
    kept = [gap for gap in gaps if gap.sample not in cuts]
    return sorted(starts | numbered), kept + [Gap(at, 0, BETWEEN_TRIALS) for at in sorted(cuts)]


def _invalid(head: Head, roles: Roles, body: Body) -> list[Gap]:
    changes = tidied(body.changes[roles.validity], head.decimal) if roles.validity is not None else []
    return [Gap(at, 0, "the samples are marked as invalid") for at, text in changes if text == "0"]


def _tell_of_doubts(head: Head, roles: Roles, body: Body) -> None:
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
