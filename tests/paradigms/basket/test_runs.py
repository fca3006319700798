"""The basket game from calibration to report, and its decoder against plain SciPy."""

import shutil

import numpy as np
import pytest
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from sessionkit import Workspace
from sessionkit.channels import find_channels
from sessionkit.cli.main import run
from sessionkit.decoding.feeding import decode
from sessionkit.entries import Action
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.protocols.files import load_pipeline
from sessionkit.running import loop
from sessionkit.running.recorder import record
from sessionkit.running.setup import RecordRequest
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from tests.building import ScriptedConsole

SIM = ("--source", "sim", "--fast", "--set=sim.channels=FC3,CP3,FC4,CP4", "--set=sim.rate_hz=128")
FALLS_S = (4, 3, 2)


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    root = tmp_path_factory.mktemp("basket")
    games = [("record", "basket", *SIM, f"--set=fall_s={fall_s}") for fall_s in FALLS_S]
    calibration = ("record", "basket-calibration", *SIM, "--set=trials_per_class=60")
    for command in [calibration, ("train",), *games]:
        assert run([*command, "--workspace", str(root), "--session", "2026-03-02"]) == 0
    return root


@pytest.fixture
def session(played, tmp_path):
    return next(shutil.copytree(played, tmp_path / "sessions").glob("*/2026-03-02"))


@pytest.mark.usefixtures("rough_figures")
def test_a_simulated_pilots_balls_land_near_the_baskets_middles(cli, session):
    runs = cli("report", "basket", "--json").json["runs"]
    assert [own["fall_s"] for own in runs] == list(FALLS_S)
    # 60 balls a side scatter by about 0.55: the mean's error is 0.07, and the gain's as much again.
    for name, middle in (("left", -0.5), ("right", 0.5)):
        assert np.mean([own["mean_landing"][name] for own in runs]) == pytest.approx(middle, abs=0.2)
    assert [own["hits"] for own in runs] == [
        sum(marker.label == "hit" for marker in read(path).markers)
        for path in sorted(session.glob("*-basket.h5"))
    ]


def test_every_run_replays_as_verified(cli, session):
    replayed = cli("replay", *session.glob("*-basket.h5"), "--verify-only", "--json").json["runs"]
    assert [own["verified"] for own in replayed] == [True] * len(FALLS_S)


def test_the_next_day_carries_the_calibration_over(cli, session):
    today = ("--session", "2026-03-09")
    cli("record", "basket-calibration", *SIM, *today, "--set=trials_per_class=6")
    trained = cli("train", "--json").json
    assert trained["pipeline"] == "basket"
    assert all(0 < own["new"] <= 6 and own["carried"] >= 24 for own in trained["trials"].values())
    assert cli("record", "basket", *SIM, *today, "--set=fall_s=2", "--json").json["hits"] > 26


def plain_features(recording, pairs):
    """Samples × 4: fifth-order Butterworth bands, squared, averaged over a second, and the logarithm."""
    second, features = round(recording.rate), []
    for band in ((10, 12), (16, 24)):
        sections = signal.butter(5, band, "bandpass", fs=recording.rate, output="sos")
        for pair in pairs:
            preprocessing, back = (
                recording.samples[:, find_channels(pair, recording.channels)].astype(float).T
            )
            power = signal.sosfilt(sections, preprocessing - back - (preprocessing[0] - back[0])) ** 2
            features.append(np.log(signal.lfilter(np.ones(second) / second, 1, power) + 1e-20))
    return np.transpose(features)


CAP = "C3,C4,Cz,FC1,FC2,FC5,FC6,CP1,CP2,CP5,CP6,X1,X2,X3,X4,X5"
REAL = {
    "eegmmidb": (
        [f"eegmmidb/S007R{number:02}.edf" for number in (4, 8, 12)],
        ReadOptions({"T1": "left", "T2": "right"}),
        [["FC3", "CP3"], ["FC4", "CP4"]],
    ),
    "bci4als": (
        [f"bci4als/2022-04-08/run{number:03}.xdf" for number in (9, 10, 11)],
        ReadOptions({"2": "left", "3": "right"}, tuple(CAP.split(","))),
        [["FC5", "CP5"], ["FC6", "CP6"]],
    ),
}


@pytest.mark.parametrize("name", REAL)
def test_the_pipeline_agrees_with_plain_scipy_on_real_imagery(data, name):
    paths, options, pairs = REAL[name]
    *calibration, unseen = (read(data / path, options) for path in paths)
    day = SessionData("day", dict(zip("ab", calibration, strict=True)))
    model = fit_model([day], ("left", "right"), load_pipeline("basket").changed({"pairs": pairs}))
    decoded, expected, settled = decode(unseen, model), plain_features(unseen, pairs), round(3 * unseen.rate)
    assert np.abs(decoded.features - expected)[settled:].max() < 1e-4

    rows = {"left": [], "right": []}
    for recording, notes in zip(calibration, model.provenance["runs"], strict=True):
        features = plain_features(recording, pairs)
        for trial in (trial for trial in notes["trials"] if not trial["rejected"]):
            ends = [round(trial["sample"] + s * recording.rate) - 1 for s in (2, 2.5, 3, 3.5, 4)]
            rows[trial["label"]] += list(features[ends])
    sides = [side for side, own in rows.items() for _ in own]
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=[0.5, 0.5])
    output = lda.fit(rows["left"] + rows["right"], sides).decision_function(expected)
    gains = model.pipeline.decision.gain
    places = np.clip(output * np.where(output < 0, gains["left"], gains["right"]), -1, 1)
    assert np.abs(decoded.decisions["control"] - places)[settled:].max() < 1e-3


def test_a_ball_that_was_marked_bad_counts_neither_in_the_report_nor_in_the_replay(cli, session, monkeypatch):
    monkeypatch.setattr(loop, "_STATUS_EVERY_S", -1)
    changes = {"sim.channels": "FC3,CP3,FC4,CP4", "sim.rate_hz": 128, "trials_per_class": 3}
    request, console = (
        RecordRequest("basket", "sim", fast=True, changes=changes),
        ScriptedConsole([(5, Action("bad-trial"))]),
    )
    path = record(PARADIGMS, Workspace(), Workspace().session(), request, None, lambda: console).path
    hits = [marker.label == "hit" for marker in read(path).markers if marker.label in ("hit", "miss")]
    replayed = cli("replay", path, "--json").json
    assert [trial.get("left_out") for trial in replayed["trials"]] == ["marked bad", *[None] * 5]
    for score in (replayed["shorter_trials"][-1], cli("report", "basket", path, "--json").json["runs"][0]):
        assert (score["hits"], score["played"]) == (sum(hits[1:]), 5)
