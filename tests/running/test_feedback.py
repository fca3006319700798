"""Pairs and cycles in whole simulated races, and the model that the drive makes for itself."""

from pathlib import Path

import pytest

import sessionkit
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.engine import Engine
from sessionkit.entries import Action
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.protocols.scenes import Message, Scene
from sessionkit.running.feedback import Feedback
from sessionkit.storage.runs import RunFile, write_run
from tests.building import cued_run, small_model

SIM = ("--source=sim", "--fast", "--set=sim.channels=16", "--set=sim.rate_hz=128", "--json")


def test_the_gauges_show_the_engines_output_and_the_operators_threshold():
    run = cued_run(4)
    engine = Engine(adjusted(small_model("mirage91"), {"threshold": 0.6}), run.layout)
    feedback, decisions = Feedback(engine, PARADIGMS.load_protocol("race")), engine.feed(run.samples[:800])
    feedback.decisions(decisions)
    engine.handle(Action("threshold", "right", 0.4))
    gauges = feedback.with_gauges(Scene(Message())).view.gauges
    left, right, _ = decisions["smoothed"][-1]
    assert [(g.name, g.level, g.threshold) for g in gauges] == [("left", left, 0.6), ("right", right, 0.4)]


@pytest.mark.long
def test_the_drive_needs_nothing_else_and_its_model_races_with_a_pair_and_a_cycle(cli):
    drive = cli("record", "drive", *SIM)
    assert "calibrated first" in drive.err and sessionkit.replay(drive.json["path"])["verified"] is True
    for silent, more, names in [
        ("sub,rest", "decision.pair=slide", {"hand", "feet", "slide"}),
        ("hand,sub,rest", "decision.cycle=a,b,c", {"a", "b", "c"}),
    ]:
        race = cli("record", "race", *SIM, f"--set=silent={silent}", f"--set={more}").json
        replayed = sessionkit.replay(race["path"], verify_only=True)
        assert replayed["verified"] is True and {each["class"] for each in replayed["commands"]} == names
        assert names <= set(race["cues"]) and replayed["control"]["right"] > 0


def test_no_simulated_model_is_made_beside_a_persons_runs(cli):
    sessionkit.Workspace().session(create=True).add(cued_run(1))
    assert "has no model for drive" in cli("record", "drive", *SIM, status=2).err


DRIVE = Path(__file__).parents[2] / "fixtures/drive-v4.h5"


def test_another_model_steers_in_the_replay_of_a_drive():
    with RunFile(DRIVE) as run:
        plain = adjusted(run.model, {"steering.enabled": False})
    again = sessionkit.replay(DRIVE, model=plain, verify_only=True)
    assert again["digest"] == sessionkit.replay(DRIVE, verify_only=True)["digest"]


def test_a_sweep_gives_each_drive_and_names_a_setting_without_effect(cli):
    said = cli("replay", DRIVE, "--set=steering.gain=0.01,1", "--set=steering.arm.gain=2")
    assert len({line for line in said.out.splitlines() if "Drive:" in line}) == 2
    assert "steering.arm.gain has no effect" in said.err


def test_settings_of_another_game_or_of_steering_that_is_off_are_named(cli):
    sessionkit.Workspace().session(create=True).add_model(small_model("mirage91"))
    write_run(Path("source.h5"), cued_run(4))
    words = ("record", "free", "--model=1", "--source=file:source.h5", "--fast", "--duration=2")
    said = cli(*words, "--set=game.repeats=3", "--set=steering.gain=2").err
    assert "it is for --game udp://" in said and "this run does not steer" in said
