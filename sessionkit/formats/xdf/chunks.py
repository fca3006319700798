"""Sorts out the sound chunks of an XDF file.

pyxdf trusts every length that it reads, and drops or misreads a chunk that a crash cut short. It only gets
to see what passed here.
"""

import io
import struct
from dataclasses import dataclass, field
from xml.etree import ElementTree

from sessionkit.channels import MAX_CHANNELS
from sessionkit.errors import warn
from sessionkit.formats.common.raw_file import decode_text
from sessionkit.formats.common.records import damaged

_HEADER, _SAMPLES, _OFFSET, _FOOTER = 2, 3, 4, 6
_DEEPEST = 100
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_VALUE_BYTES = {"string": 0, "int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8}


@dataclass(eq=False)
class XdfStream:
    id: int
    header: ElementTree.Element
    width: int
    rate_hz: float
    value_bytes: int
    """0 for text."""
    samples: int = 0
    finished: bool = False
    chunks: list[tuple[int, bytes, memoryview]] = field(default_factory=list)
    """Each as its tag, and its content in two parts."""

    def text(self, name: str) -> str:
        return (self.header.findtext(name) or "").strip()


def sound_streams(content: bytes, origin: str) -> list[XdfStream]:
    streams: dict[int, XdfStream] = {}
    position, spoiled, cut = 4, 0, False
    while position < len(content):
        began = position
        try:
            length, start = _varying(content, position)
            position = start + length
            if length < 2 or (position > len(content) and content.find(_BOUNDARY, start + 18) >= 0):
                raise ValueError("a chunk's length is wrong")
            cut = position > len(content)
            _take(memoryview(content)[start:position], streams, cut, origin)
        except (ValueError, KeyError, IndexError, struct.error):
            found = content.find(_BOUNDARY, began)
            cut, spoiled = found < 0, spoiled + (found >= 0)
            position = len(content) if cut else found + len(_BOUNDARY)
    if spoiled:
        warn(f"{origin} is damaged in {spoiled} places. What lies between them is read.")
    if cut or not all(stream.finished for stream in streams.values() if stream.samples):
        warn(f"{origin} was cut short or never finished. All the whole samples in it are read.")
    return list(streams.values())


def as_file(streams: list[XdfStream]) -> io.BytesIO:
    """An XDF file of these streams alone."""
    file = io.BytesIO()
    file.write(b"XDF:")
    for stream in streams:
        for tag, lead, rest in stream.chunks:
            file.write(struct.pack("<BQHI", 8, 6 + len(lead) + len(rest), tag, stream.id) + lead)
            file.write(rest)
    file.seek(0)
    return file


def _varying(content: bytes | memoryview, position: int) -> tuple[int, int]:
    """A number that follows its own length, and the position after it."""
    size = content[position]
    return struct.unpack_from({1: "<B", 4: "<I", 8: "<Q"}[size], content, position + 1)[
        0
    ], position + 1 + size


def _take(chunk: memoryview, streams: dict[int, XdfStream], cut: bool, origin: str) -> None:
    (tag,) = struct.unpack_from("<H", chunk)
    if tag not in (_HEADER, _SAMPLES, _OFFSET, _FOOTER):
        return
    (number,), body = struct.unpack_from("<I", chunk, 2), chunk[6:]
    if tag == _HEADER:
        if not cut and number not in streams:
            streams[number] = _stream(number, bytes(body), origin)
    elif number not in streams:
        return
    elif tag == _FOOTER:
        streams[number].finished = not cut
    elif tag == _OFFSET:
        if all(abs(value) < 1e12 for value in struct.unpack("<dd", body)):
            streams[number].chunks.append((tag, b"", body))
    else:
        stream = streams[number]
        claimed, start = _varying(body, 0)
        count, end = _whole_samples(body, start, claimed, stream)
        stream.samples += count
        stream.chunks += [(tag, struct.pack("<BQ", 8, count), body[start:end])] * (count > 0)
        if not cut and (count, end) != (claimed, len(body)):
            raise ValueError("a chunk holds other samples than it claims")


def _whole_samples(body: memoryview, start: int, claimed: int, stream: XdfStream) -> tuple[int, int]:
    """How many samples are really there, and where they end."""
    size = stream.width * stream.value_bytes
    if size and len(body) - start == claimed * (size + 9) and set(body[start :: size + 9]) == {8}:
        return claimed, len(body)
    count, end = 0, start
    try:
        while count < claimed:
            position = end + {0: 1, 8: 9}[body[end]] + size
            for _ in range(0 if size else stream.width):
                position = sum(_varying(body, position))
            if position > len(body):
                break
            count, end = count + 1, position
    except (KeyError, IndexError, struct.error):
        pass
    return count, end


def _stream(number: int, xml: bytes, origin: str) -> XdfStream:
    try:
        header = ElementTree.fromstring(decode_text(xml))
        width = int(header.findtext("channel_count", ""))
        rate_hz = float(header.findtext("nominal_srate", "").replace(",", "."))
        value_format = header.findtext("channel_format", "").strip()
        stream = XdfStream(number, header, width, rate_hz, _VALUE_BYTES[value_format])
    except (ElementTree.ParseError, ValueError, KeyError):
        raise damaged(origin, f"the description of stream {number} cannot be read") from None
    level = [header]
    for _ in range(_DEEPEST):
        level = [child for element in level for child in element]
    if level:
        raise damaged(origin, f"the description of stream {number} nests too deeply")
    if not 0 < width <= MAX_CHANNELS:
        raise damaged(origin, f"stream {number} claims {width} channels, where the limit is {MAX_CHANNELS}")
    if not (rate_hz == 0 or 1e-6 < rate_hz < 1e9):
        raise damaged(origin, f"stream {number} claims a rate of {rate_hz:g} Hz")
    plain = (
        f"<info><name>{number}</name><channel_count>{width}</channel_count><nominal_srate>{rate_hz!r}"
        f"</nominal_srate><channel_format>{value_format}</channel_format></info>"
    )
    stream.chunks.append((_HEADER, plain.encode(), memoryview(b"")))
    return stream
