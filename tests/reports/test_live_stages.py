"""`report feedback`, `races` and `progress`, and `tune`, on runs that the simulated pilot really played."""

import shutil
import socket
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sessionkit.cli.main import run
from sessionkit.storage.models import load_model
from sessionkit.storage.runs import RunFile, read_run
from sessionkit.storage.session import run_info
from sessionkit.storage.workspace import Workspace

DAY = Path("sessions/pilot/2026-03-02")
SIM = ["--source", "sim:1", "--fast", "--set", "sim.rate_hz=128", "--set", "sim.channels=C3,Cz,C4,P3,F3,AFz"]
SIM += ["--set", "sim.skill=2", "--session", DAY.name]


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    root = tmp_path_factory.mktemp("played")
    steps = [["record", "rest", *SIM], ["record", "calibration", *SIM], ["train", "--pipeline", "feedback"]]
    steps += [["record", "feedback", *SIM, "--set", "trials_per_class=5"], *[["record", "race", *SIM]] * 2]
    for step in steps:
        assert run([*step, "--workspace", str(root)]) == 0
    return root


@pytest.fixture
def races(played, cli):
    shutil.copytree(played, "sessions")
    return sorted(DAY.glob("*-race.h5"))


def test_the_online_curve_is_what_the_stored_outputs_say(races, cli, open_page):
    result = cli("report", "feedback", "--set", "repeats=2", "--json").json
    with RunFile(DAY / "03-feedback.h5") as file:
        decisions, cues = file.decisions(), [m for m in file.recording().markers if m.cue]
        at_3_s = [decisions[decisions["sample"] <= cue.sample + 3 * 128][-1] for cue in cues]
        led = [file.model.classes[row["probabilities"].argmax()] for row in at_3_s]
    online = result["online"]
    assert online["accuracy"][online["times_s"].index(3)] == pytest.approx(
        np.mean(np.array(led) == [cue.label for cue in cues])
    )
    assert min(online["by_trial"], result["offline"]["by_trial"]) > online["chance_level"]
    assert "SIMULATED" in open_page(result["page"]).inner_text("header")


def test_the_race_report_agrees_with_the_runs_and_their_replay(races, cli, open_page):
    result = cli("report", "races", "--json").json
    for path, race in zip(races, result["races"], strict=True):
        marks = {marker.label: marker.sample for marker in read_run(path).markers}
        sent = [c["sample"] for c in cli("replay", path, "--verify-only", "--json").json["commands"]]
        assert race["right"] + race["wrong"] == sum(
            marks["race-start"] <= s < marks["race-finish"] for s in sent
        )
        assert race["race_time_s"] == pytest.approx(
            (marks["race-finish"] - marks["race-start"]) / 128, abs=0.01
        )
    assert np.sum(result["confusion"]["pads"], axis=1).tolist() == [8, 8, 8, 8]
    assert np.trace(np.array(result["confusion"]["commands"])[:3]) == result["right"] > 0
    page = open_page(result["page"])
    assert "Faster than" in page.inner_text("#verdict") and page.locator("figure").count() == 3


@pytest.mark.long
def test_a_race_without_triggers_is_reported_as_far_as_it_can_be(races, cli, open_page):
    with socket.socket(type=socket.SOCK_DGRAM) as game, socket.socket(type=socket.SOCK_DGRAM) as free:
        game.bind(("127.0.0.1", 0))
        free.bind(("127.0.0.1", 0))
        address, port = f"udp://127.0.0.1:{game.getsockname()[1]}", free.getsockname()[1]
        free.close()
        settings = ("--set", f"trigger_port={port}", "--set", "threshold.hand=0", "--set", "threshold.rest=1")
        path = cli("record", "race", *SIM, "--game", address, "--duration", 20, *settings, "--json").json[
            "path"
        ]
    result = cli("report", "races", path, "--json").json
    assert result["races"][0]["commands"]["hand"] > 0
    assert result["right_share"] is result["confusion"] is result["races"][0]["race_time_s"] is None
    assert "cannot be judged" in open_page(result["page"]).inner_text(".verdict")
    assert cli("report", "progress", "--json").json["untimed"] == 1
    assert "without pad triggers" in cli("tune", path, status=2).err


@pytest.mark.long
def test_progress_has_a_trend_for_each_track_apart(races, cli, open_page):
    race = read_run(races[0])
    days = {
        "03": (4, [170, 180, 250]),
        "04": (4, [160]),
        "05": (5, [200]),
        "06": (4, [141, 143]),
        "07": (4, [120]),
    }
    for day, (pads, times_s) in days.items():
        for time_s in times_s:
            about = replace(race.about, details={"results": {"race_time_s": time_s, "pads_per_class": pads}})
            Workspace().session("ann", f"2026-03-{day}", create=True).add(replace(race, about=about))
    result = cli("report", "progress", "--pilot", "ann", "--json").json
    four, five = result["tracks"]
    assert [session["median_s"] for session in four["sessions"]] == [180, 160, 142, 120]
    assert four["slope_s"] == pytest.approx(-19.8) and four["p_value"] < 0.001
    assert (five["pads"], five["slope_s"], five["no_input_s"]) == (20, None, pytest.approx(200.5))
    assert open_page(result["page"]).inner_text("#verdict").startswith("Races got faster by 19.8 s")


@pytest.mark.long
@pytest.mark.usefixtures("rough_figures")
def test_tune_writes_a_model_that_sends_what_it_promised(races, cli):
    result = cli("tune", *races, "--json").json
    before, after, raced = result["before"], result["after"], cli("report", "races", "--json").json
    assert [before[key] for key in ("right", "wrong", "missed")] == [
        raced[key] for key in ("right", "wrong", "missed")
    ]
    assert after["wrong"] + after["missed"] <= before["wrong"] + before["missed"]
    assert Path(result["model"]) == DAY / "model-02.h5"
    assert (
        load_model(DAY / "model-02.h5").thresholds
        == result["thresholds"]
        != load_model(DAY / "model-01.h5").thresholds
    )
    sent = 0
    for path in races:
        marks = {marker.label: marker.sample for marker in read_run(path).markers}
        commands = cli("replay", path, "--model", result["model"], "--verify-only", "--json").json["commands"]
        sent += sum(marks["race-start"] <= command["sample"] < marks["race-finish"] for command in commands)
    assert sent == after["right"] + after["wrong"]


@pytest.mark.long
def test_a_setting_for_one_race_does_not_live_on_in_the_tuned_model(races, cli):
    path = cli("record", "race", *SIM, "--set", "guard.enabled=false", "--json").json["path"]
    assert "open loop" in cli("tune", path).out
    assert load_model(DAY / "model-02.h5").pipeline.guard.enabled


def test_a_race_copied_out_of_its_workspace_can_be_tuned_alone(races, cli):
    Path("stick").mkdir()
    shutil.copy(races[0], "stick/arena.h5")
    assert (
        load_model(Path(cli("tune", "stick/arena.h5", "--json").json["model"])).identity
        == run_info(races[0]).model
    )
    assert sorted(path.name for path in Path("stick").iterdir()) == ["arena.h5", "model-01.h5", "tune.html"]
    assert "needs a run with cues" in cli("tune", DAY / "01-rest.h5", status=2).err


@pytest.mark.parametrize("command", [["tune"], ["report", "races"], ["report", "progress"]])
def test_another_programs_file_is_not_called_damaged(cli, command):
    Path("race.edf").write_bytes(b"0".ljust(512))
    assert "Import it first" in cli(*command, "race.edf", status=2).err
