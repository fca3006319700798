"""One signal of an .ov file, with all of its stimulations. Their codes are those of GDF."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sessionkit.channels import MAX_CHANNELS
from sessionkit.entries import Event, Gap, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.codes import NEW_SEGMENT
from sessionkit.formats.common.raw_file import Channel, RawFile, ReadOptions, check_marker_count, no_samples
from sessionkit.formats.common.records import damaged
from sessionkit.formats.openvibe.streams import TICKS_PER_S, MatrixHeader, OpenVibeStream, read_streams

_VOLTS = 4256
_PREFIXES = {0: "", 0x10003: "m", 0x10006: "µ", 0x10009: "n"}


def read_openvibe(path: Path, options: ReadOptions) -> RawFile:
    origin = path.name
    streams = read_streams(memoryview(path.read_bytes()), origin)
    signal, header = _chosen(streams, options.stream, origin)
    stored, rate_hz = _samples(signal, header, origin), header.rate_hz or 0
    count, per_chunk = header.shape
    # In samples, of which there may be fewer in the file.
    starts, ends = np.array([matrix[:2] for matrix in signal.matrices], float).T / TICKS_PER_S * rate_hz
    if abs((ends - starts).mean() / per_chunk - 1) > 0.01:
        warn(
            f"{origin} declares {rate_hz} Hz, which does not fit the times of its samples. "
            "Markers are placed by those times, and the declared rate is kept."
        )
    events: list[Event] = [*_gaps(starts, ends, per_chunk, origin)]
    marking = {number: stream.stimulations for number, stream in streams.items() if stream.stimulations}
    check_marker_count(sum(map(len, marking.values())), origin)
    for number, stimulations in marking.items():
        source = f"stream{number}" if len(marking) > 1 else ""
        for date, code, duration in stimulations:
            sample = _sample_at(date / TICKS_PER_S * rate_hz, starts, ends, per_chunk)
            length = min(round(duration / TICKS_PER_S * rate_hz), 1 << 53)
            events.append(Marker(sample, str(code), duration=length, source=source))
            if code == NEW_SEGMENT and sample > 1:
                events.append(Gap(sample, 0, "marked in the file"))
    names = [*header.labels, *[""] * count][:count]
    channels = [Channel(name, unit) for name, unit in zip(names, _units(streams, count), strict=True)]
    return RawFile("OpenViBE", float(rate_hz), channels, stored, events)


def _chosen(
    streams: Mapping[int, OpenVibeStream], wanted: str | None, origin: str
) -> tuple[OpenVibeStream, MatrixHeader]:
    signals = {
        str(number): (stream, stream.header)
        for number, stream in streams.items()
        if stream.matrices and stream.header and stream.header.rate_hz and len(stream.header.shape) == 2
    }
    if not signals:
        raise no_samples(origin, sum(len(stream.stimulations) for stream in streams.values()))
    if len(signals) == 1:
        return next(iter(signals.values()))
    if chosen := signals.get((wanted or "").strip()):
        return chosen
    listed = "; ".join(
        f"{number} ({header.shape[0]} channels, {header.rate_hz} Hz)"
        for number, (_, header) in signals.items()
    )
    raise SessionkitError(f"{origin} has several signals. Choose the EEG with --stream NUMBER: {listed}.")


def _samples(signal: OpenVibeStream, header: MatrixHeader, origin: str) -> np.ndarray:
    count, per_chunk = header.shape
    if not 0 < count <= MAX_CHANNELS:
        raise damaged(origin, f"its header claims {count} channels, where the limit is {MAX_CHANNELS}")
    if not per_chunk or any(len(numbers) != 8 * count * per_chunk for _, _, numbers in signal.matrices):
        raise damaged(origin, f"not all of its blocks have {count} channels of {per_chunk} samples")
    stored = np.empty((len(signal.matrices), per_chunk, count))
    for block, (_, _, numbers) in zip(stored, signal.matrices, strict=True):
        block[:] = np.frombuffer(numbers, "<f8").reshape(count, per_chunk).T
    return stored.reshape(-1, count)


def _gaps(starts: np.ndarray, ends: np.ndarray, per_chunk: int, origin: str) -> list[Gap]:
    lost = np.rint(starts[1:] - ends[:-1]).clip(max=1 << 53)
    if (lost < 0).any() or (ends <= starts).any():
        raise SessionkitError(
            f"{origin} has blocks of signal that overlap or go back in time, as after an epoching box. "
            "Write the continuous signal to a file, and read that."
        )
    return [
        Gap((i + 1) * per_chunk, int(lost[i]), "a break between blocks")
        for i in np.flatnonzero(lost).tolist()
    ]


def _sample_at(time: float, starts: np.ndarray, ends: np.ndarray, per_chunk: int) -> int:
    """One from inside a gap sits just before it, so that the gap spoils its trial."""
    chunk = max(0, int(np.searchsorted(starts, time + 0.5, side="right")) - 1)
    within = np.rint((time - starts[chunk]) / (ends[chunk] - starts[chunk]) * per_chunk)
    last = per_chunk - 1 if chunk + 1 < len(starts) else 1 << 53
    return chunk * per_chunk + int(np.clip(within, -(1 << 53), last))


def _units(streams: Mapping[int, OpenVibeStream], count: int) -> list[str]:
    """A signal does not give its units. A stream of their own may, as a code and a prefix for each channel."""
    described = [
        np.frombuffer(numbers, "<f8").reshape(count, 2).tolist()
        for stream in streams.values()
        if stream.header and stream.header.holds_units
        for _, _, numbers in stream.matrices[:1]
        if len(numbers) == 16 * count
    ]
    if len(described) != 1:
        return [""] * count
    return [
        _PREFIXES[prefix] + "V"
        if code == _VOLTS and prefix in _PREFIXES
        else f"code {code:g}"
        if code
        else ""
        for code, prefix in described[0]
    ]
