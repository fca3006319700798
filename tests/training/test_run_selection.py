from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sessionkit import Workspace, load_model
from sessionkit.storage.runs import RunFile, write_run
from tests.building import CLASSES, cued_run, rest_run, small_model

BEFORE, DAY, AFTER = "2026-03-01", "2026-03-02", "2026-03-03"


def add(day, *runs):
    return [Workspace().session("anna", day, create=True).add(run) for run in runs]


def calibration(seed, simulated=False):
    run = cued_run(seed, CLASSES * 6)
    return replace(run, about=replace(run.about, simulated=simulated))


def rest(gain):
    """The rest run of `small_model`, with `gain` times its amplitude."""
    return replace(rest_run(), samples=rest_run().samples * gain)


@pytest.fixture
def train(cli):
    command = ("train", "--session", DAY, "--pipeline", "mirage91", "--set", "repeats=1", "--json")
    return lambda *options, status=0: cli(*command, *options, status=status)


def runs_of(result):
    return [(run["session"], int(run["run"][:2])) for run in result.json["runs"]]


@pytest.mark.parametrize("options", [(), ("--carry-over", "last")])
def test_carry_over_takes_the_session_before_and_never_a_later_one(train, options):
    for seed, day in enumerate((BEFORE, DAY, AFTER)):
        add(day, calibration(seed))
    assert runs_of(train(*options)) == [(BEFORE, 1), (DAY, 1)]


@pytest.mark.parametrize("wanted", ["last", AFTER])
def test_carry_over_is_refused_where_there_is_only_a_later_session(train, wanted):
    add(DAY, calibration(1))
    add(AFTER, calibration(2))
    assert "no earlier session" in train("--carry-over", wanted, status=2).err


def test_training_takes_the_newest_rest_run(train):
    add(DAY, rest(4), calibration(1), rest(2))
    variance = load_model(train().json["model"]).start.rest.variance
    np.testing.assert_allclose(variance, 2**2 * small_model("mirage91").start.rest.variance)


def test_recording_starts_from_the_newest_rest_run(cli):
    model = small_model("mirage91")
    add(DAY, rest(4), rest(2))
    path = Workspace().session().add_model(model)
    write_run(Path("source.h5"), cued_run(7, CLASSES))
    options = ("--source", "file:source.h5", "--model", path, "--session", DAY, "--fast", "--json")
    with RunFile(Path(cli("record", "free", *options).json["path"])) as run:
        np.testing.assert_allclose(run.start.rest.variance, 2**2 * model.start.rest.variance)


def test_a_simulated_rehearsal_stays_out_of_a_persons_model(train):
    add(DAY, calibration(1), calibration(2, simulated=True))
    result = train()
    assert (runs_of(result), result.json["simulated"]) == ([(DAY, 1)], False)
    assert "simulated ones are left out" in result.err


def test_carry_over_passes_over_a_simulated_day(train):
    add("2026-02-20", calibration(1))
    add(BEFORE, calibration(2, simulated=True))
    add(DAY, calibration(3))
    assert runs_of(train()) == [("2026-02-20", 1), (DAY, 1)]


def test_a_run_of_the_carried_session_can_be_left_out(train):
    add(BEFORE, calibration(1), calibration(2))
    add(DAY, calibration(3), calibration(4))
    assert runs_of(train("--exclude", f"{BEFORE}/2")) == [(BEFORE, 1), (DAY, 1), (DAY, 2)]
