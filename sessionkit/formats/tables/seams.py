"""Where the trials, runs and people of a table meet."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from sessionkit.entries import BETWEEN_RUNS, BETWEEN_TRIALS, Gap
from sessionkit.errors import warn
from sessionkit.formats.common.counters import COUNTER_RESET
from sessionkit.formats.common.stamps import CLOCK_RESET
from sessionkit.formats.meaning.label_columns import Changes, LabelledRows
from sessionkit.formats.tables.body import NEW_HEADER, TableBody
from sessionkit.formats.tables.head import TableHead
from sessionkit.formats.tables.markers import tidied
from sessionkit.formats.tables.roles import PERSON, Roles, words
from sessionkit.times import first_few


def timeline_of(
    head: TableHead, roles: Roles, body: TableBody, rate_hz: float, gaps: Sequence[Gap], is_timed: bool
) -> LabelledRows:
    """Numbered trials are taken as cut apart, unless a time or a counter shows that one follows the other."""
    length, numbered = len(body.samples), set[int]()
    starts = {gap.sample for gap in gaps if gap.reason in (CLOCK_RESET, NEW_HEADER)}
    if roles.trial is not None:
        cuts = numbered = {at for at, _ in tidied(body.changes[roles.trial], head.decimal)[1:]}
        if roles.time is not None or roles.counter is not None:
            cuts = numbered & {gap.sample for gap in gaps if not gap.missing}
    else:
        cuts = set() if is_timed else _counted_anew(gaps, length, rate_hz)
    seams = dict.fromkeys(cuts, BETWEEN_TRIALS)
    for column in roles.runs:
        changes = _filled(tidied(body.changes[column], head.decimal))
        seams |= {at: BETWEEN_RUNS for at, _ in changes[1:]}
        if len(changes) > 1 and PERSON.fullmatch(words(head.names[column])):
            people = first_few(list(dict.fromkeys(text[:40] for _, text in changes)))
            warn(
                f"{head.path.name} holds several people: column {head.names[column]} has {people}. They are read "
                "as one recording, but one pilot is one person. Save each one's rows in a file of its own."
            )
    kept = [gap for gap in gaps if gap.sample not in seams]
    kept += [Gap(at, 0, reason) for at, reason in sorted(seams.items())]
    return LabelledRows(
        head.path.name, length, rate_hz, kept, sorted({*starts, *numbered, *seams}), bool(numbered)
    )


def _counted_anew(gaps: Sequence[Gap], length: int, rate_hz: float) -> set[int]:
    """Where a counter begins again, unless it does so within a second, as for each packet."""
    resets = [gap.sample for gap in gaps if gap.reason == COUNTER_RESET]
    return set(resets) if np.median(np.diff([0, *resets, length])) >= rate_hz else set()


def _filled(changes: Changes) -> Changes:
    """An empty cell continues the one above it."""
    named = (change for change in changes if change[1])
    return [next(block) for _, block in groupby(named, lambda change: change[1])]
