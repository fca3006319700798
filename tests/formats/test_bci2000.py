import numpy as np
import pytest

from sessionkit.errors import SessionkitError
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read
from tests.formats.files import eeg, found
from tests.formats.more_files import bci2000

SIGNAL = eeg(1600, 2).round()
BLOCKS = np.arange(1600) // 8
STATES = {
    "Running": (1, np.ones(1600)),
    "SourceTime": (16, BLOCKS * 31),
    "TargetCode": (8, np.repeat([0, 1, 0, 2, 0, 1, 0, 0], 200)),
    "Feedback": (1, np.repeat([0, 0, 0, 1] * 4, 100)),
    "Force": (12, 700 + BLOCKS),  # It passes the codes of Graz's cues.
}


def test_the_sample_file_has_its_published_values_and_targets(data):
    run = read(data / "formats/bci2000_cursortask.dat", ReadOptions({"4": "up"}, markers="TargetCode"))
    assert (run.samples.shape, run.rate, run.about.started) == ((17_224, 5), 256, "2012-07-03T16:11:21")
    assert run.samples[0, :3] == pytest.approx([-28.875, 6.402, -23.925])
    targets = [marker for marker in run.markers if marker.source == "TargetCode"]
    assert (len(targets), targets[0].sample, targets[0].label, targets[0].cue) == (9, 520, "up", True)
    assert {marker.source for marker in run.markers} == {"TargetCode", "ResultCode", "Feedback"}


@pytest.mark.parametrize("form", [None, "int16", "int32", "float32"])
def test_the_offset_is_taken_off_before_the_gain_in_every_data_format(opened, form):
    content = bci2000(SIGNAL, STATES, form, SourceChGain="{ a b } 0.5muV 2e-3mV", SourceChOffset="2 10 -4")
    assert np.allclose(opened(content).samples, (SIGNAL - [10, -4]) * [0.5, 2])


def test_names_rate_and_date_are_read_in_their_spellings(opened):
    date = "Tue%20Aug%2012%2010:15:57%202008"
    run = opened(bci2000(SIGNAL, ChannelNames="2 left%20EOG %", SamplingRate="1.2kHz", StorageTime=date))
    assert (run.channels, run.layout.kinds) == (["left EOG", "Ch2"], ("eog", "eeg"))
    assert (run.rate, run.about.started) == (1200, "2008-08-12T10:15:57")


def test_states_with_codes_give_markers_and_clocks_and_measures_give_none(opened):
    run = opened(bci2000(SIGNAL, STATES), markers="targetcode", labels={"1": "up", "2": "down"})
    assert [(m.sample, m.label) for m in run.markers if m.cue] == [(200, "up"), (600, "down"), (1000, "up")]
    assert {marker.source for marker in run.markers} == {"TargetCode", "Feedback"}


def test_a_state_that_is_passed_over_can_be_named(opened):
    run = opened(bci2000(SIGNAL, STATES), markers="Force", labels={"710": "press"})
    assert (80, "press") in found(run)


def test_a_label_that_fits_two_states_asks_which_is_meant(opened):
    with pytest.raises(SessionkitError, match=r"'TargetCode'.*'Feedback'.*--markers"):
        opened(bci2000(SIGNAL, STATES), labels={"1": "up"})


def test_a_cut_file_gives_its_whole_samples_and_a_missing_gain_is_said(opened, caplog):
    assert np.array_equal(opened(bci2000(SIGNAL, STATES, SourceChGain=None)[:-3]).samples, SIGNAL[:-1])
    assert "cut short" in caplog.text and "no usable SourceChGain" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"256Hz", b"auto ", "SamplingRate"),
        (b"int16", b"int24", "DataFormat"),
        (b"SourceCh= 2", b"SourceCh= 0", "0 channels"),
        (b"Force 12 0 3", b"Force 12 0 9", "outside the state vector"),
        (b"Running", b"Running_now", "does not end where"),
    ],
)
def test_a_header_that_makes_no_sense_is_refused_with_the_cause(opened, old, new, cause):
    with pytest.raises(SessionkitError, match=cause):
        opened(bci2000(SIGNAL, STATES, "int16").replace(old, new))
