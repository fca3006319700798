"""Writes GDF 2.20, the last version that MNE reads right."""

import json
import math
import struct
from collections.abc import Mapping
from datetime import UTC
from fractions import Fraction
from pathlib import Path

import numpy as np

from sessionkit.channels import MICROVOLT
from sessionkit.errors import SessionkitError
from sessionkit.formats.common.codes import FREE_IN_GDF, NEW_SEGMENT, Meaning, assign_codes
from sessionkit.formats.common.header_text import ascii_text, channel_labels
from sessionkit.formats.common.raw_file import SIGNATURE
from sessionkit.formats.gdf import layout as gdf
from sessionkit.recording import Recording
from sessionkit.times import start_time

_MOST_EVENTS = 2**24 - 1
_MOST_TICKS = 2**32 - 1
_TYPE_CODES = {name: code for code, name in gdf.TYPES.items()}
_UNIT_CODES = {
    "" if name == "-" else name: code for code, name in gdf.UNITS.items() if name in (MICROVOLT, "-")
}
"""Any other unit is only given as text, under the code for an unknown one."""


def write_gdf(recording: Recording, path: Path) -> None:
    """The samples bit for bit, one to a record so that none is added, and the codes in a file beside it."""
    type_ = "f4" if recording.samples.dtype == np.float32 else "f8"
    codes = assign_codes(recording.markers, recording.about.protocol.get("codes", {}), FREE_IN_GDF)
    with path.open("wb") as file:
        file.write(_fixed_header(recording) + _channel_header(recording, type_))
        file.write(np.ascontiguousarray(recording.samples, f"<{type_}").data)
        file.write(_event_table(recording, codes))
    layout = recording.layout
    listed = {
        "events": [
            {"code": code, "label": label, "cue": cue}
            for (label, cue), code in sorted(codes.items(), key=lambda item: item[1])
        ],
        "channels": [
            {"name": name, "unit": unit} for name, unit in zip(layout.names, layout.units, strict=True)
        ],
    }
    text = json.dumps(listed, indent=1, ensure_ascii=False)
    gdf.codes_path(path).write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def _fixed_header(recording: Recording) -> bytes:
    header = np.zeros((), gdf.FIXED_HEADER)
    header["version"] = b"GDF 2.20"
    header["patient"] = (ascii_text(recording.about.pilot, 60).replace(" ", "_") or "X") + " X"
    header["recording"] = SIGNATURE
    if start := start_time(recording.about.started):
        days = start.replace(tzinfo=start.tzinfo or UTC).timestamp() / 86400 + gdf.DAYS_BEFORE_1970
        header["start"] = round(days * 2**32)
    header["blocks"] = len(recording.channels) + 1
    header["records"] = len(recording.samples)
    rate = Fraction(recording.rate).limit_denominator(_MOST_TICKS // math.ceil(recording.rate))
    header["duration"] = rate.denominator, rate.numerator
    header["channels"] = len(recording.channels)
    return header.tobytes()


def _channel_header(recording: Recording, type_: str) -> bytes:
    layout, samples = recording.layout, recording.samples
    # BioSig turns a sample at or past its channel's limits into NaN.
    extremes = np.fmax(np.fmax.reduce(samples, axis=0), -np.fmin.reduce(samples, axis=0)).astype(float)
    limits = 2 * np.clip(np.nan_to_num(extremes), 5e5, 1e300).round()
    channels = []
    for label, kind, unit, limit in zip(
        channel_labels(layout.names), layout.kinds, layout.units, limits, strict=True
    ):
        low, high, unknown = struct.pack("<d", -limit), struct.pack("<d", limit), struct.pack("<f", math.nan)
        channels.append(
            {
                "label": label.encode(),
                "transducer": kind.upper().encode(),
                "unit": ascii_text(unit, 6).encode(),
                "unit code": struct.pack("<H", _UNIT_CODES.get(unit, 0)),
                **dict.fromkeys(("physical minimum", "digital minimum"), low),
                **dict.fromkeys(("physical maximum", "digital maximum"), high),
                **dict.fromkeys(("low-pass", "high-pass", "notch", "impedance"), unknown),
                "samples per record": struct.pack("<I", 1),
                "type": struct.pack("<I", _TYPE_CODES[type_]),
            }
        )
    fields = gdf.CHANNEL_FIELDS.items()
    return b"".join(
        channel.get(name, b"").ljust(width, b"\0") for name, width in fields for channel in channels
    )


def _event_table(recording: Recording, codes: Mapping[Meaning, int]) -> bytes:
    """A gap is a new segment, whose duration is the number of samples lost."""
    rows = [(gap.sample + 1, NEW_SEGMENT, gap.missing) for gap in recording.gaps]
    rows += [(m.sample + 1, codes[m.label, m.cue], m.duration) for m in recording.markers]
    if len(rows) > _MOST_EVENTS:
        raise SessionkitError(f"GDF holds at most {_MOST_EVENTS} events, not {len(rows)}. Export to FIF.")
    rows.sort(key=lambda row: row[0])
    positions, numbers, durations = np.array(rows, np.int64).reshape(-1, 3).clip(0, _MOST_TICKS).T
    head = b"\3" + len(rows).to_bytes(3, "little") + struct.pack("<f", recording.rate)
    columns = (
        positions.astype("<u4"),
        numbers.astype("<u2"),
        np.zeros(len(rows), "<u2"),
        durations.astype("<u4"),
    )
    return head + b"".join(column.tobytes() for column in columns)
