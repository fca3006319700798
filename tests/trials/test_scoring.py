"""Every command counts the same trials, and means the same by right."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sessionkit import Workspace, replay
from sessionkit.decoding.decisions import NO_COMMAND
from sessionkit.entries import Action, Gap
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.running import loop
from sessionkit.running.recorder import record
from sessionkit.running.setup import RecordRequest
from sessionkit.trials.scoring import TrialScorer
from tests.building import CLASSES, RATE, ScriptedConsole, cued_run, small_model
from tests.switches import SIM, train_switch


def even_decisions(run, model):
    """Sixteen a second, in which no class leads and no command leaves."""
    decisions = np.zeros(run.length // 8, model.decision_dtype)
    decisions["sample"], decisions["command"] = 8 * np.arange(1, len(decisions) + 1), NO_COMMAND
    decisions["probabilities"] = 1 / len(model.classes)
    return decisions


def during(decisions, cue, first_s, last_s):
    times_s = (decisions["sample"] - cue.sample) / RATE
    return (times_s >= first_s) & (times_s < last_s)


def test_a_trial_counts_for_the_highest_mean_probability_from_1_to_4_seconds():
    run, model = cued_run(0, ("left",)), small_model("mirage91")
    decisions, (cue,) = even_decisions(run, model), run.markers
    decisions["probabilities"][:] = [0, 0, 1]
    decisions["probabilities"][during(decisions, cue, 1, 3)] = [0.4, 0.3, 0.3]
    decisions["probabilities"][during(decisions, cue, 3, 4.01)] = [0, 1, 0]
    assert TrialScorer(run, model).predictions(decisions).tolist() == [CLASSES.index("right")]


def test_a_switchs_trial_counts_for_its_first_class_only_if_a_click_left():
    run, model = cued_run(0, ("right", "right", "rest"), shuffle=False), small_model("switch")
    decisions, middle_s = even_decisions(run, model), np.mean(model.pipeline.training.epoch_s)
    decisions["probabilities"][during(decisions, run.markers[1], 0, 6)] = [1, 0]
    for cue in (run.markers[0], run.markers[2]):
        decisions["command"][during(decisions, cue, middle_s, 6).argmax()] = 0
    assert TrialScorer(run, model).predictions(decisions).tolist() == [0, 1, 0]


def test_replay_and_the_feedback_report_leave_out_the_same_trials(cli, monkeypatch):
    monkeypatch.setattr(loop, "_STATUS_EVERY_S", -1)
    source = cued_run(7, CLASSES * 4, shuffle=False)
    lost = source.markers[6].sample + 2 * RATE
    session = Workspace().session(create=True)
    path = session.add(replace(source, events=(*source.events, Gap(lost, 2 * RATE, arrived=lost))))
    Path("scored.toml").write_text('kind = "feedback"\nparadigm = "free"\n')
    # The cues are at 3, 9, 15 s and so on.
    script = [(11, Action("bad-trial")), (22, Action("pause")), (23, Action("resume"))]
    model = session.add_model(small_model("mirage91"))
    request = RecordRequest("scored.toml", f"file:{path}", model=model, changes={"duration_s": 77}, fast=True)
    monkeypatch.setattr(loop, "_OPEN_LOOP_BLOCK", 8)
    run = record(PARADIGMS, Workspace(), session, request, open_console=lambda: ScriptedConsole(script))
    replayed = replay(run.path, verify_only=True)
    left_out = {
        index: trial["left_out"] for index, trial in enumerate(replayed["trials"]) if "left_out" in trial
    }
    assert left_out == {1: "marked bad", 3: "paused", 6: "lost samples"}
    counted = [trial for trial in replayed["trials"] if "left_out" not in trial]
    assert replayed["accuracy"] == sum(trial["predicted"] == trial["label"] for trial in counted) / 9
    report = cli("report", "feedback", run.path)
    assert "Online: 9 trials" in report.out and ": 3 trials." in report.out
    assert f"Of all trials together, {replayed['accuracy']:.1%} were right." in report.out


@pytest.mark.long
def test_replay_and_the_switch_report_find_the_same_hits_and_training_expects_as_many(cli):
    model = train_switch(Path("sessions"))
    later = cli(
        "record", "switch-calibration", *SIM, "--session=2026-03-02", "--set=trials_per_class=100", "--json"
    ).json["path"]
    trials = replay(later, model=model, verify_only=True)["trials"]
    hits = sum(trial["label"] == trial["predicted"] != "rest" for trial in trials)
    reported = cli("report", "switch", "--json").json["runs"][-1]
    assert (reported["hits"], reported["misses"]) == (hits, sum(t["label"] != "rest" for t in trials) - hits)
    right = np.mean([trial["label"] == trial["predicted"] for trial in trials])
    assert cli("info", model, "--json").json["cv_accuracy"] == pytest.approx(right, abs=0.1)
    assert right > 0.7


def test_a_switch_whose_search_is_no_better_than_guessing_is_not_passed_off_as_good(cli, data):
    cli(
        "import",
        next(data.rglob("openvibe_tie-fighter-freetime.gdf")),
        "--label=33027=feet",
        "--label=33025=rest",
    )
    for result in (cli("train", "--pipeline=switch"), cli("info", Workspace().session().models()[0])):
        assert "accuracy: 43.3% of 20 trials" in result.out and "no better than guessing" in result.out
