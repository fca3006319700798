"""What the time of each sample says, in a table's column or a MATLAB variable: the true rate, and the gaps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sessionkit.channels import MAX_RATE_HZ
from sessionkit.entries import Gap
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.stamps import (
    CLOCK_RESET,
    LOST_BY_STAMPS,
    period_between_pauses,
    period_by_floor,
    period_by_steps,
    sample_times,
)

_UNITS_S = {
    1e-9: "ns|nanos(ec(ond)?s?)?",
    1e-6: "[uμ]s(ecs?)?|micros(ec(ond)?s?)?",
    1e-3: "ms(ecs?)?|millis(ec(ond)?s?)?",
    1.0: "s|sec(ond)?s?",
}
_UNIT_NAMES = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
LIKELY_RATES_HZ = (20, 5000)
_PAUSE_S = 1.0
_LEAST_UNCOUNTED_S = 0.2
_SHORTEST_PIECE = 8


@dataclass(frozen=True)
class Clock:
    stamps: np.ndarray
    """In seconds."""
    rate_hz: float
    doubt: float
    """By what share the rate may be off."""
    is_even: bool = False
    """Whether the stamps lie on one straight line, but for their rounding."""


def unix_unit_s(value: float) -> float | None:
    """The unit in which that is a Unix time of the years 2001 to 2096."""
    return next((unit for unit in _UNITS_S if 1e9 <= value * unit < 4e9), None)


def clock_of(
    times: np.ndarray,
    name: str,
    rate_hz: float | None,
    lost: Sequence[Gap],
    origin: str,
    in_trials: bool = False,
) -> Clock | None:
    """None where the times say nothing. `name` is the column's, in words; `rate_hz` is the rate if it is known.

    Trials that the file numbers may overlap a little, since each one is used on its own.
    """
    known = np.abs(times) < 1e20
    if known.sum() < max(2, len(times) / 1000):
        return None
    if not known.all():
        times = np.interp(np.arange(len(times)), np.flatnonzero(known), times[known])
    if _is_out_of_order(times):
        raise SessionkitError(
            f"The rows of {origin} are not in the order of their times. Sort them by time, and save the file again."
        )
    if _repeated_share(times) > (1 / 3 if in_trials else 0.02):
        raise SessionkitError(
            f"{origin} holds the same times again and again, so its rows are windows that overlap. "
            "Save the signal before it is cut into windows. In OpenViBE, write it before the epoching box."
        )
    if not (unit_s := _unit_s(times, name, rate_hz, origin)):
        return None
    return _measured(times if unit_s == 1 else times * unit_s, lost)


def all_gaps(clock: Clock, lost: Sequence[Gap], is_counted: bool) -> list[Gap]:
    """The counter's gaps, and what the stamps show beyond them: a pause, or whole turns of the counter.

    If the amplifier has counted the samples, a short step in the stamps is only a delay.
    """
    if clock.is_even:
        return list(lost)
    stamps = _without_losses(clock.stamps, lost, clock.rate_hz)
    gaps, counted = {gap.sample: gap for gap in lost}, np.array([gap.sample for gap in lost])
    least = _LEAST_UNCOUNTED_S * clock.rate_hz
    for gap in _stamp_gaps(stamps, clock.rate_hz):
        if is_counted and 0 < gap.missing < least:
            continue
        near = int(counted[np.abs(counted - gap.sample).argmin()]) if len(counted) else None
        if near is None or abs(near - gap.sample) > least:
            gaps[gap.sample] = gap
        elif gap.reason == CLOCK_RESET:
            gaps.pop(near, None)
            gaps[gap.sample] = gap
        elif near in gaps:
            gaps[near] = replace(gaps[near], missing=gaps[near].missing + gap.missing)
    return sorted(gaps.values(), key=lambda gap: gap.sample)


def _stamp_gaps(stamps: np.ndarray, rate_hz: float) -> list[Gap]:
    """Stamps that were computed show each loss exactly. Those of a computer's clock need a line fitted to them."""
    steps = np.diff(stamps, prepend=stamps[0] - 1 / rate_hz) * rate_hz
    is_computed = np.mean(np.abs(steps - 1) < 0.02) > 0.9 and not np.any((steps > 0) & (steps < 0.5))
    resets = np.flatnonzero(steps < (-0.5 if is_computed else -_PAUSE_S * rate_hz / 2)).tolist()
    gaps = [Gap(at, 0, CLOCK_RESET) for at in resets]
    if is_computed and not np.any(steps == 0):
        return gaps + [
            Gap(int(at), round(steps[at]) - 1, LOST_BY_STAMPS) for at in np.flatnonzero(steps > 1.5)
        ]
    del steps
    # Piece by piece, the fit needs little memory. The pieces overlap, since it cannot judge its ends.
    length, margin = round(300 * rate_hz), round(20 * rate_hz)
    for start, end in pairwise([0, *resets, len(stamps)]):
        for first in range(start, end - _SHORTEST_PIECE, length):
            since = max(start, first - margin)
            found = sample_times(stamps[since : min(end, first + length + margin)], rate_hz).gaps
            gaps += [
                replace(g, sample=since + g.sample)
                for g in found
                if first <= since + g.sample < first + length
            ]
    return gaps


