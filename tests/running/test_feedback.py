"""Pairs and cycles in whole simulated races, and the model that the drive makes for itself."""

import pytest

import sessionkit
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.engine import Engine
from sessionkit.entries import Action
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.protocols.scenes import Message, Scene
from sessionkit.running.feedback import Feedback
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
