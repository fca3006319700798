"""A journal's bytes: numbered frames, each under its own checksum. docs/file-formats.md has the layout."""

import json
import math
import os
import struct
from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import BinaryIO, NamedTuple

import numpy as np
import xxhash

from sessionkit.storage.files import JOURNAL_MAGIC
from sessionkit.storage.schema import FORMAT_VERSION, Value, Values

_HEAD = struct.Struct("<4sBBQQI")
_CHECK = struct.Struct("<Q")
_LENGTH = struct.Struct("<I")
_SEARCH_BYTES = 1 << 16
_BLOCK_BYTES = 4096
"""After a power cut, the last block of a file may hold zeros in place of what was written."""


class Kind(IntEnum):
    HEADER = 1
    DECODER = 2
    SAMPLES = 3
    EVENT = 4
    DECISIONS = 5
    END = 6


class Frame(NamedTuple):
    version: int
    kind: int
    number: int
    samples_before: int
    payload: bytes
    end: int
    """The position after it in the file."""


def encode(kind: Kind, number: int, count: int, payload: bytes) -> bytes:
    # The head has a checksum of its own, so that a damaged length is never acted on.
    head = _HEAD.pack(JOURNAL_MAGIC, FORMAT_VERSION, kind, number, count, len(payload))
    return b"".join((head, _check(head), payload, _check(payload)))


def sound_frames(file: BinaryIO) -> Iterator[Frame]:
    """Every frame that is whole and unaltered. After damage it looks for the next."""
    position, size = 0, file.seek(0, os.SEEK_END)
    while True:
        file.seek(position)
        head, head_check = file.read(_HEAD.size), file.read(_CHECK.size)
        if len(head_check) < _CHECK.size:
            return
        if _check(head) != head_check:
            position = _next_magic(file, position + 1)
            continue
        _, version, kind, number, count, length = _HEAD.unpack(head)
        payload = file.read(min(length, size))
        if _check(payload) == file.read(_CHECK.size):
            position = file.tell()
            yield Frame(version, kind, number, count, payload, position)
        else:
            position = _next_magic(file, position + 1)


def damaged_bytes_after(file: BinaryIO, position: int) -> int:
    """How many bytes follow the last sound frame, unless they are one write that was torn off."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(position, size - _BLOCK_BYTES))
    last = file.read()
    written = size - position - (len(last) - len(last.rstrip(b"\0")))
    file.seek(position)
    head, head_check = file.read(_HEAD.size), file.read(_CHECK.size)
    if written < _HEAD.size + _CHECK.size:
        torn = JOURNAL_MAGIC.startswith(head[: min(written, len(JOURNAL_MAGIC))])
    else:
        torn = _check(head) == head_check and written < _HEAD.size + _HEAD.unpack(head)[-1] + 2 * _CHECK.size
    return 0 if torn else size - position


def pack_values(values: Mapping[str, Value]) -> bytes:
    """A length, a JSON index that holds the texts, and then the arrays' bytes."""
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    texts = {name: value for name, value in values.items() if name not in arrays}
    shapes = {name: [array.dtype.str, array.shape] for name, array in arrays.items()}
    index = json.dumps({"texts": texts, "arrays": shapes}).encode()
    return b"".join((_LENGTH.pack(len(index)), index, *(array.tobytes() for array in arrays.values())))


def unpack_values(payload: bytes) -> Values:
    position = _LENGTH.size + _LENGTH.unpack_from(payload)[0]
    index = json.loads(payload[_LENGTH.size : position])
    values: Values = index["texts"]
    for name, (dtype, shape) in index["arrays"].items():
        array = np.frombuffer(payload, dtype, math.prod(shape), position).reshape(shape)
        values[name], position = array, position + array.nbytes
    return values


def _check(data: bytes) -> bytes:
    return _CHECK.pack(xxhash.xxh3_64_intdigest(data))


def _next_magic(file: BinaryIO, position: int) -> int:
    while True:
        file.seek(position)
        window = file.read(_SEARCH_BYTES)
        found = window.find(JOURNAL_MAGIC)
        if found >= 0 or len(window) < _SEARCH_BYTES:
            return position + (found if found >= 0 else len(window))
        position += _SEARCH_BYTES - len(JOURNAL_MAGIC)
