"""What the tables of a BIDS dataset say about a recording. They are curated, so they count for more than the file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sessionkit.channels import channel_key
from sessionkit.entries import Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.bids.edited_files import DESCRIPTION
from sessionkit.formats.bids.events import events_in, fingerprint_in
from sessionkit.formats.bids.tables import read_rows
from sessionkit.formats.common.raw_file import RawFile, ReadOptions, beside
from sessionkit.times import first_few
from sessionkit.units import excerpt, is_believable, microvolts_per


def with_sidecars(raw_file: RawFile, path: Path, options: ReadOptions) -> RawFile:
    if table := sidecar(path, "channels"):
        raw_file = _with_channels(raw_file, table)
    if not (table := sidecar(path, "events")):
        return raw_file
    # In our own exports, the file holds only the codes of the table's rows.
    ours = fingerprint_in(path.with_suffix(".json"))
    own = [event for event in raw_file.events if not (ours and isinstance(event, Marker))]
    return replace(raw_file, events=[*events_in(table, raw_file.rate_hz, options), *own], cues_known=False)


def sidecar(path: Path, suffix: str) -> Path | None:
    """The recording's own table. In a dataset it may also inherit one that names fewer entities, or lies higher."""
    stem = path.name.partition(".")[0] if path.suffix.casefold() == ".gz" else path.stem
    if not stem.casefold().endswith("_eeg"):
        return beside(path, f"{stem}_{suffix}.tsv")
    entities, folder = set(stem.casefold().split("_")[:-1]), path.absolute().parent
    while True:
        named = {other: other.name.casefold().split("_") for other in sorted(folder.iterdir())}
        found = [
            other
            for other, parts in named.items()
            if parts[-1] == f"{suffix}.tsv" and set(parts[:-1]) <= entities
        ]
        if found:
            return max(found, key=lambda other: len(named[other]))
        inside = folder.name.casefold() == "eeg" or folder.name.casefold() in entities
        if not inside or (folder / DESCRIPTION).exists():
            return None
        folder = folder.parent


def _with_channels(raw_file: RawFile, table: Path) -> RawFile:
    rows = {
        row.cells["name"].lstrip("'"): row.cells for row in read_rows(table, "name")[1] if "name" in row.cells
    }
    by_key = {channel_key(name): cells for name, cells in rows.items()}
    names = [channel.name.strip().lstrip("'") for channel in raw_file.channels]
    described = [rows.get(name) or by_key.get(channel_key(name), {}) for name in names]
    lacking = [name for name, cells in zip(names, described, strict=True) if not cells]
    if (
        any(described)
        and lacking
        and (spare := [name for name, cells in rows.items() if cells not in described])
    ):
        warn(
            f"{table.name} describes {first_few(spare)}, but the recording has {first_few(lacking)}, of which it says "
            "nothing. If they are the same channels, correct their names in the table."
        )
    if rows and not any(described):
        if len(rows) != len(described):
            raise SessionkitError(
                f"{table.name} names none of its recording's channels. Correct its column of names."
            )
        described = list(rows.values())  # BIDS lists them in the file's order.
    channels = []
    for index, (channel, cells) in enumerate(zip(raw_file.channels, described, strict=True)):
        unit = cells.get("units") or cells.get("unit") or channel.unit
        # Some programs write the unit of their own memory there, and not that of the file.
        if microvolts_per(channel.unit) not in (None, microvolts_per(unit)):
            values = (
                np.concatenate(excerpt(raw_file.stored[:, index : index + 1], raw_file.rate_hz))
                * channel.gain
            )
            unit = (
                unit
                if is_believable(values, unit, raw_file.rate_hz)
                and not is_believable(values, channel.unit, raw_file.rate_hz)
                else channel.unit
            )
        status = cells.get("status", "").casefold()
        bad = status == "bad" or (channel.bad and status != "good")
        channels.append(
            replace(
                channel, unit=unit, kind=cells.get("type", channel.kind), bad=bad, curated="type" in cells
            )
        )
    return replace(raw_file, channels=channels)
