"""`tune` on cued runs, and a whole race week of a Cybathlon pilot."""

from dataclasses import replace
from pathlib import Path

import pytest

from sessionkit import Workspace, load_model, replay
from sessionkit.decoding.adjusting import adjusted
from sessionkit.storage.model_choice import model_in_use
from tests.building import CLASSES, cued_run, rest_run, small_model, spaced_run

WHI = "Fz,FC3,FC1,FCz,FC2,FC4,C3,C1,Cz,C2,C4,CP3,CP1,CPz,CP2,CP4"


@pytest.fixture
def session(cli, rough_figures):
    session = Workspace().session(create=True)
    session.add(cued_run(1))
    session.add(rest_run(51))
    session.add(spaced_run(2, 12, "feedback"))
    return session


def test_hopeless_thresholds_are_mended_from_one_feedback_run(cli, session):
    session.add_model(adjusted(small_model("adaptive"), {"threshold": 1.0}))
    said = cli("tune", "--json")
    result = said.json
    assert [Path(run).stem for run in result["runs"]] == ["02-rest", "03-feedback"]
    assert "trained on them: 01-calibration" in said.err
    assert result["before"]["missed"] == 12 and result["held_out"]["right"] >= 10
    assert result["in_use"] and model_in_use(session, None).path == Path(result["model"])
    again = [replay(run, model=result["model"], verify_only=True)["control"] for run in result["runs"]]
    assert again[1]["right"] == result["after"]["right"]
    idle_per_min = 60 * sum(each["idle_commands"] for each in again) / sum(each["idle_s"] for each in again)
    assert result["after"]["idle_commands_per_min"] == pytest.approx(idle_per_min, rel=1e-4)
    assert replay(result["runs"][1], model=result["model"], verify_only=True)["seen_by_model"] == "tuned"
    cli("export", result["runs"][1], "rounded.edf")
    for runs in ([], ["rounded.edf"]):
        assert "trained or tuned on all" in cli("compare", "--model=1", "--model=2", *runs, status=2).err


def test_a_limit_on_idle_commands_is_kept_at_a_cost(cli, session):
    session.add_model(adjusted(small_model("adaptive"), {"threshold": 0.4}))
    free, limited = (
        cli("tune", "--model=1", *more, "--json").json["after"] for more in ([], ["--max-idle=0.5"])
    )
    assert limited["idle_commands_per_min"] <= 0.5 < free["idle_commands_per_min"]
    assert limited["right"] < free["right"] or limited["time_to_command_s"] > free["time_to_command_s"]


def test_settings_that_are_no_better_than_silence_are_not_put_in_use(cli, session):
    old, run = session.add_model(small_model("adaptive")), spaced_run(4, 12, "feedback")
    other = {"left": "right", "right": "left"}
    path = session.add(replace(run, events=tuple(replace(cue, label=other[cue.label]) for cue in run.events)))
    assert "hardly better than sending nothing" in cli("tune", path).out
    assert model_in_use(session, None).path == old


def test_training_runs_alone_give_no_model_to_race_with(cli, session):
    old = session.add_model(small_model("adaptive"))
    result = cli("tune", 1, "--json").json
    assert result["held_out"] is None and not result["in_use"] and model_in_use(session, None).path == old
    session.find_run(3).unlink()
    assert "tuning needs another run" in cli("tune", status=2).err


@pytest.mark.parametrize("option", ["--max-wrong=10", "--max-wrong=x", "--max-idle=-1", "--max-idle=nan"])
def test_a_limit_that_makes_no_sense_is_refused(cli, option):
    assert option.partition("=")[0] in cli("tune", option, status=2).err


def test_progress_compares_only_like_with_like(cli, rough_figures):
    for day, classes in (("2026-01-01", CLASSES), ("2026-01-02", CLASSES[:2]), ("2026-01-03", CLASSES[:2])):
        session = Workspace().session(name=day, create=True)
        session.add(cued_run(int(day[-1]) + 1, classes * 5, kind="feedback"))
        session.add_model(small_model("adaptive"))
    said = cli("report", "progress").out
    assert "of 2026-01-02." in said.splitlines()[0] and "2026-01-01 (left, rest, right)" in said
    assert len(cli("report", "progress", 1, "--json").json["sessions"]) == 1


def test_progress_needs_some_run_with_cues(cli):
    Workspace().session(create=True).add(rest_run())
    assert "no session has cued trials enough" in cli("report", "progress", status=2).err


@pytest.mark.long
def test_a_race_week_of_a_cybathlon_pilot(cli, data):
    for kind, pattern in (("calibration", "*offline*"), ("feedback", "*online*")):
        cli(
            "import",
            *sorted((data / "whi").glob(pattern)),
            "--session=dated",
            f"--kind={kind}",
            "--channels",
            WHI,
        )
    days = cli("report", "progress", "--json").json["sessions"]
    assert [day["hit_rate"] for day in days] == [0.9, 0.75, 0.3, 0.6]
    assert all(day["interval"][0] < day["accuracy"] < day["interval"][1] and day["control"] for day in days)

    tuesday = "--session=2019-07-09"
    models = [
        cli("train", tuesday, f"--pipeline={name}", "--set=rule=race", "--json").json
        for name in ("adaptive", "filterbank")
    ]
    assert sum(models[1]["control"][key] for key in ("right", "wrong", "missed")) == 40
    compared = cli("compare", "--model=2019-07-09/1", "--model=2019-07-09/2", "--last=4", "--json").json
    assert [row["trials"] for row in compared["rows"]] == [55, 55]
    assert compared["best"] is None and compared["more_trials"] > 0

    tuned = cli("tune", tuesday, "--max-wrong=15%", "--json").json
    assert [Path(run).stem for run in tuned["runs"]] == ["05-feedback", "06-feedback"]
    assert tuned["after"]["wrong"] <= 3 < tuned["before"]["wrong"] and tuned["held_out"]
    assert load_model(tuned["model"]).thresholds == tuned["thresholds"]
    before, after = cli("compare", "--model", models[1]["model"], "--model", tuned["model"], "--json").json[
        "rows"
    ]
    assert before["trials"] == 25 and before["accuracy"] == after["accuracy"]
    assert after["control"]["wrong"] < before["control"]["wrong"]

    archive = ("replay", "sessions/*/*/*-feedback.h5", "--model", tuned["model"], "--verify-only")
    Path("old.json").write_text(cli(*archive, "--json").out)
    assert "6 same" in cli(*archive, "--baseline=old.json").out
    assert "6 changed" in cli(*archive, "--baseline=old.json", "--set=smoothing_s=0.5", status=1).out
    cli(*archive, "--strict", status=1)


@pytest.mark.parametrize(("own", "other"), [("race", "accumulation"), ("accumulation", "race")])
def test_another_rule_is_searched_and_replays_as_tuning_said(cli, session, own, other):
    session.add_model(adjusted(small_model("adaptive"), {"rule": own, "threshold": 1.0}))
    result = cli("tune", "--rule", other, "--json").json
    assert result["rule"] == load_model(result["model"]).pipeline.decision.rule == other
    assert result["before"]["missed"] == 12 and result["held_out"]["right"] >= 10
    again = replay(result["runs"][1], model=result["model"], verify_only=True)["control"]
    assert again["time_to_command_s"] == result["after"]["time_to_command_s"]
    assert "race or accumulation" in cli("tune", "--rule=basket", status=2).err
