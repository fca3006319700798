"""What the user says of a table or an array that does not describe itself: `--columns` and `--rate`."""

import re
from collections import Counter
from collections.abc import Sequence

from sessionkit.errors import SessionkitError
from sessionkit.times import counted, first_few

_NUMBERS = re.compile(r"([0-9]{1,9})(?:\s*[-–]\s*([0-9]{1,9}))?")


def chosen_columns(asked: Sequence[str], names: Sequence[str], origin: str) -> list[int]:
    """The indices that the items of `--columns` mean, in their order. A column without a name has "" in `names`.

    An item is a number from 1, a range such as `2-9`, or a name in any letter case.
    """
    chosen = [index for item in asked for index in _meant(str(item).strip(), names, origin)]
    if twice := [index for index, count in Counter(chosen).items() if count > 1]:
        raise SessionkitError(f"--columns names column {twice[0] + 1} of {origin} twice. Give each one once.")
    return chosen


def needs_rate(origin: str) -> SessionkitError:
    return SessionkitError(
        f"{origin} does not say how many samples it has per second. Give that with --rate, such as --rate 250."
    )


def _meant(item: str, names: Sequence[str], origin: str) -> Sequence[int]:
    if found := _NUMBERS.fullmatch(item):
        first, last = int(found[1]), int(found[2] or found[1])
        if not 1 <= first <= last <= len(names):
            raise SessionkitError(
                f"--columns {item} does not fit {origin}, which has {counted(len(names), 'column')}. "
                "Count from 1, and write a range with the lower number first."
            )
        return range(first - 1, last)
    named = [index for index, name in enumerate(names) if name.strip().casefold() == item.casefold()]
    if len(named) > 1:
        raise SessionkitError(f"--columns: {origin} has several columns {item!r}. Give the number, from 1.")
    if not named:
        known = first_few([name for name in names if name], 40)
        remedy = f"It has {known}." if known else "Its columns have no names, so give numbers, such as 2-9."
        raise SessionkitError(f"--columns: {origin} has no column {item!r}. {remedy}")
    return named
