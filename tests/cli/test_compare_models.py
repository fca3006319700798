from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from sessionkit import Workspace, replay
from sessionkit.protocols.files import load_pipeline
from sessionkit.storage.runs import write_run
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from tests.building import CLASSES, cued_run, small_model

BOTH = ("compare", "--model", 1, "--model", 2)


@cache
def trained_on_noise(seed):
    run = noise(seed)
    return fit_model([SessionData("day", {"run": run})], CLASSES, load_pipeline("adaptive"), assess=False)


def noise(seed):
    run = cued_run(seed, CLASSES * 6, kind="feedback")
    return replace(run, samples=np.random.default_rng(seed).normal(0, 5, run.samples.shape).astype("f4"))


@pytest.fixture
def session(cli):
    session = Workspace().session(create=True)
    session.add(cued_run(1))
    session.add_model(small_model("adaptive"))
    return session


def test_the_better_model_is_named_from_the_trials_that_neither_was_trained_on(cli, session):
    session.add_model(trained_on_noise(0))
    run = session.add(cued_run(2, kind="feedback"))
    result = cli(*BOTH, "--json").json
    good, bad = result["rows"]
    assert (result["runs"], result["best"]) == ([str(run)], good["model"])
    assert good["trials"] == bad["trials"] == 30 and result["differences"][0]["interval"][0] > 0
    alone = replay(run, model=bad["model"], verify_only=True)
    assert (bad["accuracy"], bad["control"]) == (alone["accuracy"], alone["control"])


def test_a_run_that_was_trained_on_is_left_out_under_any_name(cli, session):
    session.add_model(small_model("mirage91"))
    cli("export", session.find_run(1), "copy.edf")
    assert "trained or tuned on all" in cli(*BOTH, "copy.edf", status=2).err
    assert "trained or tuned on all" in cli(*BOTH, status=2).err
    session.add(cued_run(2, kind="feedback"))
    said = cli(*BOTH, 1, 2)
    assert "01-calibration.h5 is left out" in said.err
    assert "too close to tell" in said.out and "more trials would settle" in said.out


def test_models_of_other_classes_or_kinds_and_stray_options_are_refused(cli, session):
    session.add_model(small_model("basket"))
    assert "compare models of one kind" in cli(*BOTH, status=2).err
    assert "once for each" in cli(*BOTH[:3], status=2).err
    assert "--pipeline is for training anew" in cli(*BOTH, "--pipeline", "adaptive", status=2).err
    assert "Add --model A --model B" in cli("compare", 1, status=2).err


@pytest.mark.long
def test_two_models_trained_on_noise_are_too_close_to_tell(cli, session):
    paths = [session.add_model(trained_on_noise(seed)) for seed in range(21)]
    named = []
    for seed in range(20):
        write_run(run := Path(f"noise{seed}.h5"), noise(100 + seed))
        named.append(
            cli("compare", "--model", paths[seed], "--model", paths[seed + 1], run, "--json").json["best"]
        )
    assert named.count(None) >= 19


def test_replay_says_that_it_takes_one_model(cli, session):
    run, second = session.find_run(1), session.add_model(small_model("mirage91"))
    said = cli("replay", run, "--model", 1, "--model", 2, "--verify-only", "--json")
    assert said.json["model"] == str(second) and "sessionkit compare --model 1 --model 2" in said.err
    assert "trained on this run" in cli("replay", run, "--model", 1, "--verify-only").out
    assert "absent.h5" in cli("replay", run, "--model", "absent.h5", "--model", 2, status=2).err


def test_no_other_option_drops_a_value_in_silence(cli, session):
    assert "--model takes one value" not in cli("use", 1).err
    assert "--session takes one value" in cli("use", "--session=2020-01-01", "--session", session.name).err
