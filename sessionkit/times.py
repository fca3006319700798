"""Times, counts, lists and tables, as people read them. Private."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime

from sessionkit.errors import printable


def clock(seconds: float) -> str:
    """As mm:ss."""
    return "{:02d}:{:02d}".format(*divmod(round(seconds), 60))


def counted(count: int, noun: str) -> str:
    """Such as "1 gap" and "2 gaps"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def in_seconds(time_s: float | None) -> str:
    """Such as "2.5 s", or a dash where there is no time."""
    return "–" if time_s is None or math.isnan(time_s) else f"{time_s:.1f} s"


def first_few(names: Sequence[str], most: int = 8) -> str:
    """Such as "C3, Cz and 30 more"."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def trials_per_class(cues: Mapping[str, int]) -> str:
    """Such as "left: 20 trials, right: 20 trials"."""
    return ", ".join(f"{name}: {counted(count, 'trial')}" for name, count in sorted(cues.items()))


def start_time(started: str) -> datetime | None:
    try:
        return datetime.fromisoformat(started)
    except ValueError:
        return None


def table(rows: Sequence[Sequence[object]], indent: str = "  ") -> list[str]:
    """Rows as lines with aligned columns."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
