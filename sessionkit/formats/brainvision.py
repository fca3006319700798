"""BrainVision's files. Their two text files are first put into the one spelling that MNE reads.

People edit them by hand, save them in any encoding, and rename the three files without changing the
names inside.
"""

import re
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory

import numpy as np

from sessionkit.channels import MAX_CHANNELS
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.raw_file import (
    FileFormat,
    RawFile,
    ReadOptions,
    beside,
    check_marker_count,
    no_samples,
)
from sessionkit.formats.common.records import damaged
from sessionkit.formats.common.through_mne import as_stored, quiet_mne, raw_file_of
from sessionkit.text_files import decoded

_VALUE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_SECTIONS = ("Common Infos", "Binary Infos", "ASCII Infos", "Channel Infos", "Marker Infos")
"""Without [Coordinates], because MNE makes a channel whose place is unknown no EEG."""
_CHOICES = {"DataFormat": ("BINARY", "ASCII"), "DataOrientation": ("MULTIPLEXED", "VECTORIZED")}
_MOST_TEXT_BYTES = 1 << 28

_Sections = dict[str, dict[str, str]]


def tidy_copy(header: Path, folder: Path) -> tuple[Path, Path, list[str]]:
    """Writes a header and a marker file into `folder`, which lead to the samples where they are.

    Also returns each channel's unit.
    """
    sections = _sections(header)
    common = sections.setdefault("Common Infos", {})
    data = _companion(header, common.get("datafile", ""), (".eeg", ".dat"))
    if data is None:
        name = PureWindowsPath(common.get("datafile", "")).name or "its .eeg file"
        raise SessionkitError(
            f"{header.name} needs {name}, which holds the samples. Put it in the same folder."
        )
    _check_size(sections, data, header.name)
    if common["dataformat"] == "ASCII":
        data = _as_binary(sections, data, folder / "tidy.eeg")
    units = _tidy_channels(sections, header.name)
    named = common.pop("markerfile", "")
    source = _companion(header, named, (".vmrk",))
    markers = folder / "tidy.vmrk"
    _write(markers, "Marker File,", {"Marker Infos": _markers(source) if source else {}})
    # MNE reads the header's own marker file in the system's encoding, and only for the date.
    plain = folder / "plain.vmrk"
    plain.write_bytes(markers.read_text("utf-8").encode("ascii", "replace"))
    if named and not source:
        warn(f"{PureWindowsPath(named).name} is missing, so {header.name} has no markers.")
    common |= {"codepage": "UTF-8", "datafile": str(data.resolve()), "markerfile": plain.name}
    _write(folder / "tidy.vhdr", "Header File", sections)
    return folder / "tidy.vhdr", markers, units


def _text(path: Path) -> str:
    if path.stat().st_size > _MOST_TEXT_BYTES:
        raise damaged(path.name, "it is far too long for a BrainVision text file")
    return decoded(path.read_bytes())[0]


def _sections(path: Path) -> _Sections:
    """Keys are in lower case. The free text of [Comment] is left out."""
    known = {name.casefold(): name for name in _SECTIONS}
    sections: _Sections = {}
    current: dict[str, str] = {}
    for line in map(str.strip, re.split(r"[\r\n]+", _text(path).replace("\xa0", " "))):
        if found := re.fullmatch(r"\[([^\]]*)\]\s*(;.*)?", line):
            name = known.get(found[1].strip().casefold())
            current = sections.setdefault(name, {}) if name else {}
        elif "=" in line and not line.startswith((";", "#")):
            key, _, value = line.partition("=")
            key, value = key.strip().casefold(), re.sub(r'^"(.*)"$', r"\1", value.strip())
            # Marker files that were joined by hand repeat their numbers.
            current[f"{key}-{len(current)}" if key in current and key.startswith("mk") else key] = value
    return sections


def _companion(header: Path, named: str, suffixes: tuple[str, ...]) -> Path | None:
    """A file of the header's own name comes first. Only its folder is searched, whatever path it gives."""
    given = PureWindowsPath(named.replace("$b", header.stem))
    names = [header.stem + given.suffix, given.name, *(header.stem + suffix for suffix in suffixes)]
    files = [file for name in names if (file := beside(header, name)) and file.is_file()]
    if len(files) > 1 and files[0] != files[1] == beside(header, given.name):
        warn(f"{header.name} names {given.name}, but seems renamed: {files[0].name} is read instead.")
    return next(iter(files), None)


