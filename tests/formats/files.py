"""Foreign files built byte by byte, apart from our writers, so that a test knows what is in them."""

import struct

import numpy as np

GDF_TYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "i8": 7, "u8": 8, "f4": 16, "f8": 17}
GDF_TYPES |= {"i3": 279, "u3": 535}
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")


def eeg(length=1000, channels=3, seed=0):
    """Smooth noise of about 15 µV, as samples × channels."""
    noise = np.random.default_rng(seed).normal(0, 5, (length + 9, channels))
    return sum(noise[shift : shift + length] for shift in range(10)).astype(np.float32)


def found(recording):
    return [(marker.sample, marker.label) for marker in recording.markers]


def lost(recording):
    return [(gap.sample, gap.missing) for gap in recording.gaps]


def _stored(values, type_):
    if type_[1] == "3":
        return np.asarray(values).astype("<i4").view("u1").reshape(-1, 4)[:, :3].copy()
    return np.asarray(values).astype(f"<{type_}")


def _records(columns, types, count):
    parts = [
        _stored(c, t).view("u1").reshape(count, -1) for c, t in zip(columns, types, strict=True) if len(c)
    ]
    return np.hstack(parts).tobytes() if count and parts else b""


def gdf(
    columns, *, records=None, record_s=(1, 100), version=2.2, types=None, unit="uV", unit_code=0,
    events=None, mode=3, event_rate=0, claimed=None, header_3=b"", physical=(0, 100),
):  # fmt: skip
    """`events` are (position from 1, code, channel, duration). The digital range is 0 to 100."""
    count, old = len(columns), version < 1.9
    records = len(columns[0]) if records is None else records
    types = types or ["f4"] * count
    header_3 += bytes(-len(header_3) % 256)
    head = bytearray(256)
    head[:8] = f"GDF {version:.2f}".encode()
    head[168:176] = struct.pack("<Q", 3175340293110764)
    if old:
        head[168:184] = b"2024030512345650"
    struct.pack_into("<q", head, 184, (count + 1 + len(header_3) // 256) * (256 if old else 1))
    struct.pack_into("<qIII", head, 236, records if claimed is None else claimed, *record_s, count)
    if version > 2.2:
        struct.pack_into("<d", head, 244, record_s[0] / record_s[1])
    text = unit.encode("latin-1")
    units = text.ljust(8) * count if old else text.ljust(6) * count + struct.pack("<H", unit_code) * count
    head += b"".join(f"E{i}".encode().ljust(16) for i in range(count)) + bytes(80 * count) + units
    for value, form in zip((*physical, 0, 100), "ddqq" if old else "dddd", strict=True):
        head += struct.pack(f"<{form}", value) * count
    head += bytes(80 * count) + b"".join(struct.pack("<I", len(c) // max(records, 1)) for c in columns)
    head += b"".join(struct.pack("<I", GDF_TYPES[t]) for t in types) + bytes(32 * count)
    table = b"" if events is None else _event_table(events, mode, event_rate, version)
    return bytes(head) + header_3 + _records(columns, types, records) + table


def _event_table(events, mode, rate, version):
    count, rows = len(events), np.array(events).reshape(-1, 4)
    small, large = (rate, struct.pack("<I", count)) if version < 1.94 else (count, struct.pack("<f", rate))
    forms = ("<u4", "<u2", "<u2", "<u4")[: 4 if mode in (3, 7) else 2]
    body = b"".join(rows[:, i].astype(form).tobytes() for i, form in enumerate(forms))
    return bytes([mode]) + small.to_bytes(3, "little") + large + body + bytes(8 * count * (mode > 4))


def edf(
    columns,
    *,
    records,
    names=None,
    unit=b"uV",
    top="32767",
    notes=None,
    kind="EDF+C",
    claimed=None,
    bdf=False,
):
    """Records of a second. `notes` holds each record's annotation bytes; digital ±32767 is ±`top`."""
    names = list(names or [f"E{i}" for i in range(len(columns))])
    columns, types = list(columns), ["i3" if bdf else "i2"] * len(columns)
    sizes = [len(column) // max(records, 1) for column in columns]
    if notes:
        width = 6 * (max(map(len, notes)) // 6 + 1)
        columns.append(np.frombuffer(b"".join(note.ljust(width, b"\0") for note in notes), "u1"))
        names, types, sizes = [*names, "EDF Annotations"], [*types, "u1"], [*sizes, width // (2 + bdf)]
    count = len(columns)
    head = b"\xffBIOSEMI" if bdf else b"0       "
    head += f"{'X':80}{'X':80}05.03.2412.34.56{256 * (count + 1):<8}{kind:44}".encode()
    head += f"{records if claimed is None else claimed:<8}{1:<8}{count:<4}".encode()
    head += "".join(f"{name:16}" for name in names).encode() + b" " * 80 * count + unit.ljust(8) * count
    head += "".join(f"{text:8}" * count for text in (f"-{top}", top, "-32767", "32767")).encode()
    head += b" " * 80 * count + "".join(f"{size:<8}" for size in sizes).encode() + b" " * 32 * count
    return head + _records(columns, types, records)


def chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def stream(
    number, rows, stamps, *, rate, name="amp", kind="EEG", form="float32", desc="", offsets=(), each=500
):
    """The chunks of one XDF stream."""
    own = struct.pack("<I", number)
    width = 1 if form == "string" else rows.shape[1]
    header = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{width}</channel_count><nominal_srate>"
        f"{rate}</nominal_srate><channel_format>{form}</channel_format><desc>{desc}</desc></info>"
    )
    content = chunk(2, own + header.encode())
    for start in range(0, len(rows), each):
        body = b"".join(
            struct.pack("<Bd", 8, stamp)
            + (struct.pack("<BI", 4, len(row.encode())) + row.encode() if form == "string" else row.tobytes())
            for row, stamp in zip(rows[start : start + each], stamps[start : start + each], strict=True)
        )
        content += chunk(3, own + struct.pack("<BI", 4, len(rows[start : start + each])) + body)
        content += chunk(5, BOUNDARY)
    content += b"".join(chunk(4, own + struct.pack("<dd", *offset)) for offset in offsets)
    return content + chunk(6, own + f"<info><sample_count>{len(rows)}</sample_count></info>".encode())


def marker_stream(number, texts, stamps, rate=0, offsets=()):
    return stream(
        number, texts, stamps, rate=rate, name="cues", kind="Markers", form="string", offsets=offsets
    )


def xdf(*streams):
    return b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + b"".join(streams)
