"""The rate and the gaps of an array, where a variable beside it gives the time of each sample."""

from dataclasses import replace

import numpy as np

from sessionkit.errors import warn
from sessionkit.formats.common.clocks import Clock, all_gaps, clock_of
from sessionkit.formats.common.columns import needs_rate
from sessionkit.formats.common.rates import likely_rate, warn_of_other_rate
from sessionkit.formats.common.raw_file import RawFile, ReadOptions
from sessionkit.formats.common.stamps import SampleTimes, place
from sessionkit.formats.matlab.variables import Variables, numbers

TIMES = r"(?:sample|eeg|lsl|unix)?(?:t|times?|timestamps?)(?:m?s|sec(?:ond)?s?|vec(?:tor)?|axis|points)?"


def rate_and_clock(
    variables: Variables, signal: str, length: int, options: ReadOptions
) -> tuple[float, Clock | None]:
    """`length` is the number of samples in the signal, or in each of its trials."""
    origin, rate_hz, clock = variables.origin, variables.said_rate_hz(signal, options), None
    for name in variables.near(signal, TIMES):
        if not clock and len(times := numbers(variables[name])) == length > 1:
            clock = clock_of(times, name.rpartition(".")[2].replace("_", " ").casefold(), rate_hz, [], origin)
            if not clock:
                warn(f"{origin}: the times in {name} are too coarse or unclear to show a pause.")
    if not rate_hz:
        if not clock:
            raise needs_rate(origin)
        return likely_rate(clock, origin), clock
    if rate_hz == options.rate_hz:
        warn_of_other_rate(clock, rate_hz, "--rate", "Check --rate.", origin)
    else:
        warn_of_other_rate(clock, rate_hz, "the file", "Correct the rate or the times in MATLAB.", origin)
    return rate_hz, clock


def with_clock(found: RawFile, clock: Clock | None) -> RawFile:
    return replace(found, events=all_gaps(clock, [], False), stamps=clock.stamps) if clock else found


def positions_at(times_s: np.ndarray, found: RawFile) -> np.ndarray:
    """The samples at those times, from 1. They are on the signal's own clock if it has one, or else from its start."""
    if found.stamps is None:
        return times_s * found.rate_hz + 1
    return place(times_s, SampleTimes(found.stamps, (), found.rate_hz)) + 1.0


def time_zero(clock: Clock | None, origin: str) -> int | None:
    """The sample of a trial's cue, where its times run from before 0 to after it."""
    if not (clock and clock.stamps[0] < 0 < clock.stamps[-1]):
        return None
    warn(f"{origin}: the cue of each trial is taken to be where its time is 0.")
    return int(np.abs(clock.stamps).argmin())
