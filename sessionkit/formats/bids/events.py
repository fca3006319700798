"""The table of events beside a recording in a BIDS dataset."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from sessionkit.entries import Event, Marker
from sessionkit.errors import warn
from sessionkit.formats.bids.tables import TableRow, read_rows
from sessionkit.formats.common.annotations import annotation, one_line
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.meaning.cues import SIDECAR, as_cues, as_named_cues, disagreement
from sessionkit.text_files import decoded
from sessionkit.times import counted

_TIMES, _USUAL_COLUMNS = ("onset", "duration", "sample"), ("trial_type", "value")
FINGERPRINT_KEY = "SessionkitFingerprint"
_SPECIAL = re.compile(r'[=@"].*|[+-](?![\d.]+$).*|n/a')


def cell(text: str) -> str:
    """Text that a table reader takes as it is: not as a quotation, a formula or a missing value."""
    text = one_line(text)
    return f"'{text}" if _SPECIAL.fullmatch(text) else text


def _text(written: str) -> str:
    """The other way round."""
    return written[1:] if written.startswith("'") and _SPECIAL.fullmatch(written[1:]) else written


def fingerprint_in(sidecar: Path) -> str | None:
    """Only our own exports have one."""
    try:
        return json.loads(decoded(sidecar.read_bytes())[0]).get(FINGERPRINT_KEY)
    except (OSError, ValueError, AttributeError):
        return None


def events_in(path: Path, rate_hz: float, options: ReadOptions) -> list[Event]:
    """An event for each row that has a time. Its text is that of the column which holds the classes."""
    columns, rows = read_rows(path, "onset")
    timed = [row for row in rows if "onset" in row.cells]
    if len(timed) < len(rows):
        warn(f"{path.name}: left out, as they have no onset: {counted(len(rows) - len(timed), 'row')}.")
    columns = sorted((c for c in columns if c not in _TIMES), key=lambda c: [*_USUAL_COLUMNS, c].index(c))
    column = _class_column(columns, timed, options, path.name)
    events: list[Event] = []
    for row in timed:
        sample, duration = (round(row.number(name) * rate_hz) for name in ("onset", "duration"))
        text = next((row.cells[name] for name in (column, *_USUAL_COLUMNS) if name in row.cells), "event")
        events.append(annotation(sample, _text(text), max(duration, 0), f"{SIDECAR}:{column}"))
    return events


def _class_column(columns: Sequence[str], rows: Sequence[TableRow], options: ReadOptions, origin: str) -> str:
    """The one that `--markers` names, or else the one that tells the most classes apart. BIDS's own come first."""
    if (wanted := (options.markers or "").strip().casefold().removeprefix(f"{SIDECAR}:")) in columns:
        return wanted
    cues: dict[str, list[tuple[int, str]]] = {}
    # What --label says of the codes in BIDS's own columns counts for more than a class's name beside them.
    usual = {row.cells[column] for row in rows for column in _USUAL_COLUMNS if column in row.cells}
    has_codes = any(m.cue for m in as_cues([Marker(0, _text(text)) for text in usual], options.labels, None))
    for column in columns:
        texts = Counter(row.cells[column] for row in rows if column in row.cells)
        named = (as_cues if has_codes else as_named_cues)(
            [Marker(0, _text(text)) for text in texts], options.labels, None
        )
        classes = {text: marker.label for text, marker in zip(texts, named, strict=True) if marker.cue}
        # A column that numbers the trials has a 1 and a 2 as well, but each only once.
        if classes and (
            column in _USUAL_COLUMNS or len(classes) == len(texts) or any(texts[t] > 1 for t in classes)
        ):
            cues[column] = [
                (row.line, classes[text]) for row in rows if (text := row.cells.get(column)) in classes
            ]
    counts = {column: len({name for _, name in own}) for column, own in cues.items()}
    best = {column: own for column, own in cues.items() if counts[column] == max(counts.values())}
    first = next(
        iter(best), next((c for c in columns if any(c in row.cells for row in rows)), _USUAL_COLUMNS[0])
    )
    if (
        first not in _USUAL_COLUMNS
        and any(own != best[first] for own in best.values())
        and not options.without_cues
    ):
        raise disagreement(best, origin)
    if first in best and first not in _USUAL_COLUMNS:
        classes_by_line = dict(best[first])
        pairs = {
            (row.cells.get(_USUAL_COLUMNS[0]), classes_by_line[row.line])
            for row in rows
            if row.line in classes_by_line
        }
        if len(pairs) > len({kind for kind, _ in pairs}) > 1:
            warn(
                f"{origin}: the classes are taken from the column {first}, though trial_type groups the trials in "
                "another way. If that one holds them, name its values with --label and add --markers trial_type."
            )
    return first
