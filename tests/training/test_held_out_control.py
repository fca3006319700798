"""The commands that `train` promises come from trials that the model has not seen."""

from dataclasses import replace

import numpy as np
import pytest

from sessionkit.decoding.feeding import decode
from sessionkit.protocols.files import load_pipeline
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from sessionkit.trials.control import ControlScorer
from tests.building import cued_run, rest_run, spaced_run

TWO = ("left", "right")


def trained(runs, **changes):
    day = SessionData("day", {str(n): run for n, run in enumerate(runs)}, [rest_run()])
    return fit_model([day], TWO, load_pipeline("filterbank").changed({"repeats": 1} | changes))


def replayed(run, model):
    return ControlScorer(run, model).of_decisions(decode(run, model).decisions)


def test_the_promise_holds_on_a_new_run():
    model = trained([spaced_run(1), spaced_run(2)])
    promised, later = model.provenance["control"], replayed(spaced_run(3), model)
    assert promised["right"] + promised["wrong"] + promised["missed"] == 40
    assert promised["right"] / 40 == pytest.approx(later.right / 20, abs=0.2) and promised["right"] > 20
    assert promised["time_to_command_s"] == pytest.approx(later.time_to_command_s, abs=0.5)
    assert promised["idle_commands_per_min"] == pytest.approx(later.idle_per_min, rel=0.4)


def test_on_noise_right_commands_are_no_commoner_than_wrong_ones_though_the_model_knows_its_own_run():
    held_out, own = [], []
    for seed in range(8):
        run = spaced_run(seed)
        run = replace(run, samples=np.random.default_rng(seed).normal(0, 5, run.samples.shape).astype("f4"))
        model = trained(
            [run], threshold={"left": 0.6, "right": 0.6}, calibrate=False, method="csp", dwell_s=1.0
        )
        held_out.append(model.provenance["control"]["right"] - model.provenance["control"]["wrong"])
        own.append(replayed(run, model).right - replayed(run, model).wrong)
    assert sum(held_out) < 2 * 160**0.5 < sum(own)  # twice the SD of 160 tosses


def test_runs_of_one_class_each_are_held_out_too():
    control = trained([cued_run(seed, (name,) * 8) for seed, name in enumerate(TWO)]).provenance["control"]
    assert control["right"] + control["wrong"] + control["missed"] == 16
