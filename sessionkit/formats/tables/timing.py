"""The rate of a table and its gaps, from a column of times and one of counts."""

from collections.abc import Sequence

import numpy as np

from sessionkit.channels import MAX_RATE_HZ
from sessionkit.entries import Gap
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.clocks import Clock, all_gaps, clock_of
from sessionkit.formats.common.columns import needs_rate
from sessionkit.formats.common.counters import PacketCounter
from sessionkit.formats.common.rates import likely_rate, warn_of_other_rate
from sessionkit.formats.common.raw_file import ReadOptions, check_marker_count
from sessionkit.formats.tables.body import TableBody
from sessionkit.formats.tables.head import CLOCK, TableHead
from sessionkit.formats.tables.roles import PLAIN, Roles, words

_WRAPS = (100, 128, 129, 200, 201, 256, 1 << 16)
_CLOCK_TURNS_S = (3600, 12 * 3600, 24 * 3600)
_BLOCK = 1 << 16
_BOARD_RATES_AGREE = 0.1


def timed(
    head: TableHead, roles: Roles, body: TableBody, options: ReadOptions
) -> tuple[float, Clock | None, list[Gap]]:
    origin, lost, clock = head.path.name, list[Gap](), None
    if roles.counter is not None:
        # The index of pandas does not wrap, although each trial may have 256 rows.
        is_index = any(head.names) and words(head.names[roles.counter]) in ("", "unnamed 0")
        may_wrap = not is_index or roles.time is not None
        lost = _counter_gaps(body.exact[roles.counter], may_wrap, head.title_of(roles.counter), origin)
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
            times, name = _unwrapped(times), "seconds"
        clock = clock_of(times, name, options.rate_hz or roles.rate_hz, lost, origin, roles.trial is not None)
    rate_hz = _rate(head, roles, clock, options.rate_hz)
    if roles.time is not None and not clock:
        warn(
            f"{origin}: the times in column {head.title_of(roles.time)} are too coarse or unclear to show a pause."
        )
    is_counted = roles.counter is not None and roles.format != PLAIN
    return rate_hz, clock, all_gaps(clock, lost, is_counted) if clock else lost


def _rate(head: TableHead, roles: Roles, clock: Clock | None, asked_hz: float | None) -> float:
    """The user's word comes first, then the file's, then what its times show."""
    origin = head.path.name
    if asked_hz and roles.rate_hz and asked_hz != roles.rate_hz:
        warn(f"{origin} has {roles.rate_hz:g} Hz by its own word, but --rate {asked_hz:g} is used.")
    elif asked_hz:
        warn_of_other_rate(clock, asked_hz, "--rate", "Check --rate.", origin)
    elif roles.rate_hz:
        warn_of_other_rate(clock, roles.rate_hz, "the file", "If that is wrong, give --rate.", origin)
    if said := asked_hz or roles.rate_hz:
        return said
    if roles.board_rates_hz:
        return _board_rate(roles.board_rates_hz, clock, origin)
    if not (clock and roles.time is not None and head.names[roles.time]):
        raise needs_rate(origin)
    return likely_rate(clock, origin)


def _board_rate(rates_hz: Sequence[float], clock: Clock | None, origin: str) -> float:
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


def _counter_gaps(counts: np.ndarray, may_wrap: bool, title: str, origin: str) -> list[Gap]:
    """The step and the wrap are those that the counts show, since one program writes several kinds of counter."""
    known = np.abs(counts) < 2**53
    steps = np.diff(counts[known][:_BLOCK])
    if not steps.any():
        return []
    repeats, top = round(len(steps) / np.count_nonzero(steps)), counts.max(where=known, initial=0)
    steps = steps[steps != 0]
    step = 2 if np.mean(steps == 2) > np.mean(steps == 1) else 1
    if np.mean(steps == step) < 0.5:
        warn(f"{origin}: column {title} does not count the samples, so lost ones cannot be found by it.")
        return []
    end = (top // step + 1) * step
    # A Ganglion numbers its packets of two samples from 1 or from 101, with a 0 after every hundred.
    is_ganglion = repeats == 2 and end in (100, 101, 200, 201)
    counter = PacketCounter(
        100 if is_ganglion else int(end) if may_wrap and end in _WRAPS else None, step, repeats
    )
    return [gap for at in range(0, len(counts), _BLOCK) for gap in counter.gaps(counts[at : at + _BLOCK], at)]


def _unwrapped(seconds: np.ndarray) -> np.ndarray:
    """The times on a clock's face, running on past the full hour, noon and midnight."""
    steps = np.diff(seconds, prepend=seconds[0])
    return seconds + np.cumsum(sum(turn * (np.abs(steps + turn) < 60) for turn in _CLOCK_TURNS_S))
