"""Runs as a BIDS dataset, through mne-bids."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from sessionkit.entries import Marker
from sessionkit.errors import OnProgress, SessionkitError
from sessionkit.formats.bids.events import FINGERPRINT_KEY, cell, fingerprint_in
from sessionkit.formats.bids.names import BidsRun, bids_label
from sessionkit.formats.common.annotations import annotations_of
from sessionkit.formats.common.codes import assign_codes
from sessionkit.formats.common.raw_file import SIGNATURE, ReadOptions
from sessionkit.formats.common.staging import staging_folder
from sessionkit.formats.export import prepared
from sessionkit.formats.fif import as_raw
from sessionkit.formats.reading import AS_IT_IS
from sessionkit.identity import fingerprint
from sessionkit.recording import Recording
from sessionkit.version import __version__

_DESCRIPTION = "dataset_description.json"


def export_bids(
    runs: Sequence[BidsRun],
    root: Path,
    outputs: bool = False,
    anonymize: bool = False,
    options: ReadOptions = AS_IT_IS,
    progress: OnProgress = lambda done, total: None,
) -> tuple[list[Path], list[str]]:
    """Adds `runs` to the dataset at `root`. Returns the files written, and why any run was left out."""
    written, problems = [], []
    with _dataset(root) as folder:
        for done, run in enumerate(runs):
            progress(done, len(runs))
            try:
                recording = prepared(run.source, options, outputs, anonymize)
                written.append(root / _write(recording, run, folder).relative_to(folder))
            except SessionkitError as error:
                problems.append(str(error))
        if not written:
            raise SessionkitError("\n".join(problems) or "There are no runs to export.")
    return written, problems


@contextmanager
def _dataset(root: Path) -> Iterator[Path]:
    """The folder to write into. A new dataset appears whole or not at all."""
    from mne_bids import make_dataset_description

    if (root / _DESCRIPTION).is_file():
        yield root
        return
    if root.exists() and (not root.is_dir() or any(root.iterdir())):
        raise SessionkitError(f"{root} is neither empty nor a BIDS dataset. Give --bids a new folder.")
    with staging_folder(root.resolve().parent) as folder:
        made_by = [{"Name": SIGNATURE, "Version": __version__}]
        make_dataset_description(path=folder, name="BCI sessions", generated_by=made_by, verbose="error")
        yield folder
        root.mkdir(exist_ok=True)
        for item in sorted(folder.iterdir(), key=lambda path: path.name == _DESCRIPTION):
            item.replace(root / item.name)


def _write(recording: Recording, run: BidsRun, root: Path) -> Path:
    import mne
    from mne_bids import update_sidecar_json, write_raw_bids

    if not recording.layout.of_kind("eeg"):
        raise SessionkitError(f"{run.source.name} has no EEG channel, which BIDS needs. Export it to GDF.")
    known_as = fingerprint([recording.samples[:, recording.layout.of_kind("eeg")]])
    place, raw = _place(recording, run, root, known_as), _raw(recording)
    codes = _event_ids(recording, list(raw.annotations.description))
    entries = {FINGERPRINT_KEY: known_as, "Manufacturer": "n/a"}
    if recording.about.simulated:
        entries["TaskDescription"] = "Simulated by sessionkit: no person was recorded."
    with mne.use_log_level("critical"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            write_raw_bids(
                raw, place, event_id=codes or None, format="BrainVision", allow_preload=True, overwrite=True
            )
        except (ValueError, RuntimeError) as error:
            raise SessionkitError(f"mne-bids refused {run.source.name}: {error} Export it to GDF.") from None
        update_sidecar_json(place.copy().update(extension=".json"), entries)
    for extension in () if codes else (".tsv", ".json"):  # Those of an earlier export would stay.
        place.copy().update(suffix="events", extension=extension).fpath.unlink(missing_ok=True)
    return Path(place.fpath)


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


def _place(recording: Recording, run: BidsRun, root: Path, known_as: str) -> Any:
    """The run's own number, or the next that no other recording has."""
    from mne_bids import BIDSPath

    task = bids_label(recording.about.protocol.get("name") or recording.about.kind)
    number = int(found[0]) if (found := re.match(r"\d{2,3}(?=-)", run.source.name)) else 1
    while True:
        place = BIDSPath(
            run.subject,
            run.session or None,
            task,
            run=f"{number:02}",
            root=root,
            datatype="eeg",
            suffix="eeg",
        )
        sidecar = place.directory / f"{place.basename}.json"
        if not any(place.directory.glob(f"{place.basename}.*")) or fingerprint_in(sidecar) == known_as:
            return place.update(extension=".vhdr")
        number += 1


def _event_ids(recording: Recording, texts: list[str]) -> dict[str, int]:
    markers = {cell(marker.label): marker for marker in sorted(recording.markers, key=lambda m: m.cue)}
    used = [replace(markers.get(text, Marker(0, text)), label=text) for text in map(str, set(texts))]
    codes = assign_codes(used, recording.about.protocol.get("codes", {}))
    return {label: code for (label, _), code in codes.items()}
