"""Reading a file through MNE, for the formats that it reads well."""

import html
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sessionkit.channels import MAX_CHANNELS
from sessionkit.entries import Event, Gap, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.annotations import annotation
from sessionkit.formats.common.raw_file import Channel, RawFile, check_marker_count, no_samples
from sessionkit.formats.common.records import damaged

_BLOCK_VALUES = 1 << 21
_MOST_VALUES_A_BYTE = 200
_BREAKS = ("boundary", "New Segment/", "EDGE boundary", "-99", "-99.0")
"""EEGLAB calls its boundary −99 where all events are numbers."""


@contextmanager
def quiet_mne(path: Path, what: str) -> Iterator[Any]:
    """MNE, kept quiet. It fails on a bad file in too many ways to list, so each is turned into our error."""
    import mne

    try:
        with mne.use_log_level("critical"), np.errstate(all="ignore"):
            yield mne
    except SessionkitError:
        raise
    except Exception as error:
        if package := _missing_package(error):
            raise SessionkitError(
                f"To read {path.name}, MNE needs the package {package}. Install it with: pip install {package}"
            ) from None
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise SessionkitError(
            f"{path.name} cannot be read as {what} data: {reason.rstrip('.')}. "
            "Check that it is whole, and that the files which belong to it are beside it."
        ) from None


def _missing_package(error: Exception) -> str | None:
    if isinstance(error, ModuleNotFoundError) and error.name:
        return error.name.partition(".")[0]
    return found[1] if (found := re.search(r"pip install (?:-U )?([\w-]+)", str(error))) else None


def raw_file_of(name: str, raw: Any, notes: Any, origin: str) -> RawFile:
    from mne.io.constants import FIFF

    count, length = len(raw.ch_names), int(raw.n_times)
    if length < 1:
        raise no_samples(origin, len(notes))
    paths = [Path(file) for file in raw.filenames if file]
    size = sum(part.stat().st_size for path in paths for part in (path, *path.rglob("*")))
    if count > MAX_CHANNELS or count * length > max(1 << 24, size * _MOST_VALUES_A_BYTE):
        raise damaged(origin, f"it claims {count} channels of {length} samples, in {size} bytes")
    channels = []
    for channel, type_ in zip(raw.info["chs"], raw.get_channel_types(), strict=True):
        unit = "V" if channel["unit"] == FIFF.FIFF_UNIT_V and type_ != "stim" else ""
        channels.append(Channel(channel["ch_name"], unit, type_, bad=channel["ch_name"] in raw.info["bads"]))
    check_marker_count(len(notes), origin)
    started = raw.info["meas_date"]
    events = events_of(notes, raw.info["sfreq"], raw.first_time)
    return RawFile(
        name,
        raw.info["sfreq"],
        channels,
        _values(raw, origin),
        events,
        started.isoformat() if started else "",
    )


def as_stored(raw_file: RawFile, units: Sequence[str], types: Sequence[str | None]) -> RawFile:
    """With the file's own numbers, units and types, where MNE took every number for µV and guessed the types."""
    channels = [
        Channel(c.name, unit, type_) for c, unit, type_ in zip(raw_file.channels, units, types, strict=True)
    ]
    return replace(raw_file, channels=channels, stored=np.multiply(raw_file.stored, 1e6, out=raw_file.stored))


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


def events_of(notes: Any, rate_hz: float, first_s: float) -> list[Event]:
    events: list[Event] = []
    for onset_s, duration_s, text in zip(notes.onset, notes.duration, notes.description, strict=True):
        sample, duration = round((onset_s - first_s) * rate_hz), round(np.nan_to_num(duration_s) * rate_hz)
        events.append(event := annotation(sample, _unescaped(str(text)), duration))
        if isinstance(event, Marker) and event.label in _BREAKS and sample > 1:
            events.append(Gap(sample, 0 if event.label in _BREAKS[1:3] else duration, "marked in the file"))
    return events


def _unescaped(text: str) -> str:
    """MNE writes a letter that Latin-1 lacks as its number, and reads only some of those back."""
    return re.sub(r"&#[0-9]{3,7};", lambda found: html.unescape(found[0]), text)
