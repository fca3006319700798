"""Reads XDF, as LabRecorder writes it: one stream as the signal, and every marker stream."""

import gzip
import logging
import zlib
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sessionkit.channels import KINDS
from sessionkit.entries import ClockOffset, Event, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.markers import code_onsets
from sessionkit.formats.common.raw_file import Channel, RawFile, no_samples
from sessionkit.formats.common.records import damaged
from sessionkit.formats.common.stamps import SampleTimes, place, sample_times
from sessionkit.formats.xdf.chunks import XdfStream, as_file, sound_streams
from sessionkit.recording import RunDetails
from sessionkit.storage.files import first_bytes

MARKER_TYPES = ("marker", "markers", "event", "events", "trigger", "triggers", "stim", "stimulations")
_OTHER_KINDS = dict.fromkeys(MARKER_TYPES, "trigger") | {"ekg": "ecg", "aux": "misc", "acc": "misc"}
_MOST_INFLATION = 200
_MOST_MARKER_CHANNELS = 2


def read_xdf(path: Path, wanted: str | None) -> RawFile:
    streams = sound_streams(_content(path), path.name)
    signal = _choose(streams, wanted, path.name)
    marking = [stream for stream in streams if stream.samples and stream is not signal and _marks(stream)]
    if others := [s.text("name") for s in streams if s.samples and s is not signal and not _marks(s)]:
        warn(f"{path.name}: stream {signal.text('name')} is read, not {', '.join(others)}. See --stream.")
    loaded = _load([signal, *marking], path.name)
    own = loaded[signal.id]
    line = sample_times(own["time_stamps"], signal.rate_hz)
    if abs(line.rate_hz / signal.rate_hz - 1) > 0.01:
        warn(
            f"{path.name} declares {signal.rate_hz:g} Hz, but by its stamps {line.rate_hz:.4g} samples came "
            "a second. Markers are placed by the stamps, and the declared rate is kept."
        )
    events: list[Event] = [*line.gaps, *_offsets(signal, own, line)]
    for stream in marking:
        events += _markers(stream, loaded[stream.id], line)
    details = RunDetails(stream=ElementTree.tostring(signal.header, encoding="unicode"))
    return RawFile(
        "XDF",
        signal.rate_hz,
        described_channels(signal.header, signal.width),
        own["time_series"],
        events,
        "",
        own["raw_stamps"],
        details,
    )


def _content(path: Path) -> bytes:
    if first_bytes(path) == b"XDF:":
        return path.read_bytes()
    content, limit = bytearray(), max(1 << 26, _MOST_INFLATION * path.stat().st_size)
    # After an error, what came out so far ends in a cut chunk, which is reported as such.
    with suppress(EOFError, zlib.error, gzip.BadGzipFile), gzip.open(path) as packed:
        while len(content) <= limit and (block := packed.read1(1 << 20)):
            content += block
    if len(content) > limit or not content.startswith(b"XDF:"):
        raise damaged(path.name, "it does not unpack into an XDF file of a likely size")
    return bytes(content)


def _marks(stream: XdfStream) -> bool:
    if not stream.value_bytes or stream.text("type").casefold() in MARKER_TYPES:
        return True
    return not stream.rate_hz and stream.width <= _MOST_MARKER_CHANNELS


def _choose(streams: list[XdfStream], wanted: str | None, origin: str) -> XdfStream:
    signals = [stream for stream in streams if stream.samples and stream.value_bytes and stream.rate_hz]
    if not signals:
        if any(stream.samples and not _marks(stream) for stream in streams):
            raise SessionkitError(f"{origin} has no stream with a regular rate. Record the EEG with one.")
        raise no_samples(origin, sum(stream.samples for stream in streams))
    if wanted:
        key = wanted.strip().casefold()
        choices = [s for s in signals if s.text("name").casefold() == key]
        choices = choices or [s for s in signals if key in (str(s.id), s.text("type").casefold())]
    else:
        choices = [s for s in signals if s.text("type").casefold() == "eeg"]
        choices = choices or [s for s in signals if not _marks(s)] or signals
    if len(choices) == 1:
        return choices[0]
    problem = "several streams that could be the EEG" if choices else f"no signal stream called {wanted!r}"
    listed = "; ".join(
        f"{s.text('name')} (number {s.id}, {s.width} channels, {s.rate_hz:g} Hz)" for s in choices or signals
    )
    raise SessionkitError(f"{origin} has {problem}. Choose with --stream NAME or NUMBER: {listed}.")


