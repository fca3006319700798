"""Three days of two pilots, with the usual mistakes. No flag is repeated, and no file deleted."""

from pathlib import Path

import pytest

from sessionkit import read
from tests import today


@pytest.mark.long
def test_three_days_of_two_pilots(cli, monkeypatch):
    def morning(day):
        monkeypatch.setattr(today, "TODAY", day)
        # The runs of these days are recorded within seconds, but a night lies between them.
        monkeypatch.setattr("sessionkit.storage.workspace._BREAK_S", 0)

    def trained_on(model):
        return [f"{run['session'][-2:]}/{run['run']}" for run in model["runs"]]

    small = ("set.sim.channels=16", "set.sim.rate_hz=128", "set.trials_per_class=6", "set.repeats=1")
    cli("config", "source=sim:7", "fast=true", *small, "set.pads_per_class=1")
    cli("config", "source=sim:8", "pipeline=mirage91", "--pilot", "ben")

    morning("2026-03-02")
    cli("record", "rest", "--pilot", "anna")
    cli("record", "calibration", "--duration", 12)
    assert cli("record", "--json").json["done"] == ["rest"]
    cli("record", "calibration")
    cli("record", "calibration")
    cli("mark", 2, "--exclude", "--note", "false start")
    first = cli("train", "--json").json
    assert trained_on(first) == ["02/03-calibration", "02/04-calibration"]
    assert "model-01" in cli("mark", 4, "--exclude").err
    cli("record", "rest", "--pilot", "ben")
    cli("record", "calibration")
    assert cli("train", "--json").json["pipeline"] == "mirage91"

    morning("2026-03-03")
    wrong = cli("record", "calibration", "--json")
    assert "PILOT: ben" in wrong.err and "--to-pilot" in wrong.err
    sealed = Path(wrong.json["path"]).read_bytes()
    (moved,) = cli("move", 1, "--to-pilot", "anna", "--json").json["paths"]
    assert (
        Path(moved) == Path("sessions/anna/2026-03-03/01-calibration.h5")
        and Path(moved).read_bytes() == sealed
    )
    assert read(moved).about.pilot == "anna" and not Path("sessions/ben/2026-03-03").exists()
    second = cli("train", "--json").json
    assert trained_on(second) == ["02/03-calibration", "03/01-calibration"]
    third = cli("train", "--carry-over", "none", "--json").json
    assert cli("use", "--json").json["model"] == third["model"] != second["model"]
    cli("use", 1)
    assert cli("record", "race", "--json").json["model"] == second["model"]

    morning("2026-03-04")
    assert "--model last" in cli("record", "race", status=2).err
    cli("use", "last")
    race = cli("record", "race", "--json").json
    replayed = cli("replay", race["path"], "--verify-only", "--json").json
    assert race["model"] == replayed["model"] == second["model"] and replayed["verified"] is True
    bens = cli("record", "race", "--pilot", "ben", "--model", "last", "--json").json
    assert Path(bens["model"]) == Path("sessions/ben/2026-03-02/model-01.h5")
    assert (read(race["path"]).about.source, read(bens["path"]).about.source) == ("sim:7", "sim:8")
    assert cli("check", "--json").json["sound"] is True
