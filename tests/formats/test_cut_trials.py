from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from sessionkit.entries import BETWEEN_TRIALS
from sessionkit.errors import SessionkitError
from sessionkit.formats import eeglab
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read
from tests.formats.files import eeg, found

SIGNAL = eeg(2000)
NAMES = ["C3", "Cz", "C4"]
SEAMS = [(500, 0, BETWEEN_TRIALS), (1000, 0, BETWEEN_TRIALS), (1500, 0, BETWEEN_TRIALS)]


@pytest.fixture(autouse=True)
def sound(monkeypatch):
    """These files need no trial in another process, which takes half a second each time."""
    monkeypatch.setattr(eeglab, "check_readable", lambda path: None)


def saved(path, tmin=-0.4, names=("left", "right")):
    events = np.column_stack([[1000, 3000, 5000, 7000], [0] * 4, [7, 8, 8, 7]])
    trials = SIGNAL.reshape(4, 500, 3).transpose(0, 2, 1).astype(float) / 1e6
    info, codes = mne.create_info(NAMES, 250, "eeg"), dict(zip(names, (7, 8), strict=True))
    epochs = mne.EpochsArray(trials, info, events, tmin, codes, verbose="error")
    if path.suffix in (".set", ".mat"):
        epochs.export(own := path.with_name("own.set"), verbose="error")
    else:
        epochs.save(own := path.with_name("own-epo.fif" + ".gz" * (path.suffix == ".gz")), verbose="error")
    return own.rename(path)


def eeglab_set(path, events, **changes):
    table = np.array(events, [("type", object), ("latency", object)])
    fields = {"data": SIGNAL.reshape(4, 500, 3).T, "nbchan": 3, "pnts": 500, "trials": 4, "srate": 250}
    savemat(path, {"EEG": fields | {"xmin": -0.4, "chanlocs": [], "event": table} | changes}, appendmat=False)
    return path


@pytest.mark.parametrize(
    "name", ["a-epo.fif", "a_raw.fif", "a.fif.gz", "no ending", "a.bak", "a.set", "a.mat"]
)
def test_trials_lie_end_to_end_with_a_cue_at_each_time_zero(tmp_path, name):
    run = read(saved(tmp_path / name))
    assert np.allclose(run.samples, SIGNAL, atol=1e-4)
    assert (run.rate, run.channels) == (250, NAMES)
    assert [(gap.sample, gap.missing, gap.reason) for gap in run.gaps] == SEAMS
    assert found(run) == [(100, "left"), (600, "right"), (1100, "right"), (1600, "left")]
    assert {(marker.cue, marker.duration) for marker in run.markers} == {(True, 400)}


@pytest.mark.parametrize("name", ["a.fif", "a.set"])
def test_a_cue_from_before_its_trial_is_not_put_into_the_trial_before(tmp_path, name, caplog):
    run = read(saved(tmp_path / name, tmin=0.4))
    assert found(run) == [(0, "left"), (500, "right"), (1000, "right"), (1500, "left")]
    assert "begin after their time 0" in caplog.text


@pytest.mark.parametrize("labels", [{"7": "hand", "8": "feet"}, {"T1": "hand", "T2": "feet"}])
def test_epochs_are_mapped_by_their_events_names_or_numbers(tmp_path, labels):
    run = read(saved(tmp_path / "a.fif", names=("T1", "T2")), ReadOptions(labels))
    assert [marker.label for marker in run.markers if marker.cue] == ["hand", "feet", "feet", "hand"]


def test_epochs_that_outgrew_their_limits_of_rejection_are_all_read(tmp_path):
    epochs = mne.read_epochs(saved(tmp_path / "a-epo.fif"), verbose="error")
    epochs.drop_bad({"eeg": 1e-3}, verbose="error").get_data(copy=False)[1] *= 100
    epochs.save(tmp_path / "b-epo.fif", verbose="error")
    assert np.allclose(read(tmp_path / "b-epo.fif").samples[500:1000], SIGNAL[500:1000] * 100, atol=0.01)


def test_a_cut_file_of_epochs_gives_its_whole_trials(tmp_path, opened, caplog):
    run = opened(saved(tmp_path / "a.fif").read_bytes()[:-3000], "cut.fif")
    assert np.allclose(run.samples, SIGNAL[:1500], atol=1e-4)
    assert len(run.markers) == 3
    assert "3 of its 4 trials" in caplog.text


def test_an_eeglab_trials_class_is_its_event_at_time_zero_and_never_its_neighbours(tmp_path):
    events = [
        (786, 11),
        (769, 101),
        (770, 481),
        ("key", 600),
        (770, 601.4),
        ("key", 701),
        (1, 1101),
        (769, 1101),
    ]
    run = read(eeglab_set(tmp_path / "a.set", events))
    assert found(run) == [
        (10, "786"), (100, "left"), (599, "key"), (600, "right"), (700, "key"),
        (1100, "1"), (1100, "left"), (1600, "unlabelled"),
    ]  # fmt: skip
    assert {marker.duration for marker in run.markers if marker.cue} == {400}


def test_eeglab_trials_in_a_second_file_are_read_as_far_as_they_are_whole(tmp_path, caplog):
    path = eeglab_set(tmp_path / "a.set", [("left", 101), ("right", 1601)], data="old name.fdt")
    with pytest.raises(SessionkitError, match=r"needs a\.fdt"):
        read(path)
    SIGNAL.astype("<f4").tofile(tmp_path / "a.fdt")
    assert np.array_equal(read(path).samples, SIGNAL)
    SIGNAL[:-1].astype("<f4").tofile(tmp_path / "a.fdt")
    assert np.array_equal(read(path).samples, SIGNAL[:1500])
    assert "3 of its 4 trials" in caplog.text


def test_a_continuous_eeglab_set_saved_as_mat_keeps_its_events(tmp_path):
    events = [("left", 101), ("boundary", 900.5)]
    run = read(eeglab_set(tmp_path / "a.mat", events, data=SIGNAL.T, pnts=2000, trials=1, xmin=0))
    assert np.allclose(run.samples, SIGNAL)
    assert (run.about.details["format"], found(run)[0], len(run.gaps)) == ("EEGLAB", (100, "left"), 1)


def test_a_session_of_the_fourth_competition_is_imported(data, cli):
    path = data / "bciciv2b" / "B0201T.mat"
    cli("import", path, "--rate", 250, "--channels", "C3,Cz,C4", "--label", "1=left", "--label", "2=right")
    run, held = read(next(Path().rglob("*.h5"))), loadmat(path)
    assert np.allclose(run.samples[5000:6000], held["data"][..., 5], atol=1e-4)
    assert found(run) == [
        (1000 * i, ("left", "right")[code - 1]) for i, code in enumerate(held["label"].ravel())
    ]
