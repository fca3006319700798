"""Any input gives a result or a clear error. `benchmarks.fuzz` looks for those that do not."""

import json
import struct
import tracemalloc
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import xxhash

from sessionkit.channels import describe
from sessionkit.devices.tia.wire import WireError, parse_meta_info
from sessionkit.errors import SessionkitError
from sessionkit.recording import About
from sessionkit.storage.frames import Kind, encode, pack_values, sound_frames, unpack_values
from sessionkit.storage.runs import Header
from sessionkit.storage.schema import FORMAT_VERSION
from tests.formats.files import edf, eeg, marker_stream, stream, xdf
from tests.tia_server import META

SIGNAL = eeg(8, 2)
HEADER = json.loads(Header(describe(100, ["C3", "C4"]), About(), stamped=True).to_json())
BLOCK = SIGNAL.tobytes() + np.arange(8.0).tobytes()
DECODED = Path(__file__).parents[2] / "fixtures" / "formats" / f"journal-v{FORMAT_VERSION}.journal"


def journal(**changes):
    """A header and one block of samples."""
    return encode(Kind.HEADER, 0, 0, json.dumps(HEADER | changes).encode()) + encode(
        Kind.SAMPLES, 1, 0, BLOCK
    )


def decoded_journal(changes):
    """The same with a model. A change to None takes that part of the model away."""
    with DECODED.open("rb") as file:
        payloads = {frame.kind: frame.payload for frame in sound_frames(file)}
    decoder = unpack_values(payloads[Kind.DECODER]) | changes
    return (
        encode(Kind.HEADER, 0, 0, payloads[Kind.HEADER])
        + encode(Kind.DECODER, 0, 0, pack_values({k: v for k, v in decoder.items() if v is not None}))
        + encode(Kind.SAMPLES, 1, 0, payloads[Kind.SAMPLES])
    )


def model_header_without(key):
    with DECODED.open("rb") as file:
        decoder = next(frame.payload for frame in sound_frames(file) if frame.kind == Kind.DECODER)
    header = json.loads(unpack_values(decoder)["model/header"])
    del header[key]
    return {"model/header": json.dumps(header)}


def indexed(index):
    return struct.pack("<I", len(index)) + index


@contextmanager
def within_megabytes(most):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most * 1e6
    finally:
        tracemalloc.stop()


def test_the_journals_that_are_spoiled_here_are_sound_to_begin_with(opened):
    assert np.array_equal(opened(journal()).samples, SIGNAL)
    assert opened(decoded_journal({})).channels[0] == "AFz"


def test_no_memory_is_taken_for_a_frame_that_claims_more_than_the_journal_holds(opened):
    head = encode(Kind.SAMPLES, 2, 8, b"")[:22] + struct.pack("<I", 1 << 30)
    with within_megabytes(100):
        run = opened(journal() + head + struct.pack("<Q", xxhash.xxh3_64_intdigest(head)))
    assert np.array_equal(run.samples, SIGNAL)


BAD_HEADERS = {
    "a number as the type": {"dtype": 999},
    "a type that is no text": {"dtype": "\ud800"},
    "a text for stamped": {"stamped": ""},
    "a fraction for stamped": {"stamped": 0.5},
    "a rate of zero": {"layout": HEADER["layout"] | {"rate_hz": 0}},
    "no channels": {"layout": HEADER["layout"] | {"names": []}},
    "a number as the protocol": {"about": HEADER["about"] | {"protocol": 0.5}},
    "a number as the details": {"about": HEADER["about"] | {"details": 0.5}},
}


@pytest.mark.parametrize("case", BAD_HEADERS)
def test_a_journal_whose_header_makes_no_sense_is_refused(opened, case):
    with pytest.raises(SessionkitError, match=r"run\.journal"):
        opened(journal(**BAD_HEADERS[case]), "run.journal")


BAD_MODELS = {
    "no bands": {"model/bands": None},
    "half an adaptation": {"model/start/adaptation/activity": None},
    "an unknown rest statistic": {"model/start/rest/other": np.zeros(1)},
    "a provenance that is no JSON": {"model/provenance": "{"},
    "arrays that do not fit": {"model/bias": np.zeros(1)},
}


