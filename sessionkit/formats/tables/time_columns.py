"""Which columns hold times, by their first values."""

from collections.abc import Sequence

import numpy as np

from sessionkit.formats.common.clocks import LIKELY_RATES_HZ, unix_unit_s
from sessionkit.formats.tables.head import CLOCK, NUMBER, TableHead

_PARTS, _FEWEST_VALUES = 8, 64


def is_a_clock(values: np.ndarray) -> bool:
    """A drifting electrode rises too, but not in hundreds of steps without one down."""
    steps = np.diff(values)
    if len(steps) < 2 or np.mean(steps < 0) > 0.01:
        return False
    return bool(unix_unit_s(values[0]) or np.mean(steps > 0) > 0.2)


def best_clock(head: TableHead, columns: Sequence[int]) -> int | None:
    """One of those that rise most often, since a spreadsheet may have rounded one and spared another."""
    steps = {
        column: np.diff(head.values(column)) for column in columns if head.types[column] in (NUMBER, CLOCK)
    }
    rises = {
        column: np.sum(own > 0)
        for column, own in steps.items()
        if np.sum(own < 0) <= len(own) / 4
        or _rises(head.values(column))
        or head.names[column].casefold().startswith("time")
    }
    fine = [column for column in rises if 2 * rises[column] >= max(rises.values())]
    return min(fine, key=lambda column: head.types[column] == CLOCK, default=None)


def keeps_time(values: np.ndarray) -> bool:
    """Whether they are Unix times, or rise as seconds or milliseconds do at a rate of EEG. They may jitter."""
    if not _rises(values):
        return False
    index = np.arange(len(values))
    step = np.median(np.diff(_middles(values))) * _PARTS / len(values)
    # Each part is judged alone, since a pause may lie between two.
    scatter = np.median([np.std(part) for part in np.array_split(values - step * index, _PARTS)])
    is_even = (
        np.mean(np.abs(np.diff(_middles(values - step * index))) < step * len(values) / _PARTS / 3) > 0.7
    )
    low, high = LIKELY_RATES_HZ
    has_rate = any(low * step <= per_s <= high * step for per_s in (1, 1000))
    return bool(unix_unit_s(values[0]) or (has_rate and is_even and scatter < step * len(values) / 40))


def _rises(values: np.ndarray) -> bool:
    """On the whole. From one row to the next, stamps that jitter fall nearly as often as they rise."""
    return len(values) >= _FEWEST_VALUES and bool((np.diff(_middles(values)) > 0).all())


def _middles(values: np.ndarray) -> np.ndarray:
    return np.array([part.mean() for part in np.array_split(values, _PARTS)])
