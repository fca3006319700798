import numpy as np
import pytest

from sessionkit.errors import SessionkitError
from sessionkit.formats.reading import read
from tests.formats.files import eeg, found, gdf, lost
from tests.formats.more_files import ov, ov_signal, ov_stimulations, ov_units

SIGNAL = eeg(200, 3)
AMP = ov_signal(0, SIGNAL, names=["C3", "", "Gyro X"])


def test_the_sample_file_has_its_published_contents(data):
    run = read(data / "formats/openvibe_mi.ov")
    assert (run.samples.shape, run.rate, len(run.markers), run.gaps) == ((15_520, 15), 125, 70, [])
    cues = [marker for marker in run.markers if marker.cue][:3]
    assert [cue.raw for cue in cues] == ["770", "770", "772"]
    assert [cue.sample / 125 for cue in cues] == pytest.approx([23.036, 32.049, 43.060], abs=0.0045)


def test_samples_names_and_durations_are_read(opened):
    run = opened(ov(AMP, ov_stimulations(1, [(0.504, 769, 0.25)])))
    assert np.array_equal(run.samples, SIGNAL) and run.channels == ["C3", "Ch2", "Gyro X"]
    assert [(m.sample, m.label, m.duration) for m in run.markers] == [(50, "left", 25)]


def test_codes_mean_what_they_mean_in_gdf(opened):
    codes = list(enumerate([768, 769, 770, 774, 783, 1023, 32766, 32769, 33025], 1))
    ours = opened(ov(AMP, ov_stimulations(1, [(at / 10, code, 0) for at, code in codes])))
    theirs = opened(gdf(SIGNAL.T, events=[(10 * at + 1, code, 0, 0) for at, code in codes]))
    assert ours.events == theirs.events


def test_a_late_start_and_a_break_move_no_marker(opened):
    amp = ov_signal(0, SIGNAL[:80], starts_s=[5, 5.2, 6.4, 6.6])
    run = opened(ov(amp, ov_stimulations(1, [(5.1, 1, 0), (6, 2, 0), (6.5, 3, 0)])))
    assert (lost(run), found(run)) == ([(40, 100)], [(10, "1"), (39, "2"), (50, "3")])


def test_a_stream_of_units_counts(opened):
    units = ov_units(1, [(4256, 0x10003), (4256, 0x10006), (0, 0)])
    assert np.allclose(opened(ov(ov_signal(0, SIGNAL / [1000, 1, 1]), units)).samples, SIGNAL)


def test_several_signals_and_several_sources_of_cues_must_be_chosen_from(opened):
    cues = ov_stimulations(2, [(1, 769, 0)]), ov_stimulations(3, [(1, 770, 0)])
    content = ov(AMP, ov_signal(1, SIGNAL[:, :2], rate=50), *cues)
    with pytest.raises(SessionkitError, match=r"--stream NUMBER: 1 \(3 channels, 100 Hz\); 2"):
        opened(content)
    with pytest.raises(SessionkitError, match="--markers"):
        opened(content, stream="2")
    assert found(opened(content, stream="2", markers="stream4")) == [(50, "769"), (50, "right")]


@pytest.mark.parametrize(
    ("content", "length"), [(ov(AMP)[:-100], 180), (ov(AMP) + bytes(99), 200)], ids=["cut", "zeros"]
)
def test_a_file_that_was_not_finished_gives_its_whole_blocks(opened, caplog, content, length):
    assert np.array_equal(opened(content).samples, SIGNAL[:length])
    assert "cut short" in caplog.text


def test_epochs_that_overlap_and_a_file_without_a_signal_are_refused(opened):
    with pytest.raises(SessionkitError, match="overlap"):
        opened(ov(ov_signal(0, SIGNAL[:40], starts_s=[0, 0.1])))
    with pytest.raises(SessionkitError, match="no samples"):
        opened(ov(ov_stimulations(0, [(1, 769, 0)])))