def _check_size(sections: _Sections, data: Path, origin: str) -> None:
    common = sections["Common Infos"]
    for name, (usual, other) in _CHOICES.items():
        value = common[name.casefold()] = common.get(name.casefold(), "").upper()
        if value not in (usual, other):
            raise damaged(origin, f"it gives {value!r} as {name}, where {usual} or {other} belongs")
    claimed = common.get("numberofchannels", "")
    if not (re.fullmatch(r"[0-9]{1,9}", claimed) and 0 < int(claimed) <= MAX_CHANNELS):
        raise damaged(origin, f"it gives {claimed!r} as NumberOfChannels, where the limit is {MAX_CHANNELS}")
    if "samplinginterval" in common:
        common["samplinginterval"] = common["samplinginterval"].replace(",", ".")
    size = data.stat().st_size
    if not size:
        raise no_samples(origin)
    binary = sections.get("Binary Infos", {})
    if binary.get("usebigendianorder", "").upper() == "YES":
        raise SessionkitError(f"{origin} has big-endian samples. Export it again in little-endian order.")
    if "binaryformat" in binary:
        binary["binaryformat"] = binary["binaryformat"].upper()
    if (
        width := _VALUE_BYTES.get(binary.get("binaryformat", ""), 0)
        * int(claimed)
        * (common["dataformat"] == "BINARY")
    ):
        points = common.pop("datapoints", "")
        if size % width or (re.fullmatch(r"[0-9]{1,18}", points) and int(points) > size // width):
            if common["dataorientation"] == "VECTORIZED":
                raise damaged(data.name, "it is cut short, and holds one channel after another")
            warn(f"{data.name} was cut short. All the whole samples in it are read.")


def _as_binary(sections: _Sections, data: Path, target: Path) -> Path:
    """Writes samples that are stored as text to `target`, and makes the header say so."""
    common, settings = sections["Common Infos"], sections.pop("ASCII Infos", {})
    lines_before, columns_before = (
        int(text) if re.fullmatch(r"[0-9]{1,6}", text := settings.get(key, "")) else 0
        for key in ("skiplines", "skipcolumns")
    )
    numbered = enumerate(re.split(r"\r*\n|\r", _text(data)))
    filled = [(index, line) for index, line in numbered if line.strip(" \t;,\x1a")]
    # A blank line counts among those to skip, but one that an editor added must not bring a heading into the data.
    skipped = sum(
        index < lines_before or not re.search(r"(^|[\s;,])[-+]?[\d.,]+([eE][-+]?\d+)?[\s;,]*$", line)
        for index, line in filled[:lines_before]
    )
    lines = [line for _, line in filled[skipped:]]
    by_channel, count = common["dataorientation"] == "VECTORIZED", int(common["numberofchannels"])
    rows = []
    for number, line in enumerate(lines, 1 + lines_before):
        is_decimal = settings.get("decimalsymbol") == "," or (
            "." not in line and bool(re.search(r"\d[\s;]+[-+]?\d", line))
        )
        *names, rest = line.split("\t", columns_before)  # A name may have a space in it.
        cells = (
            rest.replace(",", "." if is_decimal else " ")
            .replace(";", " ")
            .split()[columns_before - len(names) :]
        )
        try:
            rows.append(np.array(cells, np.float64))
        except ValueError as error:
            raise damaged(data.name, f"its row {number} is not all numbers ({str(error)[-60:]})") from None
    if not by_channel and len(rows) > 1 and len(rows[-1]) < count:
        warn(f"{data.name} was cut short. All the whole samples in it are read.")
        rows.pop()
    if len({len(row) for row in rows}) != 1 or (len(rows) if by_channel else len(rows[0])) != count:
        raise damaged(
            data.name, f"its rows are not the {count} channels that the header names, all of one length"
        )
    target.write_bytes(np.ascontiguousarray(np.transpose(rows) if by_channel else rows, "<f4").data)
    common |= {"dataformat": "BINARY", "dataorientation": "MULTIPLEXED"}
    common.pop("datapoints", None)
    sections["Binary Infos"] = {"binaryformat": "IEEE_FLOAT_32"}
    return target


def _tidy_channels(sections: _Sections, origin: str) -> list[str]:
    """Returns each channel's unit, and tells MNE that all are µV. It knows a unit in one spelling only."""
    channels, units = sections.get("Channel Infos", {}), {}
    for key, value in channels.items():
        parts = [*(part.strip() for part in value.split(",")), "", "", ""]
        if parts[2].lstrip("-").isdigit() and parts[3].isdigit():
            raise damaged(
                origin, f"the resolution in {key}={value} has a decimal comma, where a point belongs"
            )
        units[key], channels[key] = parts[3], ",".join([*parts[:3], "µV"])
    return [
        units.get(f"ch{index + 1}") or "µV"
        for index in range(int(sections["Common Infos"]["numberofchannels"]))
    ]


def _markers(path: Path) -> dict[str, str]:
    sections = _sections(path)
    if "Marker Infos" not in sections:
        warn(f"{path.name} has no [Marker Infos], so there are no markers.")
    markers: dict[str, str] = {}
    check_marker_count(len(sections.get("Marker Infos", {})), path.name)
    for key, value in sections.get("Marker Infos", {}).items():
        parts = [part.strip() for part in value.split(",")]
        if len(parts) > 2 and re.fullmatch(r"[0-9]{1,15}", parts[2]):
            markers[f"Mk{len(markers) + 1}"] = ",".join(parts + ["1"] * (4 - len(parts)))
        else:
            warn(f"{path.name}: {key}={value[:60]} has no position, and is left out.")
    return markers


def _write(path: Path, title: str, sections: _Sections) -> None:
    lines = [f"Brain Vision Data Exchange {title} Version 1.0"]
    for name, section in sections.items():
        lines += [f"[{name}]", *(f"{key}={value}" for key, value in section.items())]
    path.write_text("\n".join([*lines, ""]), encoding="utf-8", errors="replace", newline="\n")


def read_brainvision(path: Path, options: ReadOptions) -> RawFile:
    with TemporaryDirectory() as folder:
        header, markers, units = tidy_copy(path, Path(folder))
        with quiet_mne(path, "BrainVision") as mne:
            raw = mne.io.read_raw_brainvision(header)
            # Read again, because a Raw drops the markers that lie past its end.
            notes = mne.read_annotations(markers, raw.info["sfreq"])
            return as_stored(raw_file_of("BrainVision", raw, notes, path.name), units, [None] * len(units))


FORMAT = FileFormat("BrainVision (.vhdr)", (".vhdr",), read_brainvision, companions=(".eeg", ".vmrk", ".dat"))
