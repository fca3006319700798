"""The drive from calibration to report, with the simulated pilot."""

import shutil

import pytest

from sessionkit import Workspace
from sessionkit.cli.main import run
from sessionkit.entries import Action
from sessionkit.paradigms.drive.statistics import rebuilt
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.running import loop
from sessionkit.running.recorder import record
from sessionkit.running.setup import RecordRequest
from sessionkit.storage.runs import live_outputs
from tests.building import ScriptedConsole

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("rough_figures")]
SMALL = {"sim.channels": "AFz,FC3,FC4,C3,Cz,C4,CP3,CP4,P3,F3", "sim.rate_hz": "128"}
SIM = ("--source", "sim", "--fast", *(f"--set={key}={value}" for key, value in SMALL.items()))
DAY = "2026-03-02"


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    root = tmp_path_factory.mktemp("drive")
    for command in [
        ("record", "calibration", *SIM, "--set=trials_per_class=20"),
        ("train", "--set=repeats=1"),
        ("record", "drive", *SIM),
        ("record", "drive", *SIM, "--set=sim.skill=0"),
    ]:
        assert run([*command, "--workspace", str(root), "--session", DAY]) == 0
    return root


@pytest.fixture
def session(played, tmp_path):
    return next(shutil.copytree(played, tmp_path / "sessions").glob(f"*/{DAY}"))


def test_a_skilled_pilot_beats_the_control_and_one_without_skill_does_not(cli, session):
    report = cli("report", "drive", "--json").json
    skilled, unskilled = report["runs"]
    assert report["simulated"]
    assert skilled["targets_hit"] >= 5 > 2 >= unskilled["targets_hit"]
    assert skilled["control"]["p_value"] <= 0.05 < unskilled["control"]["p_value"]
    assert "Calibrate again" in report["advice"][0]
    assert all(target["path_over_straight"] >= 1 for target in skilled["targets"] if target["arrival_s"])


def test_a_drive_verifies_holds_no_trials_and_a_what_if_is_called_open_loop(cli, session):
    live = cli("replay", session / "02-drive.h5", "--json").json
    assert (live["verified"], live["drive"]["open_loop"]) == (True, False)
    assert not any(marker.cue for marker in live_outputs(session / "02-drive.h5").run.markers)
    other = cli("replay", session / "02-drive.h5", "--json", "--set=steering.dead_zone=0.9").json
    assert other["drive"]["open_loop"]


def test_the_report_rebuilds_a_drive_that_was_paused_and_stopped(cli, session, monkeypatch):
    monkeypatch.setattr(loop, "_STATUS_EVERY_S", 0)
    workspace = Workspace(session.parents[1])
    script = [(12, Action("pause")), (31, Action("resume")), (110, Action("stop"))]
    request = RecordRequest("drive", "sim", fast=True, changes=SMALL)
    recorded = record(
        PARADIGMS, workspace, workspace.session(None, DAY), request, None, lambda: ScriptedConsole(script)
    )
    (report,) = cli("report", "drive", recorded.path, "--json").json["runs"]
    stored, _, decisions = live_outputs(recorded.path)
    first_end = next(marker for marker in stored.markers if marker.label in ("hit", "miss"))
    pause, resume = (
        event.arrived for event in stored.events if isinstance(event, Action) and event.name != "stop"
    )
    assert report["targets"][0]["time_s"] == (first_end.sample - (resume - pause)) / 128 - 6
    assert (report["finished"], recorded.results["drive_time_s"]) == (False, None)
    assert rebuilt(stored, decisions).score.hits == recorded.results["targets_hit"]


def test_runs_without_targets_are_left_out_aloud(cli, session):
    short = cli("record", "drive", *SIM, "--duration=8", "--session", DAY, "--json").json["path"]
    result = cli("report", "drive", session / "01-calibration.h5", short, status=2)
    assert "holds no targets" in result.err
    assert "before its first target" in result.err


@pytest.mark.parametrize(
    ("change", "remedy"), [("button=hand,rest", "steering.left="), ("enabled=false", "=true")]
)
def test_controls_that_cannot_hit_a_target_are_refused(cli, session, change, remedy):
    taken = [f"--set=steering.{each}" for each in (change, "forward=feet", "back=sub")]
    assert remedy in cli("record", "drive", *SIM, *taken, "--session", DAY, status=2).err
