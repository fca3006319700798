import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sessionkit.channels import describe
from sessionkit.entries import Gap, Marker
from sessionkit.errors import SessionkitError
from sessionkit.formats.gdf.writing import write_gdf
from sessionkit.formats.reading import read
from sessionkit.recording import Recording
from tests.formats.files import GDF_TYPES, eeg, found, gdf, lost

SIGNAL = eeg(300)
EVENTS = [(11, 768, 0, 5), (101, 769, 0, 50), (201, 770, 0, 50)]
MARKERS = [(10, "768"), (100, "left"), (200, "right")]


@pytest.mark.parametrize("mode", [1, 3, 5, 7])
@pytest.mark.parametrize("version", [1.25, 1.92, 2.0, 2.2, 2.21, 2.51])
def test_every_version_and_event_mode_gives_the_same_run(opened, version, mode, caplog):
    run = opened(gdf(SIGNAL.T, version=version, events=EVENTS, mode=mode))
    assert np.array_equal(run.samples, SIGNAL)
    assert (run.rate, found(run), caplog.text) == (100, MARKERS, "")
    assert run.markers[1].duration == (50 if mode in (3, 7) else 0)
    assert run.about.started == "2024-03-05T12:34:56.500000+00:00"


def test_all_sample_types_can_share_a_file(opened):
    columns = [np.arange(100) - 50 * (type_[0] != "u") for type_ in GDF_TYPES]
    run = opened(gdf(columns, records=10, types=list(GDF_TYPES), physical=(7, 207)))
    assert np.array_equal(run.samples, 7 + 2 * np.array(columns).T)


def test_numbers_too_fine_for_float32_stay_float64(opened):
    values = 2**30 + np.arange(100)
    assert np.array_equal(opened(gdf([values], types=["i4"])).samples[:, 0], values)
    assert opened(gdf([SIGNAL[:, 0]], types=["f8"])).samples.dtype == np.float32


@pytest.mark.parametrize(
    ("version", "text", "code", "factor"),
    [
        (2.2, "", 4256, 1e6), (2.2, "", 4274, 1e3), (2.2, "mV", 4275, 1), (2.2, "", 4276, 1e-3),
        (1.25, "mV", 0, 1e3), (1.25, "\xb5V", 0, 1), (1.25, "??", 0, 1e6), (2.2, "", 0, 1e-3),
    ],
)  # fmt: skip
def test_every_unit_becomes_microvolts(opened, version, text, code, factor):
    run = opened(gdf(SIGNAL.T / factor, version=version, unit=text, unit_code=code))
    assert np.allclose(run.samples, SIGNAL, rtol=1e-6)


