"""A run that was recorded from a file is a rehearsal, and does not count as the pilot's."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sessionkit import Workspace
from sessionkit.running.setup import start_state
from sessionkit.storage.runs import RunFile, write_run
from sessionkit.storage.session import RunOrigin
from tests.building import CLASSES, cued_run, rest_run, small_model

LIVE = RunOrigin(simulated=False)


@pytest.fixture
def session(cli):
    session = Workspace().session(create=True)
    session.add(cued_run(1))
    session.add_model(small_model("adaptive"))
    run = cued_run(2, CLASSES * 5)
    write_run(Path("source.h5"), replace(run, samples=run.samples * 2))
    return session


def rehearse(cli, protocol, *more):
    result = cli("record", protocol, "--source=file:source.h5", "--fast", *more, "--json").json
    assert result["rehearsal"] is True
    return Path(result["path"])


def test_a_rehearsed_race_is_marked_and_counts_only_where_it_is_named(cli, session, rough_figures):
    race = rehearse(cli, "race", "--set=pads_per_class=1")
    runs = cli("list", "--json").json["pilots"][0]["sessions"][0]["runs"]
    assert [run["rehearsal"] for run in runs] == [False, True]
    assert all(
        "rehearsal" in cli(*line).out
        for line in (["list"], ["info", race], ["replay", race, "--verify-only"])
    )
    for line in (["report", "races"], ["tune"]):
        assert "02-race is left out, as it is a rehearsal" in cli(*line, status=2).err
        assert "because it was named" in cli(*line, race).err
    assert cli("report", "progress", "--json").json["tracks"] == []
    assert "02-race (rehearsal)" in cli("record").out and "race" not in cli("record", "--json").json["done"]


def test_a_live_run_starts_from_neither_the_adaptation_nor_the_rest_of_a_rehearsal(cli, session):
    model = small_model("adaptive")
    rehearse(cli, "rest", "--duration=40")
    with RunFile(rehearse(cli, "free", "--model=1")) as run:
        assert not np.array_equal(run.start.rest.variance, model.start.rest.variance)
        assert not np.array_equal(run.final_adaptation.covariance, model.start.adaptation.covariance)
    start = start_state(session, model, LIVE)
    assert start.adaptation is model.start.adaptation and start.rest is model.start.rest


def test_training_takes_a_rehearsal_only_by_name_or_for_want_of_other_runs(cli, session):
    def trained_on(*options):
        return [run["run"] for run in cli("train", "--set=repeats=1", *options, "--json").json["runs"]]

    classes = f"--set=classes={','.join(CLASSES)}"
    rehearse(cli, "calibration", classes)
    assert trained_on() == ["01-calibration"] == trained_on("--include=all")
    assert trained_on("--include=2") == ["01-calibration", "02-calibration"]
    session.find_run(1).unlink()
    tomorrow = Workspace().session(name="2099-01-01", create=True)
    tomorrow.add(cued_run(3))
    tomorrow.add(rest_run())
    assert "has only rehearsals" in cli("train", "--set=repeats=1").err


def test_a_file_that_was_rehearsed_with_can_still_be_imported(cli, session):
    rehearse(cli, "feedback")
    shutil.copy("source.h5", "again.h5")
    assert (
        Path(cli("import", "again.h5", "--kind=feedback", "--json").json["paths"][0]).name == "03-feedback.h5"
    )


def test_a_rehearsal_stays_one_when_it_is_imported(cli, session):
    cli("import", rehearse(cli, "feedback"), "--kind=feedback", "--workspace=other")
    assert "rehearsal" in cli("list", "--workspace=other").out