def _load(streams: list[XdfStream], origin: str) -> dict[int, dict[str, Any]]:
    """pyxdf's streams with their clocks brought together, but nothing smoothed, and with `raw_stamps`."""
    import pyxdf

    raw: dict[int, list[np.ndarray]] = defaultdict(list)

    def keep_stamps(values: Any, stamps: np.ndarray, header: Any, number: int) -> tuple[Any, ...]:
        raw[number].append(stamps)
        return values, stamps, header

    file = as_file(streams)
    for stream in streams:
        stream.chunks.clear()
    chatter = logging.getLogger("pyxdf.pyxdf")
    was_disabled, chatter.disabled = chatter.disabled, True
    try:
        with np.errstate(all="ignore"):
            loaded, _ = pyxdf.load_xdf(file, on_chunk=keep_stamps, dejitter_timestamps=False)
    except (ValueError, IndexError) as error:
        raise damaged(origin, f"its clock offsets make no sense ({error})") from None
    finally:
        chatter.disabled = was_disabled
    by_number = {stream["info"]["stream_id"]: stream for stream in loaded}
    return {number: {**by_number[number], "raw_stamps": np.concatenate(raw[number])} for number in raw}


def described_channels(header: ElementTree.Element, width: int) -> list[Channel]:
    """The channels in a stream's description, which is the same in a file and live."""
    described = header.findall("desc/channels/channel")[:width]
    described += [ElementTree.Element("channel")] * (width - len(described))
    channels = []
    for element in described:
        kind = (element.findtext("type") or header.findtext("type") or "").strip().casefold()
        name = element.findtext("label") or element.findtext("name") or ""
        unit = (element.findtext("unit") or "").strip()
        # MNE-LSL gives the power of ten of a volt.
        unit = {"-3": "mV", "-6": "µV", "-9": "nV"}.get(unit, unit)
        channels.append(Channel(name, unit, kind if kind in KINDS else _OTHER_KINDS.get(kind)))
    return channels


def _offsets(stream: XdfStream, loaded: dict[str, Any], line: SampleTimes) -> list[ClockOffset]:
    times, values = np.array(loaded["clock_times"]), np.array(loaded["clock_values"])
    samples = np.clip(place(times + values, line), 0, len(line.times))
    rows = zip((times + values).tolist(), values.tolist(), samples.tolist(), strict=True)
    return [ClockOffset(stream.text("name"), *row) for row in rows]


def _markers(stream: XdfStream, loaded: dict[str, Any], line: SampleTimes) -> list[Marker]:
    rows = loaded["time_series"]
    if stream.value_bytes and stream.rate_hz and len(rows) > 1 and (rows == 0).any():
        # A trigger line that is sampled all the time, and is 0 while nothing happens.
        found = [(at, str(code)) for column in rows.T for at, code in code_onsets(column, "")]
    else:
        found = [(at, " ".join(filter(None, map(marker_text, row)))) for at, row in enumerate(rows)]
    samples = place(np.nan_to_num(loaded["time_stamps"]), line)
    stamps = np.nan_to_num(loaded["raw_stamps"])
    return [Marker(int(samples[at]), text, stamp=float(stamps[at])) for at, text in found]


def marker_text(value: Any) -> str:
    return value.replace("\0", "") if isinstance(value, str) else str(value).removesuffix(".0")
