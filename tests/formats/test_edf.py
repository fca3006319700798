import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sessionkit.errors import SessionkitError
from sessionkit.formats.reading import read
from tests.formats.files import edf, eeg, found, lost

SIGNAL = eeg(400).round()


def notes(*texts, starts=(0, 1, 2, 3)):
    """One entry a record, after the one that keeps its time."""
    padded = [*texts, *[b""] * (len(starts) - len(texts))]
    return [b"+%g\x14\x14\0%s" % pair for pair in zip(starts, padded, strict=True)]


@pytest.mark.parametrize("bdf", [False, True])
def test_samples_and_annotations_are_read(opened, bdf, caplog):
    texts = notes(
        b"+0.5\x151.25\x14T1\x14also\x14\0", "+1.1\x14中文\x14\0".encode(), b"+2.2\x14F\xfc\xdfe\x14\0"
    )
    run = opened(edf(SIGNAL.T, records=4, notes=texts, bdf=bdf), labels={"t1": "left"})
    assert np.array_equal(run.samples, SIGNAL)
    assert found(run) == [(50, "left"), (50, "also"), (110, "中文"), (220, "Füße")]
    assert (run.markers[0].raw, run.markers[0].cue, run.markers[0].duration) == ("T1", True, 125)
    assert (run.about.started, caplog.text) == ("2024-03-05T12:34:56", "")


@pytest.mark.parametrize(
    ("unit", "top"),
    [
        (b"V", ".032767"), (b"mV", "32.767"), (b"mV", "32,767"), (b"nV", "32767e3"), (b"\xb5V", "32767"),
        ("\u00b5V".encode(), "32767"), ("\u03bcV".encode(), "32767"), (b"\x83\xcaV", "32767"),
        (b"bogus", "32.767"), (b"", ".032767"),
    ],
)  # fmt: skip
def test_every_unit_becomes_microvolts(opened, unit, top):
    assert np.allclose(opened(edf(SIGNAL.T, records=4, unit=unit, top=top)).samples, SIGNAL, atol=1e-4)


def test_a_discontinuous_file_has_gaps_and_its_markers_follow_their_samples(opened):
    texts = notes(
        b"+1\x14a\x14\0",
        b"+30\x14between\x14\0",
        b"+60.75\x14b\x14\0",
        b"+70\x14c\x14\0",
        starts=(0.5, 1.5, 60.5, 70),
    )
    run = opened(edf(SIGNAL.T, records=4, notes=texts, kind="EDF+D"))
    assert np.array_equal(run.samples, SIGNAL)
    assert lost(run) == [(200, 5800), (300, 850)]
    assert found(run) == [(50, "a"), (199, "between"), (225, "b"), (300, "c")]


def test_triggers_come_from_the_low_bits_of_status(opened):
    status = np.full(400, 0x100000)
    status[50:55] += 7
    status[100:105] += 769
    status[105:110] += 0x8001
    status[200:] -= 0x900000
    run = opened(edf([*SIGNAL.T, status], records=4, names=["A", "B", "C", "Status"], top="262144", bdf=True))
    assert found(run) == [(50, "7"), (100, "left"), (105, "32769")]
    assert np.array_equal(run.samples[:, 3], status)


def test_a_faster_channel_leaves_the_eeg_at_its_own_rate(opened):
    run = opened(edf([np.arange(1600), SIGNAL[:, 0]], records=4, names=["ECG", "C3"]))
    assert run.rate == 100
    assert np.array_equal(run.samples, np.c_[np.arange(0, 1600, 4), SIGNAL[:, 0]])


@pytest.mark.parametrize(("claimed", "cut"), [(-1, 0), (0, 0), (2, 0), (99_999_999, 0), ("", 0), (4, 7)])
def test_a_wrong_record_count_gives_all_whole_records(opened, claimed, cut, caplog):
    content = edf(SIGNAL.T, records=4, claimed=claimed)
    assert np.array_equal(opened(content[: len(content) - cut]).samples, SIGNAL[: 300 if cut else 400])
    assert "cut short" in caplog.text


def test_a_file_without_samples_says_so(opened):
    with pytest.raises(SessionkitError, match=r"only annotations \(1\)"):
        opened(edf([], records=4, notes=notes(b"+1\x14a\x14\0")))
    with pytest.raises(SessionkitError, match="no samples"):
        opened(edf(SIGNAL.T, records=4)[:1024])


@pytest.mark.parametrize(
    ("offset", "claim"), [(252, b"9999"), (252, b"-5  "), (904, b"99999999"), (904, b"1e90    ")]
)
def test_absurd_sizes_are_refused(opened, offset, claim):
    content = bytearray(edf(SIGNAL.T, records=4))
    content[offset : offset + len(claim)] = claim
    with pytest.raises(SessionkitError, match="claims"):
        opened(content)


def test_channels_option_names_the_first_channels_and_refuses_too_many(opened, caplog):
    content = edf(SIGNAL.T, records=4, names=["", "", ""])
    assert opened(content, channels=("C3", "ECG")).layout.kinds == ("eeg", "ecg", "eeg")
    assert opened(content, channels=("C3",)).channels == ["C3", "Ch2", "Ch3"]
    assert "first 1 of the 3" in caplog.text
    with pytest.raises(SessionkitError, match="names 4 channels"):
        opened(content, channels=tuple("abcd"))


def test_a_label_that_matches_nothing_gets_a_warning_with_the_real_markers(opened, caplog):
    opened(edf(SIGNAL.T, records=4, notes=notes(b"+1\x142.000\x14\0")), labels={"0x02": "left", "3": "right"})
    assert "--label 3=right matches no marker" in caplog.text
    assert "2 (1×)" in caplog.text


@pytest.mark.filterwarnings("error")
@settings(max_examples=200)
@given(changes=st.dictionaries(st.integers(0, 900), st.sampled_from(b"019e.- +\0\x14\xff"), max_size=40))
def test_an_altered_file_gives_a_result_or_a_clear_error(tmp_path_factory, changes):
    content = bytearray(
        edf(SIGNAL[:16, :1].T, records=4, notes=notes(b"+1\x152\x14a\x14\0" * 2), kind="EDF+D")
    )
    for position, value in changes.items():
        content[position % len(content)] = value
    path = tmp_path_factory.getbasetemp() / "altered.edf"
    path.write_bytes(content)
    try:
        assert read(path).samples.size
    except SessionkitError as error:
        assert path.name in str(error)


def test_a_bids_table_gives_the_cues_and_the_files_own_markers_are_kept(opened, tmp_path):
    (tmp_path / "sub-1_events.tsv").write_text("onset\tduration\tvalue\n1.5\tn/a\t769\n", "utf-8-sig")
    assert found(opened(edf(SIGNAL.T, records=4), "sub-1_eeg.edf")) == [(150, "left")]
    own = opened(edf(SIGNAL.T, records=4, notes=notes(b"+1\x14feet\x14\0")), "sub-1_eeg.edf")
    assert [(m.sample, m.label, m.cue) for m in own.markers] == [(100, "feet", False), (150, "left", True)]
