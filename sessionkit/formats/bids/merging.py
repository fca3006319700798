"""Joins a newly written run with a dataset, so that all that people typed there stays."""

import filecmp
import math
import re
from collections import Counter
from datetime import UTC
from pathlib import Path

from sessionkit.errors import warn
from sessionkit.formats.bids.edited_files import (
    DESCRIPTION,
    MISSING,
    Row,
    SidecarTable,
    bare,
    read_fields,
    read_table,
    read_text,
    write_fields,
)
from sessionkit.formats.bids.events import FINGERPRINT_KEY
from sessionkit.formats.bids.places import Place
from sessionkit.formats.bids.single_run import BAD_IN_THE_RUN
from sessionkit.formats.bids.subjects import PILOT_KEY
from sessionkit.times import counted, start_time

# The sidecar moves first: its fingerprint keeps the run's number, whatever happens to the rest.
_ENDINGS = ("eeg.json", "eeg.eeg", "eeg.vmrk", "eeg.vhdr", "channels.tsv", "events.tsv", "events.json")
_MEASURED = ("SamplingFrequency", "RecordingDuration", FINGERPRINT_KEY, PILOT_KEY)
_EVENT_COLUMNS = ("onset", "duration", "trial_type", "value", "sample")
_STOCK_DESCRIPTION = re.compile(r"Electro\w+Gram|Miscellaneous|Trigger")


def merged_files(
    root: Path, staged: Path, place: Place, earlier: Place, hidden_start: str
) -> dict[Path, Path | None]:
    """Brings what `root` holds into the files in `staged`. Returns those that must move in, and those to remove.

    `earlier` is where the run was exported before. `hidden_start` is a time that must not stay in the dataset.
    """
    old = {ending: root / earlier.file(ending) for ending in _ENDINGS}
    new = {ending: staged / place.file(ending) for ending in _ENDINGS}
    names, old_names = _channel_names(new["eeg.vhdr"]), _channel_names(old["eeg.vhdr"])
    fields = read_fields(new["eeg.json"])
    ours = [*_MEASURED, *["TaskName"] * (place != earlier)]
    ours += [key for key in fields if key.endswith("ChannelCount") and names != old_names]
    _merge_fields(old["eeg.json"], new["eeg.json"], ours)
    _merge_channels(old["channels.tsv"], new["channels.tsv"], old_names)
    _merge_events(old["events.tsv"], new["events.tsv"], old["eeg.vmrk"], fields["SamplingFrequency"])
    if new["events.tsv"].exists() or _has_typed_fields(old["events.json"]):
        _merge_fields(old["events.json"], new["events.json"], [])
    _merge_scans(root / place.scans, staged / place.scans, f"eeg/{old['eeg.vhdr'].name}", hidden_start)
    shared = [place.scans, *_top_files(root, staged)]
    files = {
        path: staged / path if (staged / path).exists() else None
        for path in [*map(place.file, _ENDINGS), *shared]
    }
    files |= {earlier.file(ending): None for ending in _ENDINGS if earlier != place}
    return {path: file for path, file in files.items() if not _is_same(root / path, file)}


def _top_files(root: Path, staged: Path) -> list[Path]:
    """The list of participants gets a row at most. The other files are only written where they are missing."""
    table, fresh = (read_table(each / "participants.tsv", "participant_id") for each in (root, staged))
    names = ["participants.tsv"]
    if table.columns:
        listed = {bare(row["participant_id"]) for row in table.rows}
        table.rows += [row for row in fresh.rows if row["participant_id"] not in listed]
        table.write(staged / "participants.tsv")
    elif not (root / "participants.json").exists():
        names.append("participants.json")
    names += ["README"] * (not any(root.glob("README*"))) + [DESCRIPTION] * (
        not (root / DESCRIPTION).exists()
    )
    return [Path(name) for name in names]


def _merge_fields(old: Path, new: Path, ours: list[str]) -> None:
    fresh = read_fields(new)
    if fields := fresh | read_fields(old) | {key: fresh[key] for key in ours if key in fresh}:
        write_fields(fields, new)


def _has_typed_fields(path: Path) -> bool:
    """Whether a description of events says more than the one that comes with a run."""
    return any(
        key not in _EVENT_COLUMNS or not isinstance(value, dict) or set(value) - {"Description", "Units"}
        for key, value in read_fields(path).items()
    )


def _merge_scans(old: Path, new: Path, earlier_name: str, hidden_start: str) -> None:
    table, (fresh,) = read_table(old, "filename"), read_table(new, "filename").rows
    if not table.columns:
        return
    own = [row for row in table.rows if bare(row["filename"]) in (earlier_name, fresh["filename"])]
    for row in own:
        row["filename"] = fresh["filename"]
        if _is_same_time(bare(row.get("acq_time", "")), hidden_start):
            row["acq_time"] = MISSING
    table.rows += [] if own else [fresh]
    table.write(new)


