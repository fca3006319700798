"""A new run from all that is sound in a damaged one. The damaged file is only read."""

import json
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from sessionkit.channels import describe
from sessionkit.entries import Samples
from sessionkit.errors import SessionkitError
from sessionkit.recording import About, Recovery
from sessionkit.storage.hdf import CHECKED_ROWS, RECORDING, DamagedFileError, Reader, damage_reported
from sessionkit.storage.marking import inherit_marks
from sessionkit.storage.piecing import PiecedRun
from sessionkit.storage.runs import Header, events_from, sealing
from sessionkit.storage.schema import EVENT_TABLES
from sessionkit.storage.sealing import Sealed
from sessionkit.storage.session import recovered_name

_DECODER = ("model", "start")


def salvage(path: Path) -> Sealed | None:
    """None if the run is sound."""
    with closing(Reader(path, RECORDING)) as reader:
        try:
            if not reader.check(reader.long):
                return None
        except DamagedFileError:  # A piece that cannot be read is met again below.
            pass
        target = recovered_name(path)
        if target.exists():
            raise SessionkitError(
                f"{path} has been recovered before, as {target}. To do it again, rename that."
            )
        values, losses = _sound_parts(reader)
        with damage_reported(path):
            header, events = _header(reader, values), events_from(values)
        decoder = {name: value for name, value in values.items() if _part(name) in _DECODER}
        with sealing(target, header, decoder) as run:
            pieced = PiecedRun(run)
            pieced.losses += losses
            first_hole = _copy_samples(reader, pieced)
            if not run.length:
                raise DamagedFileError(path, "none of its samples is sound")
            _copy_outputs(reader, pieced, first_hole, values.get("decoded_until"))
            for event in events:
                pieced.add_event(event, event.arrived)
            run.events.sort(key=lambda event: event.arrived)
            run.closing = {name: value for name, value in values.items() if _part(name) == "end"}
            earlier = header.about.details.get("recovered") or Recovery(ended=True, losses=[])
            pieced.add_details(
                {"recovered": {"ended": earlier["ended"], "losses": earlier["losses"] + pieced.losses}}
            )
    with suppress(SessionkitError):  # The marks are known by the checksums, which may be what is damaged.
        inherit_marks(path, target)
    return Sealed(target, run.length, earlier["ended"], tuple(pieced.losses), path)


def _part(name: str) -> str:
    return name.partition("/")[0]


def _sound_parts(reader: Reader) -> tuple[dict[str, Any], list[str]]:
    """The short datasets, less each table or decoder of which any is damaged; and what is lost with those."""
    damaged = {
        _part(damage.dataset) for damage in reader.damage if not damage.dataset.startswith("model/summary/")
    }
    losses = [
        f"in its {table.replace('_', ' ')}, which are all left out"
        for table in EVENT_TABLES
        if table in damaged
    ]
    if damaged & set(_DECODER):
        damaged |= {*_DECODER, "end"}
        losses.append("in its model, which is left out with the live outputs")
    if "header" in damaged:
        losses.append("in its header, so its protocol and the kinds of its channels are lost")
    if any(damage.dataset.startswith("model/summary/") for damage in reader.damage):
        losses.append("in what its model kept for the post-mortem, which is left out")
        damaged.add("model/summary")
    gone = tuple(f"{part}/" for part in damaged)
    return {name: value for name, value in reader.sound_values.items() if not name.startswith(gone)}, losses


def _header(reader: Reader, values: Mapping[str, Any]) -> Header:
    """Where it is damaged, the datasets that repeat parts of it for other programs stand in."""
    if "header" in values:
        return Header.from_json(values["header"])
    listing = json.loads(values.get("listing", "{}"))
    about = About(
        **{key: listing[key] for key in ("kind", "started", "source", "simulated") if key in listing}
    )
    layout = describe(float(values["rate_hz"]), values["channels"])
    return Header(layout, about, reader.long["samples"].dtype.name, "stamps" in reader.long)


def _pieces(reader: Reader, name: str, dtype: np.dtype) -> Iterator[np.ndarray | None]:
    """Each piece under one checksum, or None where it is damaged. A wrong type over the right bytes is undone."""
    for first in range(0, len(reader.long.get(name, ())), CHECKED_ROWS):
        known = len(reader.damage)
        try:
            rows = reader.rows(name, first, first + CHECKED_ROWS)
        except DamagedFileError:
            yield None
        else:
            yield (
                rows.view(dtype) if len(reader.damage) == known and rows.itemsize == dtype.itemsize else None
            )


def _copy_samples(reader: Reader, pieced: PiecedRun) -> int | None:
    """Returns where the first samples are lost, if any are."""
    header, length = pieced.run.header, len(reader.long["samples"])
    all_stamps, holes, missing = _pieces(reader, "stamps", np.dtype("<f8")), [], 0
    for index, rows in enumerate(_pieces(reader, "samples", np.dtype(header.dtype))):
        stamps, end = next(all_stamps, None), min((index + 1) * CHECKED_ROWS, length)
        if rows is None or rows.shape[1:] != (len(header.layout.names),):
            rows, missing = None, missing + end - index * CHECKED_ROWS
        if missing and (rows is not None or end == length):
            holes.append(pieced.run.length)
            pieced.losses.append(
                f"at {pieced.old_length / header.layout.rate_hz:.2f} s, samples lost: {missing}"
            )
            pieced.lose_samples(missing, "damaged file")
            missing = 0
        if rows is not None:
            pieced.run.add_samples(Samples(rows, stamps))
    if any(damage.dataset == "stamps" and damage.rows for damage in reader.damage):
        pieced.losses.append("in its time stamps, of which the damaged ones are left out")
    return min(holes, default=None)


def _copy_outputs(
    reader: Reader, pieced: PiecedRun, first_hole: int | None, until: np.ndarray | None
) -> None:
    """Up to the first piece that is damaged. A replay is compared with them up to the first loss of any kind."""
    row = pieced.run.decision_dtype
    if not (row and row.names):
        return
    pieced.run.decoded_until = None
    pieces: tuple[Any, ...]
    for pieces in zip_longest(*(_pieces(reader, f"outputs/{name}", row[name].base) for name in row.names)):
        if any(
            piece is None or piece.shape[1:] != row[name].shape
            for name, piece in zip(row.names, pieces, strict=True)
        ):
            pieced.losses.append("in its live outputs, which end there")
            pieced.cut_outputs()
            break
        decisions = np.zeros(len(pieces[0]), row)
        for name, piece in zip(row.names, pieces, strict=True):
            decisions[name] = piece
        pieced.add_decisions(decisions)
    lost_inputs = {"gaps", "mouse", "actions", "probabilities"} & {
        _part(damage.dataset) for damage in reader.damage
    }
    for limit in (first_hole and first_hole - 1, until, 0 if lost_inputs else None):
        if limit is not None:
            pieced.cut_outputs(int(limit))
