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

from sessionkit.entries import ClockOffset, Event, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.raw_file import RawFile, ReadOptions, check_marker_count, no_samples
from sessionkit.formats.common.records import damaged
from sessionkit.formats.common.stamps import SampleTimes, place, sample_times
from sessionkit.formats.meaning.cues import is_called
from sessionkit.formats.meaning.marker_streams import (
    COULD_BE_EEG,
    MarkerStream,
    described_channels,
    is_marker_type,
    stream_title,
)
from sessionkit.formats.xdf.chunks import XdfStream, as_file, sound_streams
from sessionkit.labels import marker_key
from sessionkit.recording import RunDetails
from sessionkit.storage.files import first_bytes

_MOST_INFLATION = 200
_MOST_MARKER_CHANNELS = 2
_OTHER_CLOCK_S = 60.0


def read_xdf(path: Path, options: ReadOptions) -> RawFile:
    streams = sound_streams(_content(path), path.name)
    signal = _choose(streams, options.stream, path.name)
    marking = [
        stream
        for stream in streams
        if stream.samples
        and stream is not signal
        and (
            _marks(stream)
            or _is_trigger_line(stream, signal)
            or is_called(stream.text("name"), options.markers)
        )
    ]
    if others := [s.text("name") for s in streams if s.samples and s is not signal and s not in marking]:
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
    names, unplaced = _distinct_names(marking), {}
    for stream, name in zip(marking, names, strict=True):
        events += _markers(
            stream, name, loaded[stream.id], line, {marker_key(str(key)) for key in options.labels}
        )
        if reason := _other_clock(stream, loaded[stream.id], signal, own):
            unplaced[name] = (
                f"the markers of {name!r} {reason}, so they cannot be placed and none is a cue. "
                "Record again with both streams stamped by LSL's local_clock()."
            )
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
        stream=stream_title(signal.header),
        unplaced=unplaced,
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
    if not stream.value_bytes or is_marker_type(stream.text("type")):
        return True
    return not stream.rate_hz and stream.width <= _MOST_MARKER_CHANNELS


def _is_trigger_line(stream: XdfStream, signal: XdfStream) -> bool:
    """The OpenBCI GUI sends its markers as a second stream of the type EEG."""
    alike = all(stream.text(key).casefold() == signal.text(key).casefold() for key in ("type", "hostname"))
    return alike and stream.width == 1 < signal.width


def _distinct_names(streams: list[XdfStream]) -> list[str]:
    names = [stream.text("name") or "markers" for stream in streams]
    return [
        f"{name}#{s.id}" if names.count(name) > 1 else name for s, name in zip(streams, names, strict=True)
    ]


def _other_clock(stream: XdfStream, loaded: dict[str, Any], signal: XdfStream, own: dict[str, Any]) -> str:
    """Why a stream's times say nothing of the signal's, if that is so."""
    times, moments = own["time_stamps"], loaded["time_stamps"]
    with np.errstate(invalid="ignore"):
        apart_s = np.abs(moments - np.clip(moments, np.fmin.reduce(times), np.fmax.reduce(times)))
    if np.all(apart_s > _OTHER_CLOCK_S):
        return f"are stamped by another clock than the EEG, {apart_s.min():.0f} s away from it"
    hosts = {each.text("hostname") for each in (stream, signal)}
    if len(hosts) > 1 and all(hosts) and not (len(loaded["clock_times"]) and len(own["clock_times"])):
        return "are stamped by the clock of another computer than the EEG, and the file has no offsets between the two"
    return ""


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
        choices = [s for s in choices if not any(_is_trigger_line(s, other) for other in choices)]
        choices = choices or [s for s in signals if s.text("type").casefold() in COULD_BE_EEG]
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


def _offsets(stream: XdfStream, loaded: dict[str, Any], line: SampleTimes) -> list[ClockOffset]:
    times, values = np.array(loaded["clock_times"]), np.array(loaded["clock_values"])
    samples = np.clip(place(times + values, line), 0, len(line.times))
    rows = zip((times + values).tolist(), values.tolist(), samples.tolist(), strict=True)
    return [ClockOffset(stream.text("name"), *row) for row in rows]


def _markers(
    stream: XdfStream, name: str, loaded: dict[str, Any], line: SampleTimes, labels: set[str]
) -> list[Marker]:
    rows, stamps = loaded["time_series"], np.nan_to_num(loaded["raw_stamps"])
    found = MarkerStream(stream.header, stream.width, stream.rate_hz, rows, stamps, labels).read(rows, stamps)
    check_marker_count(len(found), f"The stream {name}")
    samples = place(np.nan_to_num(loaded["time_stamps"]), line)
    return [
        Marker(
            int(samples[row]),
            text,
            duration=round(lasts_s * line.rate_hz),
            stamp=float(stamps[row]),
            source=name,
        )
        for row, text, lasts_s in found
    ]
