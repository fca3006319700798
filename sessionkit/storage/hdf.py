"""What recordings and models share: versioned HDF5 in which every dataset is under a checksum.

Short datasets are read whole, and have one checksum each. Long ones (samples, stamps, outputs) are
written and read in pieces, and have one for every `CHECKED_ROWS` rows, which also says where damage lies.
"""

import json
import struct
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xxhash

from sessionkit.errors import SessionkitError, undone_on_error
from sessionkit.storage.guarded_file import GuardedFile, guarded_file
from sessionkit.storage.schema import FORMAT_VERSION, Value, Values
from sessionkit.storage.shapes import misfits
from sessionkit.storage.upgrades import upgraded

RECORDING, MODEL = "sessionkit-recording", "sessionkit-model"
MALFORMED = (LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError, struct.error)
"""What reading raises where a part is missing, or is not what belongs there."""
CHECKED_ROWS = 256
_CHUNK_BYTES = 1 << 18
_MAX_PADDED_TEXT_BYTES = 1 << 24
_TABLE, _PIECES = "checksums/whole", "checksums/pieces/"


class DamagedFileError(SessionkitError):
    def __init__(self, path: Path, what: str, has_sound_parts: bool = False) -> None:
        salvage = f", or save all that is sound: sessionkit recover {path}" if has_sound_parts else "."
        super().__init__(f"{path} is damaged or was altered: {what}. Use a backup copy{salvage}")
        self.what = what

    def __reduce__(self) -> tuple[type, tuple[str]]:
        """So that it crosses from a worker process."""
        return SessionkitError, (str(self),)


@dataclass(frozen=True)
class Damage:
    """A checksum that does not match, or a dataset whose bytes would be misread."""

    dataset: str
    rows: tuple[int, int] | None = None
    """The first and the last that it covers, in a long dataset."""
    fault: str = "does not match its checksum"

    def __str__(self) -> str:
        where = f", rows {self.rows[0]} to {self.rows[1]}," if self.rows else ""
        return f"/{self.dataset}{where} {self.fault}"


@contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    """Turns whatever h5py or a missing part raises, while `path` is read, into one clear error."""
    try:
        yield
    except PermissionError:
        raise
    except (OSError, *MALFORMED) as error:
        cause = "it is cut short" if "truncated" in str(error) else f"it cannot be read ({str(error)[:90]})"
        raise DamagedFileError(path, cause) from None


def as_json(value: Any) -> str:
    return json.dumps(value, default=lambda other: other.tolist() if hasattr(other, "tolist") else str(other))


def under(prefix: str, values: Mapping[str, Value]) -> Values:
    return {f"{prefix}/{name}": value for name, value in values.items()}


