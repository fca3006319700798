from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sessionkit import Workspace, read, replay
from sessionkit.decoding.engine import Engine
from sessionkit.devices.games.brainrunners import GameOutput
from sessionkit.entries import Action, Gap
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.running import loop
from sessionkit.running.recorder import record
from sessionkit.running.setup import RecordRequest
from sessionkit.storage.runs import RunFile, write_run
from tests.building import SMALL_SIM, ScriptedConsole, cued_run, rest_run, small_model


@pytest.fixture
def session(cli):
    write_run(Path("source.h5"), cued_run(7))
    return Workspace().session(create=True)


def record_file(cli, model, *options, status=0):
    arguments = ("record", "free", "--source", "file:source.h5", "--model", model, "--fast", "--json")
    return Path(cli(*arguments, *options, status=status).json["path"])


def test_a_file_is_recorded_with_its_samples_markers_and_gaps(cli):
    source = cued_run(7)
    write_run(Path("gap.h5"), replace(source, events=(*source.events, Gap(1000, 5, arrived=1000))))
    result = cli("record", "free", "--source", "file:gap.h5", "--fast", "--json").json
    run = read(result["path"])
    assert np.array_equal(run.samples, source.samples)
    assert [(m.sample, m.label) for m in run.markers] == [(m.sample, m.label) for m in source.markers]
    assert [(gap["sample"], gap["missing"]) for gap in result["gaps"]] == [(1000, 5)]
    assert [path.name for path in Path(result["path"]).parent.iterdir()] == ["01-free.h5"]


def test_a_run_starts_from_its_sessions_rest_and_its_last_adaptation_and_replays_alone(
    cli, session, tmp_path
):
    model = small_model("adaptive")
    path = session.add_model(model)
    first = record_file(cli, path)
    session.add(replace(rest_run(), samples=rest_run().samples * 2))
    second = record_file(cli, path).rename(tmp_path / "arena.h5")
    with RunFile(first) as before, RunFile(second) as after:
        assert np.array_equal(before.start.rest.variance, model.start.rest.variance)
        np.testing.assert_allclose(after.start.rest.variance, 4 * model.start.rest.variance)
        assert np.array_equal(after.start.adaptation.covariance, before.final_adaptation.covariance)
        assert after.start.adaptation.memory_s > before.start.adaptation.memory_s
    session.path.rename(tmp_path / "gone")
    assert replay(second, verify_only=True)["verified"] is True


def test_what_the_operator_does_is_logged_and_replays(session, monkeypatch):
    monkeypatch.setattr(loop, "_STATUS_EVERY_S", -1)
    names = ["freeze", "unfreeze", "reset", "pause", "resume", "bad-trial"]
    actions = [
        Action("threshold", "left", 0.2),
        *map(Action, names),
        Action("note", "sneezed"),
        Action("stop"),
    ]
    console = ScriptedConsole((20 * index, action) for index, action in enumerate(actions))
    request = RecordRequest(
        "free", "file:source.h5", model=session.add_model(small_model("adaptive")), fast=True
    )
    run = record(PARADIGMS, Workspace(), session, request, open_console=lambda: console)
    assert [action.name for action in read(run.path).actions] == [action.name for action in actions]
    assert 160 * 128 <= run.samples < len(cued_run(7).samples)
    assert {status.adapting for status in console.statuses} == {True, False}
    assert replay(run.path, verify_only=True, block=13)["verified"] is True


def test_a_what_if_on_a_threshold_outranks_the_operators_and_the_post_mortem_tells_of_both(
    cli, session, monkeypatch
):
    monkeypatch.setattr(loop, "_STATUS_EVERY_S", -1)
    console = ScriptedConsole(
        [(0, Action("threshold", "left", 0.3)), (0, Action("threshold", "right", 1.0)), (0, Action("freeze"))]
    )
    request = RecordRequest(
        "free", "file:source.h5", model=session.add_model(small_model("adaptive")), fast=True
    )
    path = record(PARADIGMS, Workspace(), session, request, open_console=lambda: console).path
    late = [
        c
        for c in replay(path, settings={"threshold.left": 1}, verify_only=True)["commands"]
        if c["sample"] > 5000
    ]
    assert late == []
    out, at_s = cli("replay", path).out, round(read(path).actions[0].sample / 128)
    assert f"threshold of left to 0.30 at 00:{at_s:02d}" in out
    assert f"froze adaptation at 00:{at_s:02d}" in out