@pytest.mark.parametrize("case", BAD_MODELS)
def test_a_journal_whose_model_makes_no_sense_is_refused(opened, case):
    with pytest.raises(SessionkitError, match=r"run\.journal"):
        opened(decoded_journal(BAD_MODELS[case]), "run.journal")


@pytest.mark.parametrize("key", ["rate_hz", "blink_channel", "pipeline"])
def test_a_journal_whose_model_lacks_a_field_is_refused(opened, key):
    with pytest.raises(SessionkitError, match=r"run\.journal"):
        opened(decoded_journal(model_header_without(key)), "run.journal")


BAD_ENTRIES = {
    "samples with a byte too many": (Kind.SAMPLES, BLOCK + b"\0"),
    "an event that is no JSON": (Kind.EVENT, b"["),
    "an event that is no text": (Kind.EVENT, b"[\xff]"),
    "an event that is nested too deeply": (Kind.EVENT, b"[" * 100_000),
    "an event that is a number": (Kind.EVENT, b"1"),
    "an event that is empty": (Kind.EVENT, b"[]"),
    "an event of an unknown table": (Kind.EVENT, b'["other", {}]'),
    "an event with an unknown column": (Kind.EVENT, b'["mouse", {"other": 1}]'),
    "an event with a number beyond 64 bits": (Kind.EVENT, b'["mouse", {"dx": %d}]' % 2**64),
    "a marker whose label is a number": (Kind.EVENT, b'["markers", {"sample": 1, "label": 3}]'),
    "an end whose index is no JSON": (Kind.END, indexed(b"{")),
    "an end whose index is no text": (Kind.END, indexed(b"{\xff}")),
    "an end whose index is nested too deeply": (Kind.END, indexed(b"[" * 100_000)),
    "an end whose index lacks the arrays": (Kind.END, indexed(b'{"texts": {}}')),
    "an ending that is no JSON": (Kind.END, pack_values({"ending": "{"})),
}


@pytest.mark.parametrize("case", BAD_ENTRIES)
def test_an_entry_that_makes_no_sense_is_passed_over_or_refused(opened, case):
    kind, payload = BAD_ENTRIES[case]
    with suppress(SessionkitError):
        assert np.array_equal(opened(journal() + encode(kind, 2, 8, payload)).samples, SIGNAL)


def test_an_entry_of_no_decisions_is_passed_over_or_refused(opened):
    with suppress(SessionkitError):
        assert opened(decoded_journal({}) + encode(Kind.DECISIONS, 2, 4, b"")).length == 4


def test_a_journal_with_thousands_of_holes_is_read(opened):
    content = journal() + b"".join(encode(Kind.SAMPLES, 1 + 2 * i, 16 * i, BLOCK) for i in range(1, 2000))
    assert len(opened(content).gaps) == 1999


def test_an_xdf_description_that_is_nested_too_deeply_is_passed_over_or_refused(opened):
    amp = stream(1, SIGNAL, np.arange(8) / 10, rate=10, desc="<a>" * 2000 + "</a>" * 2000)
    with suppress(SessionkitError):
        assert np.array_equal(opened(xdf(amp)).samples, SIGNAL)


def test_xdf_stamps_that_run_backwards_are_refused(opened):
    amp = stream(1, eeg(400, 1), 5000.0 - 2 * np.arange(400), rate=10)
    cues = marker_stream(2, ["a"] * 300, 5000.0 - 3 * np.arange(300))
    with pytest.raises(SessionkitError, match="jump back"):
        opened(xdf(amp, cues))


def test_channels_that_all_have_one_name_are_numbered(opened):
    content = edf(np.ones((2048, 1)), records=1, names=["C3"] * 2048)
    assert opened(content).channels[-1] == "C3#2048"


def test_tia_meta_info_with_thousands_of_wide_signals_takes_little_memory():
    meta = META.replace("</tiaMetaInfo>", '<signal numChannels="2048"/>' * 1000 + "</tiaMetaInfo>")
    with within_megabytes(5), suppress(WireError):
        parse_meta_info(meta.encode())


def test_a_tia_rate_that_gives_no_packets_at_all_is_refused():
    with pytest.raises(WireError):
        parse_meta_info(META.replace('"256"', '"5e-324"').encode())