def inside(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {name[len(prefix) + 1 :]: value for name, value in values.items() if name.startswith(f"{prefix}/")}


class LongDataset:
    """A dataset that grows, holding at most one chunk in memory."""

    def __init__(
        self, file: h5py.File, disk: GuardedFile, name: str, row_shape: tuple[int, ...], dtype: np.dtype
    ) -> None:
        self._disk = disk
        row_bytes = dtype.itemsize * int(np.prod(row_shape))
        rows = CHECKED_ROWS * min(max(_CHUNK_BYTES // row_bytes // CHECKED_ROWS, 1), 8)
        self._dataset = file.create_dataset(
            name, (0, *row_shape), dtype, chunks=(rows, *row_shape), maxshape=(None, *row_shape)
        )
        self._chunk, self._filled = np.empty((rows, *row_shape), dtype), 0
        self.length, self.checksums = 0, bytearray()

    def append(self, rows: np.ndarray) -> None:
        while len(rows):
            take = min(len(rows), len(self._chunk) - self._filled)
            self._chunk[self._filled : self._filled + take] = rows[:take]
            self._filled, self.length, rows = self._filled + take, self.length + take, rows[take:]
            if self._filled == len(self._chunk):
                self.flush()

    def flush(self) -> None:
        """Write what waits. Only at the end may that be less than a chunk."""
        rows = self._chunk[: self._filled]
        self._dataset.resize(self.length, axis=0)
        self._dataset[self.length - len(rows) :] = rows
        self.checksums += _piece_checksums(rows).tobytes()
        self._filled = 0
        self._disk.check()


class Writer:
    def __init__(self, file: h5py.File, disk: GuardedFile, kind: str) -> None:
        self._disk = disk
        self._file, self._table, self._long = file, dict[str, str](), dict[str, LongDataset]()
        file.attrs["format"] = np.bytes_(kind)
        file.attrs["format_version"] = FORMAT_VERSION

    def write(self, values: Mapping[str, Value]) -> None:
        for name, value in values.items():
            self._table[name] = _checksum(value)
            self._file[name] = value if isinstance(value, np.ndarray) else _text_array(value)

    def long(self, name: str, row_shape: tuple[int, ...], dtype: np.dtype) -> LongDataset:
        self._long[name] = LongDataset(self._file, self._disk, name, row_shape, dtype)
        return self._long[name]

    def finish(self) -> None:
        for name, dataset in self._long.items():
            dataset.flush()
            self.write({_PIECES + name: np.frombuffer(dataset.checksums, "<u8")})
        self._file[_TABLE] = _text_array(as_json(self._table))


@contextmanager
def writing(path: Path, kind: str) -> Iterator[Writer]:
    # The 1.8 layout puts HDF5's own checksums on its object headers, and every MATLAB reads it.
    with guarded_file(path) as disk, h5py.File(disk, "w", libver=("v108", "v108"), rdcc_nbytes=0) as file:
        writer = Writer(file, disk, kind)
        yield writer
        writer.finish()


def open_file(path: Path, kind: str | None) -> tuple[h5py.File, str, int]:
    """The open file, which of the two formats it is, and its version. Both have been checked."""
    if not path.is_file():
        raise SessionkitError(f"There is no file {path}. See what there is: sessionkit list")
    with damage_reported(path):
        file = _opened(path)
        with undone_on_error(file.close):
            return file, *_checked_kind(path, file.attrs, kind)


def kind_of(path: Path) -> str:
    """`RECORDING` or `MODEL`."""
    file, kind, _ = open_file(path, None)
    file.close()
    return kind


def read_text(dataset: h5py.Dataset) -> Any:
    text = dataset.asstr("utf-8", "surrogatepass")[()]
    return text if isinstance(text, str) else text.tolist()


def content_id(file: h5py.File) -> str:
    """A hash of the file's checksums, and so of all that it holds."""
    return xxhash.xxh3_64_hexdigest(_encoded(read_text(file[_TABLE])))


class Reader:
    """An open recording or model. `damage` lists every mismatch that has been found so far."""

    def __init__(self, path: Path, kind: str | None) -> None:
        self.path = path
        self._file, self.kind, self._version = open_file(path, kind)
        self.damage: list[Damage] = []
        with undone_on_error(self.close), damage_reported(path):
            table = json.loads(read_text(self._file[_TABLE]))
            self._stored: Values = {}
            for name, checksum in table.items():
                self._read_short(name, checksum)
            self._pieces: dict[str, np.ndarray] = inside(_PIECES.rstrip("/"), self._stored)
            self.long = {name: self._dataset(name) for name in self._pieces}
            for name, dataset in self.long.items():
                if -(-len(dataset) // CHECKED_ROWS) != len(self._pieces[name]):
                    self.damage.append(Damage(name))
            self.damage += [Damage(name, fault=why) for name, why in misfits(self.sound_values | self.long)]

    @cached_property
    def values(self) -> dict[str, Any]:
        """The short datasets, as the current format version has them."""
        with damage_reported(self.path):
            return upgraded(self._stored, self._version)

    def content_id(self) -> str:
        return content_id(self._file)

    @property
    def sound_values(self) -> dict[str, Any]:
        """As `values`, without those that are damaged."""
        damaged = {damage.dataset for damage in self.damage}
        return upgraded({name: v for name, v in self._stored.items() if name not in damaged}, self._version)

    def _dataset(self, name: str) -> h5py.Dataset:
        if not isinstance(self._file.get(name, getlink=True), h5py.HardLink):
            raise DamagedFileError(self.path, f"/{name} is missing")
        dataset = self._file[name]
        if dataset.external or dataset.is_virtual or dataset.nbytes > 16 * self._file.id.get_filesize():
            raise DamagedFileError(self.path, f"/{name} claims more than the file holds")
        return dataset

    def _read_short(self, name: str, checksum: str) -> None:
        try:
            with damage_reported(self.path):
                dataset = self._dataset(name)
                value = read_text(dataset) if dataset.dtype.kind in "SO" else np.asarray(dataset[()])
        except DamagedFileError:
            self.damage.append(Damage(name, fault="cannot be read" if name in self._file else "is missing"))
            return
        self._stored[name] = value
        if _checksum(value) != checksum:
            self.damage.append(Damage(name))

    def rows(self, name: str, first: int, end: int) -> np.ndarray:
        """Checked rows of a long dataset. `first` is a multiple of `CHECKED_ROWS`; so is `end`, or past the last."""
        with damage_reported(self.path):
            rows = self.long[name][first:end]
        stored = self._pieces[name][first // CHECKED_ROWS :]
        for index, (found, expected) in enumerate(zip(_piece_checksums(rows).tolist(), stored, strict=False)):
            if found != int(expected):
                start = first + index * CHECKED_ROWS
                self.damage.append(Damage(name, (start, min(start + CHECKED_ROWS, first + len(rows)) - 1)))
        return rows

    def pieces(self, name: str, size: int = 1 << 20) -> Iterator[np.ndarray]:
        """All of a long dataset, about `size` bytes at a time."""
        dataset = self.long[name]
        chunk = 8 * CHECKED_ROWS
        step = chunk * max(1, size * len(dataset) // max(dataset.nbytes, 1) // chunk)
        for first in range(0, len(dataset), step):
            yield self.rows(name, first, first + step)

    def check(self, names: Iterable[str]) -> list[Damage]:
        """Read those of these long datasets that the file has. Returns all the damage found so far."""
        for name in filter(self.long.__contains__, names):
            deque(self.pieces(name), maxlen=0)
        return self.damage

    def require_sound(self) -> None:
        if self.damage:
            raise DamagedFileError(self.path, str(self.damage[0]), self.kind == RECORDING)

    def close(self) -> None:
        self._file.close()


def find_damage(path: Path) -> list[Damage]:
    """Read all of a recording or a model against its checksums."""
    with closing(Reader(path, None)) as reader:
        return reader.check(reader.long)


def _opened(path: Path) -> h5py.File:
    """Without HDF5's locks, which network drives lack and a sealed file does not need."""
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=0)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r", rdcc_nbytes=0)  # the user's own code has it open, with locks


def _checked_kind(path: Path, attributes: Mapping[str, Any], wanted: str | None) -> tuple[str, int]:
    kind = attributes.get("format", "")
    kind = kind.decode("ascii", "replace") if isinstance(kind, bytes) else str(kind)
    if kind not in (RECORDING, MODEL):
        raise SessionkitError(f"{path} is HDF5, but not a sessionkit recording or model. Check the path.")
    version = int(attributes["format_version"])
    if version > FORMAT_VERSION:
        raise SessionkitError(
            f"{path} has format version {version}, from a newer sessionkit; this one reads up to "
            f"{FORMAT_VERSION}. Upgrade sessionkit."
        )
    if wanted and kind != wanted:
        is_a, needed = (name.removeprefix("sessionkit-") for name in (kind, wanted))
        raise SessionkitError(
            f"{path} is a {is_a}, where a {needed} is needed. See what there is: sessionkit list"
        )
    return kind, version


def _piece_checksums(rows: np.ndarray) -> np.ndarray:
    starts = range(0, len(rows), CHECKED_ROWS)
    return np.array([xxhash.xxh3_64_intdigest(rows[i : i + CHECKED_ROWS].data) for i in starts], "<u8")


def _encoded(text: str) -> bytes:
    """HDF5 strings end at a NUL."""
    return text.replace("\0", "\ufffd").encode("utf-8", "surrogatepass")


def _checksum(value: Value) -> str:
    if isinstance(value, np.ndarray):
        return xxhash.xxh3_64_hexdigest(value.tobytes())
    return xxhash.xxh3_64_hexdigest(
        _encoded(value) if isinstance(value, str) else b"\0".join(map(_encoded, value))
    )


def _text_array(value: str | list[str]) -> np.ndarray:
    """Fixed-length strings where they fit, as HDF5 can hang on a damaged heap of variable-length ones."""
    texts = [_encoded(text) for text in ([value] if isinstance(value, str) else value)]
    width = max(map(len, [b" ", *texts]))
    fits = isinstance(value, str) or width * len(texts) <= _MAX_PADDED_TEXT_BYTES
    return np.array(
        texts[0] if isinstance(value, str) else texts, h5py.string_dtype("utf-8", width if fits else None)
    )