def _is_same_time(*texts: str) -> bool:
    times = [time.replace(tzinfo=time.tzinfo or UTC) for time in map(start_time, texts) if time]
    return len(times) == 2 and abs(times[0] - times[1]).total_seconds() < 1


def _channel_names(header: Path) -> list[str]:
    return [name.replace(r"\1", ",") for name in re.findall(r"(?m)^Ch\d+=([^,\n]*)", read_text(header))]


def _merge_channels(old: Path, new: Path, old_names: list[str]) -> None:
    """What was typed belongs to the signal, so it follows a channel that got another name."""
    table, fresh = read_table(old, "name"), read_table(new, "name")
    typed = {bare(row["name"]): row for row in table.rows}
    rows = []
    for index, row in enumerate(fresh.rows):
        in_place = len(old_names) == len(fresh.rows) or (index < len(old_names) and row["type"] != "MISC")
        name = old_names[index] if in_place else bare(row["name"])
        kept = dict(typed.get(name) or typed.get(bare(row["name"]), {}))
        if name != bare(row["name"]):
            kept.pop("type", None)
            if _STOCK_DESCRIPTION.fullmatch(kept.get("description", "")):
                del kept["description"]
        ours = kept.get("status_description") == BAD_IN_THE_RUN
        if ours or (row["status"] == "bad" and bare(kept.get("status", "")).casefold() != "bad"):
            kept["status"] = row["status"]
            if kept.get("status_description", MISSING) in (MISSING, BAD_IN_THE_RUN):
                kept["status_description"] = row["status_description"]
        rows.append(row | kept | {"name": row["name"]})
    SidecarTable(table.columns or fresh.columns, rows).write(new)


def _merge_events(old: Path, new: Path, marker_file: Path, rate_hz: float) -> None:
    """The run's markers are written anew, with the cells that were added to them. Added rows stay as well."""
    table, fresh = read_table(old, "onset"), read_table(new, "onset")
    if not table.columns:
        return
    added = [name for name in table.columns if name not in _EVENT_COLUMNS]
    exported, by_hand = _split_events(table.rows, marker_file, rate_hz)
    rows, renamed = [dict(row) for row in fresh.rows], 0
    unmatched = rows
    for same_text in (True, False):
        waiting, unmatched = unmatched, []
        for row in waiting:
            near = exported.get(_sample(row, rate_hz), [])
            match = next((each for each in near if not same_text or _text(each) == _text(row)), None)
            if match is None:
                unmatched.append(row)
                continue
            near.remove(match)
            row |= {name: match[name] for name in added}
            renamed += not same_text and "trial_type" in match
    if renamed:
        warn(
            f"{old.name} had other names for {counted(renamed, 'marker')}. They now have the names in the run."
        )
    gone = [row for near in exported.values() for row in near]
    rows += by_hand + [row for row in gone if any(row[name] != MISSING for name in added)]
    if rows:
        rows.sort(key=lambda row: _sample(row, rate_hz))
        SidecarTable(list(dict.fromkeys([*table.columns, *fresh.columns])), rows).write(new)


def _split_events(
    rows: list[Row], marker_file: Path, rate_hz: float
) -> tuple[dict[float, list[Row]], list[Row]]:
    """The rows that an export wrote, by sample, and the others. The marker file lists what was written."""
    listed = re.findall(r"(?m)^Mk\d+=Stimulus,S *(\d+),(\d+)", read_text(marker_file))
    left = Counter(int(position) - 1 for _, position in listed)
    coded = {(code, int(position) - 1) for code, position in listed}
    exported: dict[float, list[Row]] = {}
    by_hand = []
    for row in sorted(rows, key=lambda row: (bare(row.get("value", "")), _sample(row, rate_hz)) not in coded):
        sample = _sample(row, rate_hz)
        if isinstance(sample, int) and (left[sample] > 0 or not marker_file.exists()):
            left[sample] -= 1
            exported.setdefault(sample, []).append(row)
        else:
            by_hand.append(row)
    return exported, by_hand


def _sample(row: Row, rate_hz: float) -> float:
    """Infinite for a row without a time. A spreadsheet may have rounded the onset, or given it a comma."""
    for column, factor in (("sample", 1), ("onset", rate_hz)):
        try:
            return round(float(bare(row.get(column, "")).replace(",", ".")) * factor)
        except (ValueError, OverflowError):
            continue
    return math.inf


def _text(row: Row) -> str:
    return bare(row.get("trial_type", ""))


def _is_same(old: Path, new: Path | None) -> bool:
    """A file that would say the same as before is left alone."""
    if not (new and old.exists()):
        return not (new or old.exists())
    if old.suffix == ".json":
        return read_fields(old) == read_fields(new)
    if old.suffix == ".tsv":
        return read_text(old) == read_text(new)
    return filecmp.cmp(old, new, shallow=False)
