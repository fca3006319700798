"""One run as a BIDS dataset of its own, through mne-bids."""

import errno
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sessionkit.entries import Marker
from sessionkit.formats.bids.edited_files import read_table
from sessionkit.formats.bids.events import cell
from sessionkit.formats.bids.places import Place
from sessionkit.formats.common.annotations import annotations_of
from sessionkit.formats.common.codes import assign_codes
from sessionkit.formats.common.raw_file import SIGNATURE
from sessionkit.formats.fif import as_raw
from sessionkit.recording import Recording
from sessionkit.version import __version__

BAD_IN_THE_RUN = "bad in the recording"
"""Tells our word on a channel from that of whoever edits the dataset."""


def write_single_run(recording: Recording, root: Path, place: Place, fields: Mapping[str, str]) -> None:
    """`fields` are added to the run's sidecar."""
    import mne
    from mne_bids import BIDSPath, make_dataset_description, update_sidecar_json, write_raw_bids

    raw = _raw(recording)
    codes = _event_ids(recording, list(raw.annotations.description))
    entries = {**fields, "Manufacturer": "n/a"}
    if recording.about.simulated:
        entries["TaskDescription"] = "Simulated by sessionkit: no person was recorded."
    path = BIDSPath(
        place.subject, place.session or None, place.task, run=f"{place.number:02}", root=root, datatype="eeg"
    )
    with mne.use_log_level("critical"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        made_by = [{"Name": SIGNATURE, "Version": __version__}]
        make_dataset_description(path=root, name="BCI sessions", generated_by=made_by, verbose="error")
        write_raw_bids(
            raw, path, event_id=codes or None, format="BrainVision", allow_preload=True, overwrite=True
        )
        update_sidecar_json(path.copy().update(suffix="eeg", extension=".json"), entries)
    if recording.layout.bads:
        table = read_table(root / place.file("channels.tsv"), "name")
        for row in table.rows:
            row["status_description"] = (
                BAD_IN_THE_RUN if row["status"] == "bad" else row["status_description"]
            )
        table.write(root / place.file("channels.tsv"))
    # NumPy does not report it when the disk fills up within the last bytes of an array.
    if (root / place.file("eeg.eeg")).stat().st_size != 4 * recording.samples.size:
        raise OSError(errno.ENOSPC, "The samples did not fit on the disk")


def _raw(recording: Recording) -> Any:
    from mne.io.constants import FIFF

    # A run's last marker often comes just after its last sample, where BrainVision has no place for one.
    end = len(recording.samples)
    notes = [(at - (at == end), duration, cell(text)) for at, duration, text in annotations_of(recording)]
    raw = as_raw(recording, notes, "BIDS")
    raw.rename_channels(cell, verbose="error")
    for index in recording.layout.of_kind("trigger"):
        raw.info["chs"][index]["unit"] = FIFF.FIFF_UNIT_NONE  # Or its codes are scaled like volts.
    return raw


def _event_ids(recording: Recording, texts: list[str]) -> dict[str, int]:
    markers = {cell(marker.label): marker for marker in sorted(recording.markers, key=lambda m: m.cue)}
    used = [replace(markers.get(text, Marker(0, text)), label=text) for text in map(str, set(texts))]
    codes = assign_codes(used, recording.about.protocol.get("codes", {}))
    return {label: code for (label, _), code in codes.items()}
