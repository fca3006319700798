"""The bytes of TOBI Interface A 1.0: control messages, the meta info and data packets of version 3."""

import struct
from dataclasses import dataclass
from typing import BinaryIO
from xml.etree import ElementTree

import numpy as np

from sessionkit.channels import MAX_CHANNELS, MAX_RATE_HZ

FLAGS = {
    "eeg": 0x1, "emg": 0x2, "eog": 0x4, "ecg": 0x8, "hr": 0x10, "bp": 0x20, "button": 0x40, "axis": 0x80,
    "sensor": 0x100, "nirs": 0x200, "fmri": 0x400, "keycode": 0x800, "mouse-button": 0x1000,
    "user1": 0x10000, "user2": 0x20000, "user3": 0x40000, "user4": 0x80000,
    "undefined": 0x100000, "event": 0x200000,
}  # fmt: skip
_OTHER_NAMES = {"buttons": "button", "joystick": "axis", "sensors": "sensor", "mouse": "keycode"}
_APERIODIC = ("button", "axis", "keycode", "mouse-button", "event")
_VERSION_LINE = b"TiA 1.0"
_HEADER = struct.Struct("<BIIQQQ")
_LONGEST_LINE = 1024
_LARGEST = 1 << 24
_MOST_SIGNALS, _LEAST_RATE_HZ = 64, 1e-3


class WireError(ValueError):
    """The bytes are not TiA."""


@dataclass(frozen=True)
class Reply:
    command: str
    parameter: str
    body: bytes


@dataclass(frozen=True)
class TiaSignal:
    type: str
    rate_hz: float
    block: int
    labels: tuple[str, ...]

    @property
    def flag(self) -> int:
        return FLAGS.get(self.type, 0)

    @property
    def periodic(self) -> bool:
        return bool(self.flag and self.rate_hz and self.block) and self.type not in _APERIODIC


@dataclass(frozen=True)
class MetaInfo:
    signals: tuple[TiaSignal, ...]
    """In the order of packets."""
    packets_per_s: float


@dataclass(frozen=True)
class Packet:
    id: int
    signals: dict[int, np.ndarray]
    """Samples × channels by flag."""


def request(command: str) -> bytes:
    return b"%s\n%s\n\n" % (_VERSION_LINE, command.encode())


def read_reply(stream: BinaryIO) -> Reply:
    if (version := _line(stream)) != _VERSION_LINE.decode():
        raise WireError(f"it answered {version[:40]!r} and not 'TiA 1.0'")
    command, _, parameter = _line(stream).partition(":")
    length = 0
    if header := _line(stream):
        key, _, value = (part.strip() for part in header.partition(":"))
        if key != "Content-Length" or not value.isdecimal() or int(value) > _LARGEST or _line(stream):
            raise WireError(f"its answer has the header {header[:40]!r}")
        length = int(value)
    if len(body := stream.read(length)) < length:
        raise WireError("it closed the connection")
    return Reply(command.strip(), parameter.strip(), body)


def _line(stream: BinaryIO) -> str:
    line = stream.readline(_LONGEST_LINE)
    if not line:
        raise WireError("it closed the connection")
    return line.decode(errors="replace").strip()


def parse_meta_info(body: bytes) -> MetaInfo:
    if b"<!DOCTYPE" in body:
        raise WireError("its meta info has a document type")
    try:
        root = ElementTree.fromstring(body.strip(b"\0 \r\n").decode(errors="replace"))
        if len(root.findall("signal")) > _MOST_SIGNALS:
            raise ValueError(f"more than {_MOST_SIGNALS} signals")
        signals = sorted(map(_signal, root.findall("signal")), key=lambda signal: signal.flag)
        master = root.find("masterSignal")
        paces = [_pace(master)] if master is not None else []
    except (ElementTree.ParseError, ValueError) as error:
        raise WireError(f"its meta info cannot be read ({error})") from None
    paces = [pace for pace in paces if all(pace)] or [(s.rate_hz, s.block) for s in signals if s.periodic]
    if not any(signal.periodic for signal in signals):
        raise WireError("it offers no regularly sampled signal")
    return MetaInfo(tuple(signals), max(rate_hz / block for rate_hz, block in paces))


def _pace(element: ElementTree.Element) -> tuple[float, int]:
    rate_hz = float(element.get("samplingRate") or element.get("sampleRate") or 0)
    block = int(element.get("blockSize") or 0)
    if not ((rate_hz == 0 or _LEAST_RATE_HZ <= rate_hz <= MAX_RATE_HZ) and 0 <= block <= 0xFFFF):
        raise ValueError(f"{rate_hz:g} Hz in blocks of {block}")
    return rate_hz, block


def _signal(element: ElementTree.Element) -> TiaSignal:
    name = element.get("type", "").strip().casefold().replace("_", "")
    width = int(element.get("numChannels") or len(element.findall("channel")))
    if not 0 <= width <= MAX_CHANNELS:
        raise ValueError(f"{width} channels")
    labels = {int(channel.get("nr", 0)): channel.get("label", "") for channel in element.findall("channel")}
    rate_hz, block = _pace(element)
    names = tuple(labels.get(number + 1, "") for number in range(width))
    return TiaSignal(_OTHER_NAMES.get(name, name), rate_hz if width else 0, block, names)


def split_packets(buffer: bytearray) -> list[bytes]:
    """Takes the whole packets off the front of what a TCP connection has delivered."""
    packets: list[bytes] = []
    while len(buffer) >= 5:
        version, size = struct.unpack_from("<BI", buffer)
        if version != 3 or not _HEADER.size <= size <= _LARGEST:
            if packets:
                break  # The sound ones first; the next call meets the fault again.
            raise WireError(f"it sent a packet of version {version} and {size} bytes")
        if len(buffer) < size:
            break
        packets.append(bytes(buffer[:size]))
        del buffer[:size]
    return packets


def parse_packet(data: bytes) -> Packet:
    if len(data) < _HEADER.size:
        raise WireError(f"it sent a packet of only {len(data)} bytes")
    version, size, flags, number, _, _ = _HEADER.unpack_from(data)
    present = [1 << bit for bit in range(flags.bit_length()) if flags >> bit & 1]
    at = _HEADER.size + 4 * len(present)
    if version != 3 or size != len(data) or size < at:
        raise WireError(f"it sent a packet of version {version} that claims {size} of its {len(data)} bytes")
    counts = struct.unpack_from(f"<{2 * len(present)}H", data, _HEADER.size)
    shapes = list(zip(counts[: len(present)], counts[len(present) :], strict=True))
    if size != at + 4 * sum(channels * samples for channels, samples in shapes):
        raise WireError("it sent a packet whose signals do not add up to its size")
    signals = {}
    for flag, (channels, samples) in zip(present, shapes, strict=True):
        signals[flag] = np.frombuffer(data, "<f4", channels * samples, at).reshape(channels, samples).T
        at += 4 * channels * samples
    return Packet(number, signals)
