"""The simulated pilot through the real commands, at a low rate to be quick."""

import pytest


@pytest.fixture
def record(cli):
    def run(protocol, *changes):
        options = [word for change in ("sim.rate_hz=128", *changes) for word in ("--set", change)]
        place = ("--pilot", "simulated", "--session", "2026-03-02")
        return cli(
            "record", protocol, "--source", "sim", "--headless", "--fast", "--json", *place, *options
        ).json

    return run


@pytest.mark.long
def test_a_trained_pilot_races_well_until_aroused_and_an_untrained_one_does_not(cli, record):
    record("rest")
    record("calibration", "trials_per_class=30")
    assert 0.65 < cli("train", "--pipeline", "mirage91", "--json").json["cv_accuracy"] < 0.87
    assert record("race")["race_time_s"] < 140
    assert record("race", "sim.skill=0")["race_time_s"] > 150
    aroused = record("race", "sim.shift=arousal", "sim.shift_at_s=0")
    assert cli("replay", aroused["path"], "--verify-only", "--json").json["class_share"]["feet"] > 0.7


def test_prescreening_takes_the_small_cap(cli, record):
    path = record("prescreening", "trials_per_class=1")["path"]
    assert len(cli("info", path, "--json").json["channels"]) == 16
