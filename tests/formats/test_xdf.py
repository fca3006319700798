import gzip
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sessionkit.entries import ClockOffset
from sessionkit.errors import SessionkitError
from sessionkit.formats.reading import read
from tests.formats.files import chunk, eeg, found, lost, marker_stream, stream, xdf

SIGNAL = eeg(2000)
TIMES = 100 + np.arange(2000) / 100
AMP = stream(1, SIGNAL, TIMES, rate=100)


def test_clocks_are_brought_together_and_the_raw_stamps_kept(opened):
    amp = stream(1, SIGNAL, TIMES, rate=100, offsets=[(t, 50.0) for t in (100, 105, 110, 115)])
    cues = marker_stream(2, ["2.000", "end"], [903, 912.5], offsets=[(t, -750.0) for t in (900, 905, 910)])
    run = opened(xdf(amp, cues), labels={"2": "left"})
    assert found(run) == [(300, "left"), (1250, "end")]
    assert np.array_equal(run.stamps, TIMES)
    assert run.markers[0].stamp == 903
    assert [e.offset_s for e in run.events if isinstance(e, ClockOffset)] == [50] * 4
    assert all(event.arrived == event.sample for event in run.events)
    assert [event.arrived for event in run.events] == sorted(event.arrived for event in run.events)


def test_a_marker_stream_that_claims_a_rate_is_not_smoothed(opened):
    cues = marker_stream(2, list("abcd"), TIMES[[100, 110, 190, 400]], rate=1)
    assert found(opened(xdf(AMP, cues))) == [(100, "a"), (110, "b"), (190, "c"), (400, "d")]


def test_numbers_are_markers_whether_sent_now_and_then_or_all_the_time(opened):
    seldom = stream(2, np.array([[769.0]], "f4"), [101], rate=0, kind="Markers")
    line = np.zeros((2000, 1), "i4")
    line[500:520] = 4
    always = stream(3, line, TIMES, rate=100, kind="Trigger", form="int32")
    assert found(opened(xdf(AMP, seldom, always))) == [(100, "left"), (500, "4")]


def test_a_gap_is_never_filled(opened):
    kept = np.r_[:800, 1100:2000]
    cues = marker_stream(2, ["inside", "after"], TIMES[[900, 1500]])
    run = opened(xdf(stream(1, SIGNAL[kept], TIMES[kept], rate=100), cues))
    assert np.array_equal(run.samples, SIGNAL[kept])
    assert (lost(run), found(run)) == ([(800, 300)], [(799, "inside"), (1200, "after")])


def test_a_cue_from_before_the_signal_is_kept_but_starts_no_trial(opened, caplog):
    run = opened(xdf(AMP, marker_stream(2, ["left", "left"], [90, 101])))
    assert [(m.sample, m.label, m.cue) for m in run.markers] == [(0, "left", False), (100, "left", True)]
    assert "before the first sample" in caplog.text


def test_channels_are_named_typed_and_scaled_as_described(opened):
    described = [("C3", "EEG", "millivolts"), ("Füße", "EMG", "microvolts"), ("X", "ACC", "g")]
    desc = "".join(
        "<channel><label>{}</label><type>{}</type><unit>{}</unit></channel>".format(*d) for d in described
    )
    values = (SIGNAL / [1000, 1, 1]).astype("f4")
    run = opened(xdf(stream(1, values, TIMES, rate=100, desc=f"<channels>{desc}</channels>")))
    assert (run.channels, run.layout.kinds) == (["C3", "Füße", "X"], ("eeg", "emg", "misc"))
    assert np.allclose(run.samples, SIGNAL)


def test_the_one_eeg_stream_with_samples_is_chosen(opened, caplog):
    empty = stream(2, SIGNAL[:0], [], rate=100, name="empty")
    gaze = stream(3, SIGNAL * 2, TIMES, rate=100, name="eyes", kind="Gaze")
    assert np.array_equal(opened(xdf(empty, gaze, AMP)).samples, SIGNAL)
    assert "not eyes" in caplog.text


def test_two_eeg_streams_need_a_choice(opened):
    content = xdf(AMP, stream(7, SIGNAL * 2, TIMES, rate=100, name="Second"))
    with pytest.raises(SessionkitError, match=r"--stream.*amp.*Second"):
        opened(content)
    with pytest.raises(SessionkitError, match="no signal stream called 'third'"):
        opened(content, stream="third")
    for choice in ("second", "7"):
        assert np.array_equal(opened(content, stream=choice).samples, SIGNAL * 2)


@pytest.mark.parametrize(("cut", "samples"), [(20, 2000), (57, 2000), (81, 1999), (81 + 21 * 300, 1699)])
def test_a_file_cut_in_its_footer_or_a_chunk_gives_every_whole_sample(opened, cut, samples, caplog):
    assert np.array_equal(opened(xdf(AMP)[:-cut]).samples, SIGNAL[:samples])
    assert "cut short" in caplog.text


def test_damage_in_the_middle_costs_one_chunk_and_leaves_a_gap(opened, caplog):
    content = bytearray(xdf(AMP))
    second = content.index(SIGNAL[500].tobytes()) - 25
    content[second : second + 5] = b"\4\xff\xff\xff\x7f"
    run = opened(content)
    assert np.array_equal(run.samples, SIGNAL[np.r_[:500, 1000:2000]])
    assert lost(run) == [(500, 500)]
    assert "damaged" in caplog.text


def test_a_packed_file_is_the_same(opened):
    assert np.array_equal(opened(gzip.compress(xdf(AMP)), "run.XDFZ").samples, SIGNAL)


def test_a_file_without_samples_says_so(opened):
    with pytest.raises(SessionkitError, match=r"only annotations \(1\)"):
        opened(xdf(stream(1, SIGNAL[:0], [], rate=100), marker_stream(2, ["a"], [1])))


def test_absurd_counts_are_never_believed(opened):
    with pytest.raises(SessionkitError, match="claims 999999999 channels"):
        opened(xdf(stream(1, np.zeros((0, 999_999_999), "f4"), [], rate=100)))
    boast = chunk(3, struct.pack("<IBQ", 2, 8, 2**60))
    assert found(opened(xdf(AMP, marker_stream(2, ["a"], [101]), boast))) == [(100, "a")]


@pytest.mark.filterwarnings("error")
@settings(max_examples=200)
@given(changes=st.dictionaries(st.integers(0, 1300), st.integers(0, 255), max_size=8))
def test_an_altered_file_gives_a_result_or_a_clear_error(tmp_path_factory, changes):
    amp = stream(1, SIGNAL[:30, :1], TIMES[:30], rate=100, each=10, offsets=[(100, 1), (105, 1), (110, 1)])
    content = bytearray(xdf(amp, marker_stream(2, ["a", "b"], [101.1, 101.2])))
    for position, value in changes.items():
        content[position % len(content)] = value
    path = tmp_path_factory.getbasetemp() / "altered.xdf"
    path.write_bytes(content)
    try:
        assert read(path).samples.size
    except SessionkitError as error:
        assert path.name in str(error)
