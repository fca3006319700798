"""Trials that came already cut: nothing of one trial reaches the next, through a filter or a window."""

from dataclasses import replace

import numpy as np
import pytest

import sessionkit
from sessionkit.decoding.decisions import GUARD
from sessionkit.decoding.feeding import decode
from sessionkit.entries import Marker
from sessionkit.formats.common.cut_trials import join_trials
from sessionkit.protocols.files import load_pipeline
from sessionkit.running.tally import Tally
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from sessionkit.trials.scoring import TrialScorer
from tests.building import CLASSES, RATE, cued_run, small_model


def cut(seed, length=4 * RATE + 3, change=lambda trials: None):
    """Each trial has an offset of its own, of up to 5 mV."""
    run = cued_run(seed)
    trials = np.array([run.samples[cue.sample : cue.sample + length] for cue in run.markers], np.float64)
    trials += np.random.default_rng(seed).uniform(-5000, 5000, (len(trials), 1, trials.shape[2]))
    change(trials)
    samples, events = join_trials(trials, [Marker(0, cue.label, cue=True) for cue in run.markers], 0, "test")
    events = sorted(
        (replace(event, arrived=event.sample) for event in events), key=lambda event: event.sample
    )
    return replace(run, samples=samples, events=tuple(events))


def test_what_one_trial_holds_changes_no_score_and_no_command_of_the_next():
    def ring(trials):
        trials[4, -RATE:] += 200 * np.sin(np.arange(RATE) * 0.55)[:, None]

    model = small_model("mirage91")
    model = replace(model, pipeline=model.pipeline.changed({"guard.enabled": False}))
    plain, rung = (decode(run, model).decisions for run in (cut(2), cut(2, change=ring)))
    scorer, seam = TrialScorer(cut(2), model), cut(2).seams[4]
    np.testing.assert_allclose(scorer.evidence(rung)[5:], scorer.evidence(plain)[5:], atol=1e-6)
    assert np.abs(scorer.evidence(rung)[4] - scorer.evidence(plain)[4]).max() > 0.01
    free = (plain["sample"] > seam) & (plain["blocked"] == 0)
    np.testing.assert_allclose(rung["smoothed"][free], plain["smoothed"][free], atol=1e-6)
    assert 0.4 < free[plain["sample"] > seam].mean() < 0.6


def test_seams_give_the_same_bits_in_any_blocks_and_are_no_artifacts():
    run, model = cut(2), small_model("filterbank")
    whole = decode(run, model).decisions
    assert whole.tobytes() == decode(run, model, block=5).decisions.tobytes()
    assert np.mean(whole["blocked"] & GUARD != 0) < 0.1


@pytest.mark.parametrize("length_s", [2.5, 4])
def test_short_trials_train_and_replay_whole(length_s):
    first, later = (cut(seed, round(length_s * RATE)) for seed in (1, 2))
    model = fit_model(
        [SessionData("day", {"run": first})], CLASSES, load_pipeline("filterbank"), assess=False
    )
    assert {counts["new"] for counts in model.provenance["trials"].values()} == {10}
    figures = Tally(later, model).add(decode(later, model).decisions).figures()
    assert figures.counted == 30 and figures.accuracy > 0.85


def test_a_seam_is_no_loss_and_survives_an_export(cli):
    path = sessionkit.Workspace().session(create=True).add(cut(2))
    assert "gap" not in [finding["kind"] for finding in sessionkit.replay(path)["findings"]]
    cli("export", path, "run.fif")
    assert sessionkit.read("run.fif").seams == cut(2).seams


@pytest.mark.long
def test_a_real_person_goes_from_import_through_carry_over_to_replay(cli, data):
    reading = ("--rate=250", "--channels=C3,Cz,C4", "--label=1=left", "--label=2=right")
    for day, name in enumerate(("B0401T", "B0402T"), 1):
        cli("import", data / f"bciciv2b/{name}.mat", *reading, f"--session=2020-01-0{day}")
    trained = cli("train", "--carry-over=last", "--json").json
    assert trained["trials"]["left"]["carried"] > 50
    result = cli("replay", data / "bciciv2b/B0403T.mat", *reading, "--model", trained["model"], "--json").json
    assert len(result["trials"]) == 120 and result["accuracy"] > 0.85
    assert "gap" not in [finding["kind"] for finding in result["findings"]]
