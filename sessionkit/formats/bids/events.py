"""The table of events beside a recording in a BIDS dataset."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

from sessionkit.entries import Event, Marker
from sessionkit.errors import warn
from sessionkit.formats.common.annotations import annotation, one_line
from sessionkit.formats.common.raw_file import RawFile

FINGERPRINT_KEY = "SessionkitFingerprint"
_SPECIAL = re.compile(r'[=@"].*|[+-](?![\d.]+$).*|n/a')


def cell(text: str) -> str:
    """Text that a table reader takes as it is: not as a quotation, a formula or a missing value."""
    text = one_line(text)
    return f"'{text}" if _SPECIAL.fullmatch(text) else text


def fingerprint_in(sidecar: Path) -> str | None:
    """Only our own exports have one."""
    try:
        return json.loads(sidecar.read_bytes()).get(FINGERPRINT_KEY)
    except (OSError, ValueError, AttributeError):
        return None


def with_bids_events(raw_file: RawFile, path: Path) -> RawFile:
    """The table counts where the file has no markers, and in our exports, whose files hold only codes."""
    table = path.with_name(f"{path.stem.removesuffix('_eeg')}_events.tsv")
    if not (path.stem.endswith("_eeg") and table.is_file()):
        return raw_file
    others = [event for event in raw_file.events if not isinstance(event, Marker)]
    if len(others) < len(raw_file.events) and not fingerprint_in(path.with_suffix(".json")):
        return raw_file
    try:
        with table.open(encoding="utf-8-sig", newline="") as file:
            listed = [_event(row, raw_file.rate_hz) for row in csv.DictReader(file, delimiter="\t")]
    except (ValueError, KeyError, TypeError, OverflowError, csv.Error) as error:
        warn(f"{table.name} is no table of events in UTF-8 ({error}), so its markers are left out.")
        return raw_file
    return replace(raw_file, events=[*others, *listed])


def _event(row: dict[str, str], rate_hz: float) -> Event:
    given = {key: text for key, text in row.items() if text not in (None, "", "n/a")}
    text = given.get("trial_type") or given.get("value", "event")
    if text.startswith("'") and _SPECIAL.fullmatch(text[1:]):
        text = text[1:]
    sample, duration = (round(float(value) * rate_hz) for value in (given["onset"], given.get("duration", 0)))
    if max(abs(sample), abs(duration)) > 2**53:
        raise ValueError(f"{given['onset']} is no likely time")
    return annotation(sample, text, duration)
