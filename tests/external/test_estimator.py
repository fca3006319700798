import json
import pickle
import shutil
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

import sessionkit
from sessionkit.external.predictor import Predictor
from sessionkit.storage.models import save_model
from sessionkit.storage.runs import write_run
from tests.building import RATE, altered, cued_run, rest_run
from tests.external.decoders import QUICK, SOURCE, logged, record

SPY = """
import numpy as np, sessionkit

class Spy(sessionkit.CspLda):
    def fit(self, windows, labels, sample_weight=None):
        if len(windows) >= len(getattr(Spy, "most", ())):
            Spy.most = windows
            np.savez("fitted_on", windows=windows, labels=labels, weights=sample_weight is not None)
        return super().fit(windows, labels)
"""


def test_the_estimator_gets_our_trials_as_causal_windows_in_microvolts(cli, lab):
    Path("spy.py").write_text(SPY)
    cli("mark", "2", "--bad-trial", "3")
    theirs = sessionkit.train(decoder="spy.py:Spy", settings=QUICK)
    assert theirs.provenance["runs"] == sessionkit.train(settings=QUICK).provenance["runs"]
    run, got = sessionkit.read(lab / "02-calibration.h5"), np.load("fitted_on.npz")
    band = sosfilt(
        butter(4, [8, 30], "bandpass", fs=RATE, output="sos"), run.samples - run.samples[0], axis=0
    )
    cues = [cue for number, cue in enumerate(run.markers, 1) if number != 3]
    ends = [cue.sample + half * RATE // 2 for cue in cues for half in range(3, 9)]
    np.testing.assert_allclose(got["windows"], [band[end - RATE : end].T for end in ends], atol=1e-4)
    assert got["labels"].tolist() == [theirs.classes.index(cue.label) for cue in cues for _ in range(6)]


def test_an_estimator_that_learns_by_heart_is_at_chance_on_noise(cli):
    noise = altered(
        cued_run(1, ("left", "right") * 20),
        lambda x: np.copyto(x, np.random.default_rng(0).normal(0, 9, x.shape)),
    )
    sessionkit.Workspace().session(create=True).add(noise)
    Path("dec.py").write_text(
        "from sklearn.neighbors import KNeighborsClassifier\n"
        "from sklearn.pipeline import make_pipeline\n"
        "from sklearn.preprocessing import FunctionTransformer\n"
        "make = lambda: make_pipeline(FunctionTransformer(lambda x: x.var(axis=2)), KNeighborsClassifier(1))"
    )
    result = cli("train", "--decoder=dec.py:make", "--set=repeats=1", "--json").json
    assert result["cv_accuracy"] < result["chance_level"] < 0.7


def test_carried_trials_with_swapped_labels_are_kept_from_the_estimator(cli, lab):
    yesterday = cued_run(5, ("left", "right") * 10)
    swapped = [replace(cue, label="left" if cue.label == "right" else "right") for cue in yesterday.events]
    sessionkit.Workspace().session("anna", "2020-01-01", create=True).add(
        replace(yesterday, events=tuple(swapped))
    )
    result = cli("train", "--decoder=dec.py:make", "--set=repeats=1", "--json").json
    assert (result["trials"]["left"]["carried"], result["carried_weight"]) == (10, 0)
    assert result["cv_accuracy"] > 0.9


def test_a_recording_verifies_without_the_code_and_says_what_that_proves(cli, lab):
    path = Path(shutil.copy(record(cli).json["path"], "race.h5"))
    fitted = (lab / "model-02.pickle").read_bytes()
    assert fitted[20:60] not in path.read_bytes() + (lab / "model-02.h5").read_bytes()
    for gone in ("dec.py", "imported"):
        Path(gone).unlink()
    shutil.rmtree("sessions")
    result = cli("replay", path, "--strict", "--json").json
    assert (result["verified"], result["accuracy"], result["decoder"]["late_share"]) == (True, 1, 0)
    assert [command["class"] for command in result["commands"]].count("left") >= 4
    assert sessionkit.replay(path, block=7, verify_only=True)["digest"] == result["digest"]
    text = cli("replay", path, "--report=page.html").out
    assert "everything after the probabilities of dec.py:make" in text
    assert "were skipped for dec.py:make" in Path("page.html").read_text()


def test_nothing_is_imported_or_unpickled_without_the_option(cli, lab, monkeypatch):
    path = record(cli).json["path"]
    Path("imported").unlink()
    monkeypatch.setattr(pickle, "loads", None)
    for words in (
        ("info", path),
        ("info", lab / "model-02.h5"),
        ("replay", path, "--set=dwell_s=1"),
        ("list",),
    ):
        cli(*words)
    for words in (("record", "race", "--source=sim"), ("replay", "later.h5", "--model=2")):
        assert "add --decoder dec.py:make" in cli(*words, status=2).err
    assert not Path("imported").exists()


def test_an_altered_estimator_is_not_unpickled(cli, lab):
    (lab / "model-02.pickle").write_bytes(b"cos\nmkdir\n(S'unpickled'\ntR.")
    assert "model-02.pickle has been changed" in record(cli, status=2).err
    assert not Path("unpickled").exists() and not list(lab.glob("03-*"))


def test_live_and_offline_the_decoder_gets_the_same_windows(cli, lab):
    path = record(cli).json["path"]
    run = sessionkit.read("later.h5")
    decoder = sessionkit.Decoder(lab / "model-02.h5", decoder="dec.py:make")
    rows = np.concatenate([decoder.feed(block) for block in np.array_split(run.samples, 50)])
    offline = dict(zip(rows["sample"].tolist(), rows["probabilities"], strict=True))
    entries = logged(path)[:-1]
    assert len(entries) > 0.9 * len(rows)
    np.testing.assert_allclose(
        [e.values for e in entries], [offline[e.sample + 8] for e in entries], atol=1e-12
    )


@pytest.mark.long
def test_running_the_code_again_finds_how_far_and_from_when_it_differs(cli, lab):
    path = record(cli).json["path"]
    same = cli("replay", path, "--decoder=dec.py:make", "--strict", "--verify-only", "--json").json
    assert same["decoder"]["rerun"]["compared"] == len(logged(path))
    assert (same["decoder"]["rerun"]["max_difference"], same["decoder"]["rerun"]["first_sample"]) == (0, None)
    Path("dec.py").write_text(
        SOURCE.replace("else answer", "else answer[:, :: 1 if LogPower.calls < 300 else -1]")
    )
    changed = cli("replay", path, "--decoder=dec.py:make", "--verify-only", "--json", status=1)
    rerun = changed.json["decoder"]["rerun"]
    assert (changed.json["verified"], rerun["first_sample"]) == (True, logged(path)[299].sample)
    assert rerun["max_difference"] > 0.9 and "dec.py:make has changed" in changed.err


def test_a_renamed_file_with_other_line_ends_is_the_same_decoder(cli, lab):
    Path("moved.py").write_bytes(SOURCE.replace("\n", "\r\n").encode())
    Path("dec.py").unlink()
    assert "changed" not in record(cli, "--duration=3", decoder="moved.py:make").err


def test_other_versions_of_the_libraries_are_named(cli, lab):
    model = sessionkit.load_model(lab / "model-02.h5")
    assert model.external.versions["numpy"] == np.__version__
    save_model(replace(model, external=replace(model.external, versions={"numpy": "0.1"})), Path("old.h5"))
    said = cli("replay", "later.h5", "--model=old.h5", "--decoder=dec.py:make", "--verify-only").err
    assert f"numpy 0.1 (now {np.__version__})" in said


def test_another_decoder_is_a_what_if_beside_ours_on_the_same_trials(cli, lab):
    path = cli("record", "free", "--source=file:later.h5", "--fast", "--model=1", "--json").json["path"]
    Path("wrong.py").write_text(SOURCE.replace("else answer", "else answer[:, ::-1]"))
    result = cli("replay", path, "--decoder=wrong.py:make", "--verify-only", "--json").json
    assert (result["verified"], result["accuracy"]) == (None, 0)
    assert [(each["name"], each["accuracy"]) for each in result["decoder"]["beside"]] == [("as it was", 1)]
    rows = cli(
        "compare",
        "later.h5",
        "--model=1",
        "--model=2",
        "--decoder=dec.py:make",
        "--decoder=wrong.py:make",
        "--json",
    )
    assert [(Path(row["model"]).name, row["accuracy"]) for row in rows.json["rows"]] == [
        ("model-01.h5", 1),
        ("model-02.h5", 1),
        ("wrong.py:make", 0),
    ]


@pytest.mark.long
@pytest.mark.usefixtures("rough_figures")
def test_compare_trains_the_decoder_beside_the_default(cli, lab):
    sessionkit.Workspace().session().add(cued_run(3, ("left", "right") * 5))
    rows = cli("compare", "--decoder=dec.py:make", "--json").json["rows"]
    best = {row["pipeline"]: row["accuracy"] for row in rows if row["new_trials"] == 10}
    assert best == {"filterbank": 1, "dec.py:make": 1}


@pytest.mark.usefixtures("rough_figures")
def test_tuning_needs_no_code_and_its_model_runs(cli, lab):
    tuned = cli("tune", record(cli).json["path"], "--json").json["model"]
    assert Path(tuned).with_suffix(".pickle").read_bytes() == (lab / "model-02.pickle").read_bytes()
    assert record(cli, f"--model={tuned}", "--duration=3").json["model"] == tuned


@pytest.mark.long
def test_the_post_mortem_finds_a_class_that_takes_over(cli, lab):
    def damp(samples):
        samples[90 * RATE :, 5] *= 0.25

    write_run(Path("shifted.h5"), altered(cued_run(4, ("left", "right") * 16, kind="free"), damp))
    path = record(cli, "--source=file:shifted.h5").json["path"]
    findings = sessionkit.replay(path)["findings"]
    assert findings[0]["channels"] == ["C4"] or findings[0]["toward"] == "left"
    assert abs(findings[0]["onset_s"] - 90) < 15


def test_an_anonymous_copy_verifies_and_does_not_name_the_file(cli, lab):
    cli("export", record(cli, "--duration=9").json["path"], "copy.h5", "--anonymize")
    assert sessionkit.replay("copy.h5", verify_only=True)["verified"] is True
    assert b"dec.py" not in Path("copy.h5").read_bytes()


@pytest.mark.parametrize(
    ("decoder", "source", "words"),
    [
        ("dec.py", "", "as in dec.py:make"),
        ("absent.py:make", "", "no file absent.py"),
        ("absent:make", "", "no module 'absent'"),
        ("dec.py:mkae", "", "Did you mean 'make'"),
        ("bad.py:make", "\nimport absent", "in line 2: ModuleNotFoundError"),
        ("bad.py:make", "def make(:", "SyntaxError"),
        ("bad.py:make", "raise SystemExit(1)", "SystemExit"),
        ("bad.py:make", "def make(): pass", "returned a NoneType"),
        ("bad.py:make", "from sklearn.svm import SVC as make", "× samples: ValueError"),
        ("bad.py:make", "class make:\n def fit(*_): pass", "has no predict_proba"),
        ("bad.py:make", SOURCE.replace("else answer", "else answer * 9"), "no probabilities"),
        (
            "bad.py:make",
            SOURCE.replace("return self\n", "self.file = open(__file__, 'ab')\n"),
            "saved with pickle",
        ),
    ],
)
def test_a_decoder_that_cannot_be_trained_gets_a_clear_error(cli, lab, decoder, source, words):
    Path("bad.py").write_text(source)
    assert words in cli("train", "--decoder", decoder, "--set=repeats=1", status=2).err
    assert len(list(lab.glob("model-*"))) == 3


@pytest.mark.parametrize("setting", ["recentre=true", "drop=C3", "window_s=2", "adaptation.learn=true"])
def test_settings_that_the_estimator_cannot_follow_are_refused(cli, lab, setting):
    assert setting.partition("=")[0] in record(cli, f"--set={setting}", status=2).err


def test_a_module_is_found_in_the_current_folder_and_its_prints_stay_out_of_the_json(cli, lab):
    Path("teams_package").mkdir()
    Path("teams_package/decoders.py").write_text(SOURCE)
    done = cli("train", "--decoder=teams_package.decoders:make", "--set=repeats=1", "--json")
    assert json.loads(done.out)["decoder"] == "teams_package.decoders:make" and "may print" in done.err
    assert record(cli, "--duration=3", decoder="teams_package.decoders:make").json["trouble"] == []


def test_a_decoder_whose_answer_depends_on_the_other_windows_gets_them_one_by_one():
    def against_the_batch(windows):
        first = 0.5 + windows.mean(axis=(1, 2)) - windows.mean()
        return np.column_stack([first, 1 - first])

    windows = np.linspace(0, 0.2, 5)[:, None, None] * np.ones((5, 2, 3))
    assert Predictor("x", against_the_batch, [0, 1], 2)(windows) == pytest.approx(0.5)


def test_the_basket_is_steered_by_the_log_odds(cli):
    session = sessionkit.Workspace().session(create=True)
    for run in (rest_run(), cued_run(1, ("left", "right") * 10)):
        session.add(run)
    Path("dec.py").write_text(SOURCE)
    model = sessionkit.train(
        pipeline="basket", decoder="dec.py:make", settings=QUICK | {"derivation": "none"}
    )
    run = cued_run(2, ("left", "right") * 3)
    rows = sessionkit.Decoder(model, decoder="dec.py:make").feed(run.samples)
    places = {cue.label: rows["control"][(cue.sample + 3 * RATE) // 8] for cue in run.markers}
    assert -1 <= places["left"] < -0.1 and 0.1 < places["right"] <= 1


WITH_LAMBDA = """
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
POWER = 1
def make():
    return make_pipeline(FunctionTransformer(lambda x: np.log(x.var(axis=2)) ** POWER), LogisticRegression())
"""


@pytest.mark.parametrize(
    ("old", "new", "refused"), [("np.log", "np.sqrt", True), ("= 1", "= 2", True), ("def", "\n\ndef", False)]
)
def test_a_lambda_that_has_changed_is_not_run_as_it_was(lab, old, new, refused):
    Path("lam.py").write_text(WITH_LAMBDA)
    model = sessionkit.train(decoder="lam.py:make", settings=QUICK)
    Path("lam.py").write_text(WITH_LAMBDA.replace(old, new))
    with pytest.raises(sessionkit.SessionkitError, match="holds the old one") if refused else nullcontext():
        assert len(sessionkit.Decoder(model, decoder="lam.py:make").feed(rest_run().samples[:RATE])) == 16


def test_two_decoders_of_one_name_are_not_taken_for_one(cli, lab):
    Path("new").mkdir()
    Path("new/dec.py").write_text(SOURCE + "# other")
    said = cli("compare", "--model=1", "--decoder=dec.py:make", "--decoder=new/dec.py:make", status=2).err
    assert "rename one of the files" in said


def test_scores_of_pairs_are_not_taken_for_those_of_classes(cli):
    sessionkit.Workspace().session(create=True).add(cued_run(1))
    ovo = WITH_LAMBDA.replace("LogisticRegression()", "SVC(decision_function_shape='ovo')")
    Path("ovo.py").write_text("from sklearn.svm import SVC" + ovo)
    assert "scores pairs of classes" in cli("train", "--decoder=ovo.py:make", status=2).err