def _is_out_of_order(times: np.ndarray) -> bool:
    """Reversed or shuffled. Stamps that jitter also fall often, but not far."""
    falls = np.diff(times)
    falls = falls[falls < 0]
    share = (len(falls) - 1) / len(times)
    return bool(share > 0.9 or (share > 1 / 3 and -falls.sum() > 5 * np.ptp(times)))


def _repeated_share(times: np.ndarray) -> float:
    """The share of rows that repeat the end of the window before, where each window begins later than the last.

    Trials whose time begins again do not move on. Bursts may step back too, but not onto the very same times.
    """
    steps = np.diff(times)
    starts = np.flatnonzero(steps < 0) + 1
    if len(starts) < 2 or (usual := np.median(steps)) <= 0:
        return 0.0
    period = steps.mean(where=np.abs(steps - usual) <= 0.6 * usual) if usual in steps else usual
    repeats = np.minimum(np.rint(1 - steps[starts - 1] / period), starts).astype(int)
    is_same = np.abs(times[starts - repeats] - times[starts]) < period / 50
    moves_on = np.diff(times[starts], prepend=times[0]) > period / 2
    return float(repeats.sum() / len(times)) if np.mean(is_same & moves_on) > 0.8 else 0.0


def _unit_s(times: np.ndarray, name: str, rate_hz: float | None, origin: str) -> float | None:
    """By the times' size, the column's name, the known rate, or else the one unit that gives a rate of EEG."""
    named = (
        unit for unit, pattern in _UNITS_S.items() if any(re.fullmatch(pattern, w) for w in name.split())
    )
    if unit_s := unix_unit_s(times[len(times) // 2]) or next(named, None):
        return unit_s
    rises = np.maximum(np.diff(times), 0)
    width = max(1, min(256, len(rises) // 4))
    step = np.median(rises[: len(rises) // width * width].reshape(-1, width).mean(axis=1)) or rises.mean()
    if not step:
        return None
    if np.mean(rises == 1) > 0.9:  # Sample numbers, or milliseconds at 1000 Hz.
        return 1 / rate_hz if rate_hz else None
    low, high = (rate_hz / 5, rate_hz * 5) if rate_hz else LIKELY_RATES_HZ
    unit_s = next((unit for unit in _UNITS_S if low * unit * step <= 1 <= high * unit * step), None)
    if unit_s and unit_s != 1 and not rate_hz:
        warn(
            f"{origin} gives no unit for its times. They are taken as {_UNIT_NAMES[unit_s]}. "
            "If that is wrong, give --rate."
        )
    return unit_s


def _measured(stamps: np.ndarray, lost: Sequence[Gap]) -> Clock | None:
    """None where a spreadsheet has rounded the stamps to more than seconds."""
    steps, span_s = np.diff(stamps), stamps[-1] - stamps[0]
    running = (steps > -_PAUSE_S / 2) & (steps < 1.01 * _PAUSE_S)
    changes = np.flatnonzero(running & (steps > 0))
    if not len(changes):
        return None
    if not lost and span_s > 0:
        period_s = span_s / len(steps)
        off_s = float(np.ptp(stamps - period_s * np.arange(len(stamps))))
        if off_s < 0.8 * period_s and period_s > 1 / MAX_RATE_HZ:
            return Clock(stamps, 1 / period_s, 2 * off_s / span_s + 1e-9, True)
    # From one change of the stamp to another, since the first and the last burst may be incomplete.
    running[: changes[0] + 1] = running[changes[-1] + 1 :] = False
    running_s, longest_s = float(steps.sum(where=running)), float(steps.max(where=running, initial=0))
    count = running.sum() + sum(gap.missing for gap in lost if running[gap.sample - 1])
    del steps, changes
    if not running_s > 0 or not 1 < (rough_hz := float(count / running_s)) <= MAX_RATE_HZ:
        return None
    whole = _without_losses(stamps, lost, rough_hz)
    rough_hz = 1 / period_between_pauses(whole, 1 / rough_hz)
    if period_s := _period_between_resets(whole, rough_hz):
        return Clock(stamps, 1 / period_s, min(1 / count, longest_s / running_s))
    return Clock(stamps, 1 / period_by_floor(whole, rough_hz), longest_s / running_s)


def _period_between_resets(stamps: np.ndarray, rate_hz: float) -> float | None:
    steps = np.diff(stamps, prepend=stamps[0])
    if (back := steps < -_SHORTEST_PIECE / rate_hz).any():
        stamps = np.cumsum(np.where(back, 1 / rate_hz, steps))
    del steps
    return period_by_steps(stamps, rate_hz)


def _without_losses(stamps: np.ndarray, lost: Sequence[Gap], rate_hz: float) -> np.ndarray:
    """The stamps as they would be if those samples had taken no time. No more is taken out than the stamps show."""
    if not lost:
        return stamps
    shifts, reach = np.zeros(len(stamps)), round(_PAUSE_S * rate_hz)
    for gap in lost:
        around = stamps[max(gap.sample - reach, 0) : gap.sample + reach]
        spare_s = around[-1] - around[0] - (len(around) - 1) / rate_hz
        shifts[gap.sample] += gap.missing / rate_hz * (spare_s > gap.missing / rate_hz / 2)
    return stamps - np.cumsum(shifts, out=shifts)
