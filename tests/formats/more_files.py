"""Files of BCI2000, OpenViBE, Neuroscan and EGI, built byte by byte from the formats' descriptions."""

import struct

import numpy as np


def bci2000(signal, states=None, form=None, **parameters):
    """`states` are NAME: (bits, values), packed one after another. A parameter of None is left out."""
    count, vectors, first, lines = signal.shape[1], [0] * len(signal), 0, ["[ State Vector Definition ] "]
    for name, (bits, values) in (states or {}).items():
        lines.append(f"{name} {bits} 0 {first // 8} {first % 8}")
        vectors = [vector | int(value) << first for vector, value in zip(vectors, values, strict=True)]
        first += bits
    usual = {
        "SamplingRate": "256Hz",
        "SourceChGain": f"{count}" + " 1" * count,
        "SourceChOffset": f"{count}" + " 0" * count,
    }
    lines.append("[ Parameter Definition ] ")
    lines += [
        f"Source list {k}= {v} % % // about it" for k, v in (usual | parameters).items() if v is not None
    ]
    rest, width = "\r\n".join(["", *lines, "", ""]), (first + 7) // 8
    line = f"HeaderLen= @@@@@@ SourceCh= {count} StatevectorLen= {width}"
    line = f"BCI2000V= 1.1 {line} DataFormat= {form}" if form else line
    header = (line + rest).replace("@@@@@@", f"{len(line + rest):6}")
    rows = zip(signal.astype(form or "int16"), vectors, strict=True)
    return header.encode() + b"".join(
        row.tobytes() + vector.to_bytes(width, "little") for row, vector in rows
    )


def node(id_, *content):
    """Of EBML, holding whole numbers or bytes."""

    def coded(number):
        length = ((number + 1).bit_length() + 6) // 7
        return (number | 1 << 7 * length).to_bytes(length, "big")

    body = b"".join(
        c.to_bytes((c.bit_length() + 7) // 8, "big") if isinstance(c, int) else c for c in content
    )
    return coded(id_) + coded(len(body)) + body


def ticks(time_s):
    return round(time_s * 2**32)


def ov_chunk(stream, start_s, end_s, content):
    return node(
        0x2E60AD1887A29BDF,
        node(0x30A56D8AB9C12238, stream),
        node(0x093E6A0AC5A9467B, ticks(start_s)),
        node(0x8B5CCCD9C5024F29, ticks(end_s)),
        node(0x8D4B0BE87051265C, content),
    )


def ov_matrices(stream, kind, names, blocks):
    """`blocks` are (start, end, channels × samples)."""
    labels = [node(0x00153E40190227E0, name.encode()) for name in names]
    dimensions = [
        node(0x0000E3C03A7D5141, node(0x001302F736D8438A, size), *own)
        for size, own in zip(blocks[0][2].shape, (labels, []), strict=True)
    ]
    header = ov_chunk(stream, 0, 0, node(0x002B395F108ADFAE, kind, node(0x0072F5607ED2CBED, *dimensions)))
    matrices = [
        node(0x0012066308FBC165, node(0x00B18C10427D098C, b[2].astype("<f8").tobytes())) for b in blocks
    ]
    return header + b"".join(
        ov_chunk(stream, *block[:2], node(0x00CF210102375310, matrix))
        for block, matrix in zip(blocks, matrices, strict=True)
    )


def ov_signal(stream, signal, rate=100, names=(), starts_s=None, each=20):
    parts = np.split(signal, len(signal) // each)
    starts_s = np.arange(len(parts)) * each / rate if starts_s is None else starts_s
    blocks = [(at, at + each / rate, part.T) for at, part in zip(starts_s, parts, strict=True)]
    return ov_matrices(stream, node(0x007855DE3748D375, node(0x00141C430C37006B, rate)), names, blocks)


def ov_units(stream, units):
    return ov_matrices(stream, node(0x17400C7616CF14C8), [], [(0, 0, np.array(units))])


def ov_stimulations(stream, events):
    """`events` are (seconds, code, duration in seconds)."""
    each = [
        node(
            0x0016EAC629FBCAA1,
            node(0x006FA5DB4BAC31E9, code),
            node(0x00B866D814DA5374, ticks(at_s)),
            node(0x14EE055F87FBCC9C, ticks(duration_s)),
        )
        for at_s, code, duration_s in events
    ]
    return ov_chunk(stream, 0, 1, node(0x00CF210102375310, node(0x006DEABE7FC05A20, *each)))


def ov(*streams):
    head = node(0x0A45DFA3, node(0x282, b"OpenViBE_Stream_File"))
    return head + node(0xF59505AB3684C8D8, node(0x40358769166380D1, 0)) + b"".join(streams)


def neuroscan(signal_uv, names, bits=16, claimed=None, events=(), date="03/25/24", step_uv=0.125):
    """At 250 Hz. `events` are (samples before it, code)."""
    data = np.rint(signal_uv / step_uv).astype(f"<i{bits // 8}").tobytes()
    setup, start = bytearray(900), 900 + 75 * len(names)
    setup[:11], setup[225:233], setup[235:243] = b"Version 3.0", date.encode(), b"10:20:30"
    struct.pack_into("<H4xH", setup, 370, len(names), 250)
    struct.pack_into("<i", setup, 864, len(signal_uv) if claimed is None else claimed)
    struct.pack_into("<i", setup, 886, start + len(data))
    channels = b"".join(struct.pack("<10s49xf8xf", name.encode(), 204.8, step_uv) for name in names)
    table = b"".join(
        struct.pack("<H2xi11x", code, start + at * len(names) * bits // 8) for at, code in events
    )
    return bytes(setup) + channels + data + struct.pack("<Bii", 2, len(table), 0) + table


def egi(signal, events=None, version=4, bits=0, range_uv=0):
    """At 250 Hz. `events` are CODE: whether it is on, for each sample."""
    events = events or {}
    head = struct.pack(">i6hi", version, 2024, 3, 5, 10, 20, 30, 0)
    head += struct.pack(">5hih", 250, signal.shape[1], 1, bits, range_uv, len(signal), len(events))
    rows = np.column_stack([signal, *events.values()]).astype({2: ">i2", 4: ">f4", 6: ">f8"}[version & 6])
    return head + "".join(events).encode() + rows.tobytes()