def test_a_slower_channel_is_held_and_never_decoded(opened, caplog):
    run = opened(gdf([*SIGNAL.T, np.arange(30)], records=30, record_s=(1, 10)))
    assert run.rate == 100
    assert np.array_equal(run.samples[:, 3], np.arange(300) // 10)
    assert run.layout.kinds == ("eeg", "eeg", "eeg", "misc")
    assert "E3" in caplog.text


def test_a_sparse_channel_takes_its_values_from_the_events(opened):
    events = [(51, 0x7FFF, 2, 7), (101, 769, 0, 0), (201, 0x7FFF, 2, 0xFFFE)]
    run = opened(gdf([SIGNAL[:, 0], []], types=["f4", "i2"], events=events))
    assert np.array_equal(run.samples[:, 1], [np.nan] * 50 + [7] * 150 + [-2] * 100, equal_nan=True)
    assert found(run) == [(100, "left")]


def test_header_3_names_the_codes_and_either_can_be_mapped(opened):
    texts = b"\0eyes open\0eyes shut\0"
    header_3 = b"\3\2\0\0ab\1" + len(texts).to_bytes(3, "little") + texts
    content = gdf(SIGNAL.T, header_3=header_3, events=[(5, 2, 0, 0), (9, 1, 0, 0)])
    assert found(opened(content)) == [(4, "eyes shut"), (8, "eyes open")]
    assert found(opened(content, labels={"2": "a", "Eyes Open": "b"})) == [(4, "a"), (8, "b")]


@pytest.mark.parametrize("version", [1.25, 2.2])
@pytest.mark.parametrize("count", [256, 66_000])
def test_many_events_with_codes_of_no_table_stay_distinct(opened, version, count):
    events = [(1 + i * 299 // count, 0x1000 + i % 20_000, 0, 0) for i in range(count)]
    run = opened(gdf(SIGNAL.T, version=version, events=events))
    assert found(run) == [(position - 1, str(code)) for position, code, _, _ in events]


def test_an_end_flag_gives_a_duration_but_an_openvibe_code_does_not(opened):
    events = [(11, 1, 0, 0), (21, 0x8001, 0, 0), (31, 0x312, 0, 0), (71, 0x8312, 0, 0), (81, 0x8302, 0, 0)]
    run = opened(gdf(SIGNAL.T, events=events, mode=1))
    assert [(int(m.label), m.duration) for m in run.markers] == [
        (1, 0), (0x8001, 0), (0x312, 40), (0x8312, 0), (0x8302, 0),
    ]  # fmt: skip


def test_graz_and_cnbi_class_codes_need_no_label(opened):
    codes = [769, 770, 771, 772, 773, 783, 774, 780, 781, 786]
    run = opened(gdf(SIGNAL.T, events=[(1 + i, code, 0, 0) for i, code in enumerate(codes)]))
    cues = [marker.label for marker in run.markers if marker.cue]
    assert cues == ["left", "right", "feet", "tongue", "hands", "rest", "774", "780"]


@pytest.mark.parametrize("version", [1.25, 2.2])
def test_events_at_their_own_rate_land_on_the_right_sample(opened, version):
    run = opened(gdf(SIGNAL.T, version=version, events=[(1501, 5, 0, 500)], event_rate=1000))
    assert (run.markers[0].sample, run.markers[0].duration) == (150, 50)


def test_an_event_past_the_end_keeps_its_place_and_arrives_last(opened, caplog):
    run = opened(gdf(SIGNAL.T, events=[(5001, 6, 0, 0), (0, 5, 0, 0)]))
    assert [(event.sample, event.arrived) for event in run.events] == [(0, 0), (5000, 300)]
    assert "past the end" in caplog.text


def test_a_new_segment_in_the_middle_is_a_gap(opened):
    assert lost(opened(gdf(SIGNAL.T, events=[(1, 0x7FFE, 0, 0), (151, 0x7FFE, 0, 0)]))) == [(150, 0)]


@pytest.mark.parametrize("events", [None, EVENTS])
@pytest.mark.parametrize("claimed", [-1, 0, 120, 301, 2**62])
def test_a_wrong_record_count_loses_nothing_and_adds_nothing(opened, claimed, events, caplog):
    run = opened(gdf(SIGNAL.T, claimed=claimed, events=events))
    assert np.array_equal(run.samples, SIGNAL)
    assert found(run) == (MARKERS if events else [])
    assert "holds 300" in caplog.text


@pytest.mark.parametrize(
    ("cut", "samples", "markers"), [(3, 300, 3), (20, 300, 2), (41, 300, 0), (50, 299, 0)]
)
def test_a_cut_file_gives_all_that_it_holds(opened, cut, samples, markers, caplog):
    run = opened(gdf(SIGNAL.T, events=EVENTS)[:-cut])
    assert np.array_equal(run.samples, SIGNAL[:samples])
    assert found(run) == MARKERS[:markers]
    assert "cut short" in caplog.text


def test_a_file_without_samples_says_so(opened):
    with pytest.raises(SessionkitError, match="no samples"):
        opened(gdf([[]], records=0))
    with pytest.raises(SessionkitError, match=r"only annotations \(3\)"):
        opened(gdf([], records=0, events=EVENTS))


@pytest.mark.parametrize(
    ("version", "offset", "claim"),
    [
        (1.25, 252, struct.pack("<I", 2**31)), (2.2, 252, b"\xff\xff"), (1.25, 184, struct.pack("<q", 2**60)),
        (2.2, 184, b"\xff\xff"), (2.2, 256 + 216 * 3, struct.pack("<I", 2**32 - 1)), (2.2, 244, bytes(8)),
        (2.2, 244, struct.pack("<II", 1, 2**29)),
    ],
)  # fmt: skip
def test_absurd_sizes_are_refused_without_allocating_them(opened, version, offset, claim):
    content = bytearray(gdf(SIGNAL.T, version=version))
    content[offset : offset + len(claim)] = claim
    tracemalloc.start()
    try:
        with pytest.raises(SessionkitError):
            opened(content)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    path = tmp_path_factory.mktemp("gdf") / "ours.gdf"
    events = (Marker(3, "left", True), Gap(9, 4), Marker(12, "text", duration=2))
    write_gdf(Recording(eeg(20, 2), describe(100, ["C3", "Status"]), events), path)
    return path, path.read_bytes()


# The bytes that mean something: version, start, lengths, units, ranges, rates, types and the event table.
TELLING = [
    *range(8),
    *range(168, 192),
    *range(236, 256),
    *range(448, 528),
    *range(688, 704),
    *range(928, 972),
]


@pytest.mark.filterwarnings("error")
@settings(max_examples=600)
@example(changes={503: 72}, length=972)
@given(
    changes=st.dictionaries(st.sampled_from(TELLING) | st.integers(0, 971), st.integers(0, 255), max_size=6),
    length=st.just(972) | st.integers(0, 972),
)
def test_a_cut_or_altered_file_gives_a_result_or_a_clear_error(ours, changes, length):
    path, whole = ours
    content = bytearray(whole)
    for position, value in changes.items():
        content[position] = value
    path.write_bytes(content[:length])
    try:
        run = read(path)
    except SessionkitError as error:
        assert path.name in str(error)
    else:
        assert run.samples.shape[1] == len(run.channels)
        assert 0 < run.samples.size <= length
        assert all(0 <= event.arrived <= min(event.sample, len(run.samples)) for event in run.events)
