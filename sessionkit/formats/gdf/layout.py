"""Where things are in a GDF file, for the reader and the writer alike."""

from pathlib import Path

import numpy as np

END_FLAG = 0x8000
TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "i8", 8: "u8",
    16: "f4", 17: "f8", 279: "i3", 535: "u3",
}  # fmt: skip
UNITS = {4256: "V", 4274: "mV", 4275: "µV", 4276: "nV", 512: "-"}
DAYS_BEFORE_1970 = 719529


FIXED_HEADER = np.dtype(
    [
        ("version", "S8"),
        ("patient", "S66"),
        ("unused", "V14"),
        ("recording", "S64"),
        ("location", "V16"),
        ("start", "<u8"),
        ("birthday", "<u8"),
        ("blocks", "<u2"),
        ("equipment", "V50"),
        ("records", "<i8"),
        ("duration", "<u4", 2),
        ("channels", "<u2"),
        ("reserved", "V2"),
    ]
)
"""Of version 2.20. Version 1 differs in start, length and channel count, and 2.21 in the duration."""

CHANNEL_FIELDS = {
    "label": 16, "transducer": 80, "unit": 6, "unit code": 2, "physical minimum": 8, "physical maximum": 8,
    "digital minimum": 8, "digital maximum": 8, "filter text": 68, "low-pass": 4, "high-pass": 4, "notch": 4,
    "samples per record": 4, "type": 4, "position": 12, "impedance": 20,
}  # fmt: skip
CHANNEL_FIELDS_1 = {
    name: 8 if name == "unit" else 0 if name == "unit code" else width
    for name, width in CHANNEL_FIELDS.items()
}


def codes_path(gdf: Path) -> Path:
    """The file beside one of our GDF files that says what its event codes stand for."""
    return gdf.with_name(f"{gdf.name}.json")