def test_a_pause_holds_the_schedule_but_not_the_recording(session, monkeypatch):
    monkeypatch.setattr(loop, "_STATUS_EVERY_S", -1)
    changes = {"sim.channels": 4, "sim.rate_hz": 128, "trials_per_class": 1}
    request = RecordRequest("calibration", "sim", fast=True, changes=changes, seed=1)
    console = ScriptedConsole([(12, Action("pause")), (40, Action("resume"))])
    plain, paused = (
        read(record(PARADIGMS, Workspace(), session, request, open_console=c).path)
        for c in (None, lambda: console)
    )
    began, ended = (action.sample for action in paused.actions)
    assert [m.sample for m in paused.markers] == [
        m.sample + (ended - began) * (m.sample > began) for m in plain.markers
    ]
    assert len(paused.samples) == len(plain.samples) + ended - began


def test_a_decoder_that_raises_does_not_stop_the_recording(cli, session, monkeypatch):
    path, feed = session.add_model(small_model("mirage91")), Engine.feed
    with monkeypatch.context() as patch:
        patch.setattr(
            Engine, "feed", lambda engine, *given: 1 / 0 if engine.count > 5000 else feed(engine, *given)
        )
        run = record_file(cli, path, status=3)
    assert np.array_equal(read(run).samples, cued_run(7).samples)
    result = replay(run, verify_only=True)
    assert result["verified"] is True
    assert 5000 < result["verified_until"] < 8000


def test_an_output_that_raises_does_not_stop_the_recording(cli, monkeypatch):
    cli("record", "calibration", *SMALL_SIM, "--set", "trials_per_class=5")
    cli("train", "--set", "repeats=1")
    monkeypatch.setattr(GameOutput, "send", lambda *_: 1 / 0)
    game = ("--game", "udp://127.0.0.1:9", "--duration", "5", "--json")
    result = cli("record", "race", *SMALL_SIM, *game, status=3)
    assert result.json["samples"] == 5 * 128
    assert "goes on without it" in result.err


def test_simulated_runs_all_differ_and_say_that_they_are_simulated(cli):
    runs = [
        read(cli("record", "rest", *SMALL_SIM, "--duration", "3", "--json").json["path"]) for _ in range(2)
    ]
    assert not np.array_equal(runs[0].samples, runs[1].samples)
    assert all(run.about.simulated and len(run.samples) == 3 * 128 for run in runs)


def test_a_bare_record_proposes_the_next_step(cli):
    assert cli("record", "--json").json["next"] == "rest"
    cli("record", "rest", *SMALL_SIM, "--duration", "3")
    assert "01-rest (stopped early)" in cli("record").out
    cli("record", "rest", *SMALL_SIM)
    assert "Next: sessionkit record calibration" in cli("record").out


def test_a_gdf_can_be_written_beside_the_recording(cli):
    path = Path(cli("record", "calibration", *SMALL_SIM, "--duration", "30", "--gdf", "--json").json["path"])
    cues = [[(m.sample, m.label) for m in read(p).markers if m.cue] for p in (path, path.with_suffix(".gdf"))]
    assert cues[0] == cues[1] != []


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["calibraton", *SMALL_SIM], "calibration"),
        (["race", *SMALL_SIM], "has no model"),
        (["rest", "--source", "usb"], "--source takes"),
        (["rest", "--source", "lsl", "--fast"], "own pace"),
        (["rest", *SMALL_SIM, "--pilot", "a/b"], "no slash"),
        (["rest", *SMALL_SIM, "--duration", "0"], "above 0"),
        (["rest", *SMALL_SIM, "--set", "trails_per_class=3"], "trials_per_class"),
        (["rest", *SMALL_SIM, "--game", "udp://127.0.0.1:9"], "has no game"),
        (["free", "--source", "file:absent.edf", "--fast"], "does not exist"),
        (["free", *SMALL_SIM, "--model", "absent.h5"], "no file"),
        (["free", "--source", "sim", "--fast", "--model", "model.h5"], "128 Hz"),
        (["basket", *SMALL_SIM, "--model", "model.h5"], "basket-calibration"),
    ],
)
def test_bad_input_gets_its_cause_and_writes_nothing(cli, tmp_path, arguments, cause):
    Workspace("other").session(create=True).add_model(small_model("mirage91")).rename("model.h5")
    assert cause in cli("record", *arguments, status=2).err
    assert not (tmp_path / "sessions").exists()
