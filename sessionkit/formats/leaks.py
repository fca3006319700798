"""Searches a finished anonymous export for the private words that it must not hold."""

import html
import json
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from sessionkit.channels import KINDS, describe
from sessionkit.entries import Gap, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.staging import staging_folder
from sessionkit.formats.gdf import layout as gdf
from sessionkit.formats.private_words import PrivateWords
from sessionkit.recording import About, Recording
from sessionkit.storage.hdf import Reader
from sessionkit.text_files import decoded

_FIF_STRING, _FIF_CHANNEL = 10, 30
_HASH = re.compile(r"\b(?:[0-9a-f]{16}){1,2}\b|sub-[0-9a-f]{6}(?![^\W_])")
"""A fingerprint or a subject's code, whose digits can spell a name such as Ed."""


def check_name(name: str, path: Path, private: PrivateWords) -> None:
    """For the name that the user chose for the export at `path`."""
    if found := private.found_in(name):
        raise SessionkitError(
            f"The name of {path} holds {found[0]!r}, which --anonymize must leave out. Choose another name."
        )


def check_files(folder: Path, private: PrivateWords, write: Callable[[Recording, Path], None]) -> None:
    """Refuses the export that `write` made in `folder`, if a private word is left.

    A word that the format puts into every export tells nothing. An export of nobody's run shows which those are.
    """
    if not (found := _search(folder, private)):
        return
    with staging_folder(folder) as blank:
        write(_nobodys_run(), blank)
        stock = _search(blank, private)
    # Both exports have the same file names, so a word in a name is never excused.
    if left := [(path, word) for path, word, in_name in found if in_name or (path, word, False) not in stock]:
        path, word = left[0]
        raise SessionkitError(
            f"{path.name} would still hold {word!r}, which --anonymize must leave out, so the run was not written. "
            "Rename that marker with --label or that channel with --channels, or export to another format."
        )


def warn_of_kept(path: Path, private: PrivateWords) -> None:
    """For a file that holds what people typed, which an export never changes."""
    if path.is_file() and (found := _words_in(_text_of(path), private)):
        warn(f"{path.name} holds {found[0]!r}. If that tells who the pilot is, remove it before you share.")


def _search(folder: Path, private: PrivateWords) -> list[tuple[Path, str, bool]]:
    """Each file, a private word in it, and whether that is in its name."""
    found = []
    for path in sorted(each for each in folder.rglob("*") if each.is_file()):
        place = path.relative_to(folder)
        name = re.sub(
            r"\.(gdf|edf|bdf|fif|h5|json|tsv|vhdr|vmrk|eeg)\b|\bses-|README",
            " ",
            place.as_posix(),
            flags=re.I,
        )
        found += [(place, word, True) for word in _words_in(name, private)]
        found += [(place, word, False) for word in _words_in(_text_of(path), private)]
    return found


def _words_in(text: str, private: PrivateWords) -> list[str]:
    return private.found_in(_HASH.sub("\n", text))


def _nobodys_run() -> Recording:
    layout = describe(100, [f"Ch{number}" for number in range(len(KINDS))], KINDS)
    events = (Marker(1, "1"), Gap(2, 1))
    return Recording(np.zeros((100, len(KINDS)), "f4"), layout, events, About(simulated=True))


def _text_of(path: Path) -> str:
    """All text in a file. Its samples are left out, since some of their bytes spell any short name."""
    suffix = path.suffix.casefold()
    if suffix == ".eeg":
        return ""
    if suffix == ".h5":
        return "\n".join(_h5_texts(path))
    if reader := {".gdf": _gdf_texts, ".edf": _edf_texts, ".bdf": _edf_texts, ".fif": _fif_texts}.get(suffix):
        return html.unescape("\n".join(decoded(b" " * 2 + piece)[0] for piece in reader(path)))
    text = decoded(path.read_bytes())[0]
    return json.dumps(json.loads(text), ensure_ascii=False) if suffix == ".json" else text


def _h5_texts(path: Path) -> Iterator[str]:
    """Without the keys of its JSON, which are our own words but for classes and channels."""

    def texts(value: object) -> Iterator[str]:
        if isinstance(value, str):
            yield value
        elif isinstance(value, dict | list):
            for each in value.values() if isinstance(value, dict) else value:
                yield from texts(each)

    with closing(Reader(path, None)) as reader:
        for value in reader.values.values():
            yield from texts(json.loads(value) if isinstance(value, str) and value.startswith("{") else value)


def _gdf_texts(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        header = np.frombuffer(file.read(gdf.FIXED_HEADER.itemsize), gdf.FIXED_HEADER)[0]
        yield from (header["patient"], header["recording"])
        for field, width in gdf.CHANNEL_FIELDS.items():
            cells = [file.read(width) for _ in range(header["channels"])]
            yield from cells if field in ("label", "transducer", "unit", "filter text") else ()


def _edf_texts(path: Path) -> Iterator[bytes]:
    """The header, and the annotations, which are the last signal of each record."""
    with path.open("rb") as file:
        header = file.read(256)
        count, width = int(header[252:]), 3 if header[0] == 255 else 2
        yield header[8:168]
        yield from [file.read(size) for size in (16, 80, 8, 8, 8, 8, 8, 80) for _ in range(count)]
        sizes = [width * int(file.read(8)) for _ in range(count)]
        file.seek(256 * (count + 1))
        for _ in range(int(header[236:244])):
            file.seek(sum(sizes[:-1]), 1)
            yield file.read(sizes[-1]).rstrip(b"\0")


def _fif_texts(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while len(tag := file.read(16)) == 16:
            _, kind, size, _ = struct.unpack(">iIIi", tag)
            if kind in (_FIF_STRING, _FIF_CHANNEL):
                yield file.read(size)[-16 if kind == _FIF_CHANNEL else 0 :]
            else:
                file.seek(size, 1)
