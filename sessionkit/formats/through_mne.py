"""Reads the formats that MNE reads well: FIF, EEGLAB and BrainVision."""

import html
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sessionkit.channels import KINDS, MAX_CHANNELS
from sessionkit.entries import Event, Gap, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.annotations import annotation
from sessionkit.formats.brainvision import beside, tidy_copy
from sessionkit.formats.foreign import Channel, Foreign, no_samples
from sessionkit.formats.records import damaged

_BLOCK_VALUES = 1 << 21
_MOST_VALUES_A_BYTE = 200
_BREAKS = ("boundary", "New Segment/", "EDGE boundary")


def read_fif(path: Path) -> Foreign:
    with _mne(path, "continuous FIF") as mne:
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes", on_split_missing="raise")
        return _foreign("FIF", raw, raw.annotations, path.name)


def read_eeglab(path: Path) -> Foreign:
    # SciPy's MATLAB reader can crash the interpreter on a damaged file, so another process tries it first.
    trial = [sys.executable, "-P", "-c", "import sys, scipy.io; scipy.io.loadmat(sys.argv[1])", str(path)]
    if subprocess.run(trial, capture_output=True, check=False).returncode not in (0, 1):
        raise damaged(path.name, "it is no sound MATLAB file")
    with TemporaryDirectory() as folder, _mne(path, "continuous EEGLAB") as mne:
        readable = path
        if path.suffix != ".set":  # MNE knows the extensions in lower case only.
            readable = Path(folder, f"{path.stem}.set")
            for suffix in (".set", ".fdt"):
                if part := beside(path, path.stem + suffix):
                    shutil.copyfile(part, readable.with_suffix(suffix))
        raw = mne.io.read_raw_eeglab(readable)
        return _foreign("EEGLAB", raw, raw.annotations, path.name)


def read_brainvision(path: Path) -> Foreign:
    with TemporaryDirectory() as folder:
        header, markers = tidy_copy(path, Path(folder))
        with _mne(path, "BrainVision") as mne:
            raw = mne.io.read_raw_brainvision(header)
            # Read again, because a Raw drops the markers that lie past its end.
            notes = mne.read_annotations(markers, raw.info["sfreq"])
            return _foreign("BrainVision", raw, notes, path.name)


@contextmanager
def _mne(path: Path, what: str) -> Iterator[Any]:
    """MNE, kept quiet. It fails on a bad file in too many ways to list, so each is turned into our error."""
    import mne

    try:
        with mne.use_log_level("critical"), np.errstate(all="ignore"):
            yield mne
    except SessionkitError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise SessionkitError(
            f"{path.name} cannot be read as {what} data: {reason.rstrip('.')}. "
            "Check that it is whole, and that the files which belong to it are beside it."
        ) from None


def _foreign(name: str, raw: Any, notes: Any, origin: str) -> Foreign:
    from mne.io.constants import FIFF

    count, length = len(raw.ch_names), int(raw.n_times)
    if length < 1:
        raise no_samples(origin, len(notes))
    size = sum(Path(file).stat().st_size for file in raw.filenames if file)
    if count > MAX_CHANNELS or count * length > max(1 << 24, size * _MOST_VALUES_A_BYTE):
        raise damaged(origin, f"it claims {count} channels of {length} samples, in {size} bytes")
    channels = []
    for channel, type_ in zip(raw.info["chs"], raw.get_channel_types(), strict=True):
        kind = "trigger" if type_ == "stim" else type_ if type_ in KINDS else "misc"
        volts = channel["unit"] == FIFF.FIFF_UNIT_V and kind != "trigger"
        # EEGLAB and BrainVision store microvolts, and --unit speaks of the numbers in the file.
        unit, gain = ("", 1.0) if not volts else ("V", 1.0) if name == "FIF" else ("µV", 1e6)
        channels.append(Channel(channel["ch_name"], unit, kind, gain))
    started = raw.info["meas_date"]
    events = _events(notes, raw.info["sfreq"], raw.first_time)
    return Foreign(
        name,
        raw.info["sfreq"],
        channels,
        _values(raw, origin),
        events,
        started.isoformat() if started else "",
    )


def _values(raw: Any, origin: str) -> np.ndarray:
    """Samples × channels, up to where a file that was cut short ends."""
    values = np.empty((raw.n_times, len(raw.ch_names)))
    done, step = 0, max(1, _BLOCK_VALUES // values.shape[1])
    while done < len(values) and step:
        try:
            block = raw.get_data(start=done, stop=min(done + step, len(values))).T
        except (RuntimeError, ValueError, AssertionError):
            step //= 2
            continue
        values[done : done + len(block)] = block
        done += len(block)
    if 0 < done < len(values):
        warn(f"{origin} was cut short: it holds {done} of its {len(values)} samples. All of those are read.")
    return values[:done]


def _events(notes: Any, rate_hz: float, first_s: float) -> list[Event]:
    events: list[Event] = []
    for onset_s, duration_s, text in zip(notes.onset, notes.duration, notes.description, strict=True):
        sample, duration = round((onset_s - first_s) * rate_hz), round(np.nan_to_num(duration_s) * rate_hz)
        events.append(event := annotation(sample, _unescaped(str(text)), duration))
        if isinstance(event, Marker) and event.label in _BREAKS and sample > 1:
            events.append(Gap(sample, duration if text == "boundary" else 0, "marked in the file"))
    return events


def _unescaped(text: str) -> str:
    """MNE writes a letter that Latin-1 lacks as its number, and reads only some of those back."""
    return re.sub(r"&#[0-9]{3,7};", lambda found: html.unescape(found[0]), text)
