"""The streams of an .ov file. It is EBML: each node is an id, a size, and a value or further nodes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum

from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.raw_file import decode_text
from sessionkit.formats.common.records import damaged

TICKS_PER_S = 2**32


class Node(IntEnum):
    FILE_HEADER = 0xF59505AB_3684C8D8
    COMPRESSION = 0x40358769_166380D1
    CHUNK = 0x2E60AD18_87A29BDF
    STREAM = 0x30A56D8A_B9C12238
    START = 0x093E6A0A_C5A9467B
    END = 0x8B5CCCD9_C5024F29
    CONTENT = 0x8D4B0BE8_7051265C
    HEADER = 0x002B395F_108ADFAE
    SIGNAL_HEADER = 0x007855DE_3748D375
    RATE = 0x00141C43_0C37006B
    UNITS_HEADER = 0x17400C76_16CF14C8
    MATRIX_HEADER = 0x0072F560_7ED2CBED
    DIMENSION = 0x0000E3C0_3A7D5141
    SIZE = 0x001302F7_36D8438A
    LABEL = 0x00153E40_190227E0
    BUFFER = 0x00CF2101_02375310
    MATRIX = 0x00120663_08FBC165
    NUMBERS = 0x00B18C10_427D098C
    STIMULATIONS = 0x006DEABE_7FC05A20
    STIMULATION = 0x0016EAC6_29FBCAA1
    CODE = 0x006FA5DB_4BAC31E9
    DATE = 0x00B866D8_14DA5374
    DURATION = 0x14EE055F_87FBCC9C


@dataclass(frozen=True)
class MatrixHeader:
    shape: tuple[int, ...]
    labels: tuple[str, ...]
    """Of the first dimension, which is the channels."""
    rate_hz: int | None
    """Only a signal has one."""
    holds_units: bool


@dataclass
class OpenVibeStream:
    """Times are in ticks."""

    header: MatrixHeader | None = None
    matrices: list[tuple[int, int, memoryview]] = field(default_factory=list)
    """The start, the end and the numbers of each."""
    stimulations: list[tuple[int, int, int]] = field(default_factory=list)
    """The date, the code and the duration of each."""


class _BrokenNodeError(Exception):
    pass


def read_streams(content: memoryview, origin: str) -> dict[int, OpenVibeStream]:
    """By their numbers from 1, as the inputs of the box that wrote them have."""
    streams: dict[int, OpenVibeStream] = {}
    try:
        for node, body in _nodes(content):
            if node == Node.CHUNK:
                _add_chunk(dict(_nodes(body)), streams, origin)
            elif node == Node.FILE_HEADER and streams:
                raise damaged(origin, "a second recording begins inside it")
            elif node == Node.FILE_HEADER and _integer(body, Node.COMPRESSION):
                raise SessionkitError(f"{origin} is compressed. Write it again without compression.")
    except _BrokenNodeError:
        warn(f"{origin} was cut short or is damaged. All that comes before that place is read.")
    return dict(sorted(streams.items()))


def _add_chunk(chunk: dict[int, memoryview], streams: dict[int, OpenVibeStream], origin: str) -> None:
    if not chunk.keys() >= {Node.STREAM, Node.START, Node.END, Node.CONTENT}:
        raise _BrokenNodeError
    stream = streams.setdefault(_number(chunk[Node.STREAM]) + 1, OpenVibeStream())
    for node, body in _nodes(chunk[Node.CONTENT]):
        if node == Node.HEADER:
            header = _header(body)
            if stream.matrices and header != stream.header:
                raise damaged(origin, "its channels or its rate change on the way")
            stream.header = header
        elif node == Node.BUFFER:
            start, end = _number(chunk[Node.START]), _number(chunk[Node.END])
            stream.matrices += [(start, end, numbers) for numbers in _all(body, Node.MATRIX, Node.NUMBERS)]
            stream.stimulations += [
                (_integer(own, Node.DATE), _integer(own, Node.CODE), _integer(own, Node.DURATION))
                for own in _all(body, Node.STIMULATIONS, Node.STIMULATION)
            ]


def _header(body: memoryview) -> MatrixHeader:
    dimensions = _all(body, Node.MATRIX_HEADER, Node.DIMENSION)
    return MatrixHeader(
        tuple(_integer(dimension, Node.SIZE) for dimension in dimensions),
        tuple(decode_text(bytes(label)) for first in dimensions[:1] for label in _all(first, Node.LABEL)),
        next(map(_number, _all(body, Node.SIGNAL_HEADER, Node.RATE)), None),
        bool(_all(body, Node.UNITS_HEADER)),
    )


def _all(body: memoryview, *way: Node) -> list[memoryview]:
    """The nodes that are reached through these ids, one inside the other."""
    found = [body]
    for wanted in way:
        found = [inner for outer in found for node, inner in _nodes(outer) if node == wanted]
    return found


def _integer(body: memoryview, node: Node) -> int:
    return next(map(_number, _all(body, node)), 0)


def _number(value: memoryview) -> int:
    if len(value) > 8:
        raise _BrokenNodeError
    return int.from_bytes(value, "big")


def _nodes(content: memoryview) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(content):
        node, position = _coded_number(content, position)
        size, position = _coded_number(content, position)
        if position + size > len(content):
            raise _BrokenNodeError
        yield node, content[position : position + size]
        position += size


def _coded_number(content: memoryview, position: int) -> tuple[int, int]:
    """The number, and where it ends. It begins with a zero bit for each further byte, and then a one."""
    length = (
        17 - int.from_bytes(content[position : position + 2].tobytes().ljust(2, b"\0"), "big").bit_length()
    )
    if length > 10 or position + length > len(content):
        raise _BrokenNodeError
    return int.from_bytes(content[position : position + length], "big") - (1 << 7 * length), position + length
