import subprocess
import sys

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import sessionkit
from sessionkit.channels import channel_key, describe
from sessionkit.labels import marker_key
from tests.building import CLASSES, NAMES, RATE, SMALL_SIM, cued_run, rest_run


def test_importing_loads_nothing_slow():
    code = "import sessionkit, sys; print({'numpy', 'scipy', 'h5py', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_train_replay_and_a_decoder_in_ones_own_loop_agree(tmp_path):
    session = sessionkit.Workspace(tmp_path).session("anna", create=True)
    session.add(cued_run(1))
    model = sessionkit.train(tmp_path, settings={"repeats": 1})
    assert (model.classes, model.channels, model.rate, [model.path]) == (
        CLASSES,
        list(NAMES),
        RATE,
        session.models(),
    )
    path = session.add(cued_run(2, kind="free"))
    run, result = sessionkit.read(path), sessionkit.replay(path, model=model.path)
    decoder = sessionkit.Decoder(model, run.channels[::-1], run.rate)
    rows = np.concatenate([decoder.feed(block[:, ::-1]) for block in np.array_split(run.samples, 321)])
    sent = [
        {"sample": row["sample"], "class": CLASSES[row["command"]]} for row in rows if row["command"] >= 0
    ]
    assert sent == result["commands"] != []
    assert result["accuracy"] >= 0.9
    with pytest.raises(sessionkit.SessionkitError, match="Transpose"):
        decoder.feed(run.samples[:32].T)


def test_a_decoder_takes_todays_rest(tmp_path):
    for run in (rest_run(), cued_run(1)):
        sessionkit.Workspace(tmp_path).session(create=True).add(run)
    model, rest = sessionkit.train(tmp_path, pipeline="mirage91", settings={"repeats": 1}), rest_run()
    rest.samples[:] *= 4
    usual = sessionkit.Decoder(model).feed(cued_run(2).samples)
    louder = sessionkit.Decoder(model, rest=rest).feed(4 * cued_run(2).samples)
    np.testing.assert_allclose(louder["probabilities"], usual["probabilities"], atol=1e-9)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_the_estimator_works_with_scikit_learn(unit):
    run = cued_run(1, CLASSES * 15)
    epochs = np.array([run.samples[cue.sample : cue.sample + 4 * RATE].T for cue in run.markers]) * unit
    estimator = clone(sessionkit.CspLda(filters=2))
    assert estimator.get_params() == {"filters": 2}
    assert cross_val_score(estimator, epochs, [cue.label for cue in run.markers], cv=5).mean() > 0.9


def test_a_recording_goes_to_mne_in_volts_and_back():
    run = cued_run(1, CLASSES)
    raw = run.to_mne()
    np.testing.assert_allclose(raw.get_data().T, run.samples * 1e-6, rtol=1e-6)
    back = sessionkit.Recording.from_mne(raw.crop(tmin=1))
    assert (back.rate, back.channels) == (RATE, list(NAMES))
    assert [(m.sample + RATE, m.label) for m in back.markers] == [(m.sample, m.label) for m in run.markers]
    np.testing.assert_allclose(back.samples, run.samples[RATE:], rtol=1e-6)


def test_names_match_whatever_their_case_or_decoration():
    assert {channel_key(name) for name in ("C3", "c3..", "EEG C3-Ref", "EEG:C3", " C3 ")} == {"c3"}
    assert channel_key("C3-C4") != "c3"


def test_channels_get_names_and_kinds():
    layout = describe(100, ["", None, "Cz", "cz", "ECG ECG", "vEOG", "Status"])
    assert layout.names[:4] == ("Ch1", "Ch2", "Cz", "cz#2")
    assert layout.kinds[3:] == ("eeg", "ecg", "eog", "trigger")


def test_a_marker_is_the_same_in_any_spelling():
    assert {marker_key(text) for text in ("770", "770.000", "0x0302", " 7.7e2")} == {"770"}


def test_from_mne_keeps_a_gap_annotation_that_lasts_as_a_marker():
    import mne

    raw = mne.io.RawArray(np.zeros((1, 500)), mne.create_info(["C3"], 100, "eeg"), verbose="error")
    run = sessionkit.Recording.from_mne(raw.set_annotations(mne.Annotations([1, 2], [0, 0.5], "BAD_gap")))
    assert [(gap.sample, gap.reason) for gap in run.gaps] == [(100, "of unknown length")]
    assert [(marker.sample, marker.duration) for marker in run.markers] == [(200, 50)]


def test_epochs_are_the_trials_that_training_uses(cli):
    runs = {"2020-01-01": cued_run(1, CLASSES * 6), "2020-01-02": cued_run(2, CLASSES * 6)}
    for name, run in runs.items():
        sessionkit.Workspace().session("anna", name, create=True).add(run)
    cli("mark", "1", "--bad-trial", "2")
    epochs, model = sessionkit.epochs(), sessionkit.train(settings={"repeats": 1})
    used = [
        (run["session"], run["run"], run["carried"], trial["sample"])
        for run in model.provenance["runs"]
        for trial in run["trials"]
        if not trial["rejected"]
    ]
    assert list(epochs.metadata[["session", "run", "carried", "sample"]].itertuples(index=False)) == used
    assert (len(epochs), len(epochs["carried"])) == (35, 18)
    cue = runs["2020-01-02"].markers[-1]
    assert epochs.events[-1, 2] == epochs.event_id[cue.label]
    expected = runs["2020-01-02"].samples[cue.sample : cue.sample + 4 * RATE].T * 1e-6
    np.testing.assert_allclose(epochs.get_data()[-1], expected, rtol=1e-6)
    assert len(sessionkit.epochs(tmin=-4)) == 33


def test_record_does_what_the_command_does(cli):
    command = cli("record", "calibration", *SMALL_SIM, "--duration=20", "--workspace=one", "--json").json
    settings = {"sim.channels": 16, "sim.rate_hz": 128}
    result = sessionkit.record(
        "calibration", source="sim", fast=True, duration=20, workspace="two", settings=settings
    )
    assert result | {"path": ""} == command | {"path": ""} and result["cues"]
    np.testing.assert_array_equal(
        sessionkit.read(result["path"]).samples, sessionkit.read(command["path"]).samples
    )
