"""Which state a decoder starts from: live, in a what-if, and in the remedies that a post-mortem tries."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sessionkit import Workspace, replay
from sessionkit.storage.runs import RunFile, write_run
from tests.building import CLASSES, NAMES, RATE, altered, cued_run, rest_run, small_model

DAY = "2026-03-02"


@pytest.fixture
def session(cli):
    return Workspace().session(name=DAY, create=True)


@pytest.fixture
def record(cli, session):
    def call(run, model):
        Path("source.h5").unlink(missing_ok=True)
        write_run(Path("source.h5"), run)
        options = ("--source", "file:source.h5", "--model", session.add_model(model), "--session", DAY)
        return Path(cli("record", "free", *options, "--fast", "--json").json["path"])

    return call


def louder(run):
    return replace(run, samples=run.samples * 3)


def test_adaptation_goes_on_from_the_last_run_with_the_same_model(record):
    model = small_model("adaptive")
    other = replace(model, identity="another training")
    paths = [
        record(cued_run(seed, CLASSES), each) for seed, each in enumerate((model, model, other, model), 2)
    ]
    with RunFile(paths[1]) as second, RunFile(paths[2]) as between, RunFile(paths[3]) as last:
        assert np.array_equal(between.start.adaptation.covariance, other.start.adaptation.covariance)
        assert np.array_equal(last.start.adaptation.covariance, second.final_adaptation.covariance)


def test_a_what_if_with_a_model_starts_from_the_rest_that_the_recording_holds(session, record):
    model = small_model("mirage91")
    session.add(louder(rest_run()))
    path = record(louder(cued_run(7, CLASSES)), model)
    live = replay(path, verify_only=True)
    assert live["verified"] is True
    assert replay(path, model=model, verify_only=True)["digest"] == live["digest"]


def test_a_remedy_of_the_post_mortem_scores_as_the_same_setting_does_in_a_replay(session, record):
    def loosen(samples):
        late = samples[30 * RATE :, NAMES.index("C3")]
        late += np.random.default_rng(0).normal(0, 300, len(late))

    session.add(louder(rest_run()))
    path = record(altered(louder(cued_run(7, CLASSES * 5)), loosen), small_model("mirage91"))
    remedy = next(each for each in replay(path)["what_ifs"] if each["set"] == ["drop=C3"])
    alone = replay(path, settings={"drop": "C3"}, verify_only=True)
    for key in ("accuracy", "class_share", "blocked_share"):
        assert remedy[key] == alone[key]
