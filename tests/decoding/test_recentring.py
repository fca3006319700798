from dataclasses import replace

import numpy as np
import pytest

from benchmarks import robustness
from benchmarks.faults import with_fault
from benchmarks.recordings import splits, trained
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.engine import Engine
from sessionkit.decoding.feeding import decode
from sessionkit.entries import Action
from sessionkit.protocols.files import load_pipeline
from tests.building import CLASSES, NAMES, RATE, accuracy, altered, cued_run, small_model


@pytest.mark.parametrize(
    ("kind", "size"), [("gain", 0.1), ("gain", 1.5), ("gain", 20), ("noisy", 20), ("flat", 0)]
)
def test_it_recovers_within_twenty_seconds(kind, size):
    run, model = cued_run(4), small_model("adaptive")
    faulty = with_fault(run, kind, 60, size, NAMES.index("Cz"))
    clean, after = (decode(r, model).decisions[80 * 16 : 110 * 16]["probabilities"] for r in (run, faulty))
    assert np.abs(after - clean).mean() < 0.05


def test_a_bad_electrode_is_set_aside_and_taken_back():
    run, model = cued_run(4), small_model("adaptive")
    samples = with_fault(run, "noisy", 30, 15, 7).samples
    samples[60 * RATE :] = run.samples[60 * RATE :]
    engine, bads = Engine(model, run.layout), []
    for part in np.split(samples, [28 * RATE, 33 * RATE, 58 * RATE, 64 * RATE])[:4]:
        engine.feed(part)
        bads.append(engine.recentring.bads)
    assert bads == [[], [7], [7], []]


@pytest.mark.parametrize("name", CLASSES)
@pytest.mark.parametrize("before", [0, 4])
def test_after_thirty_seconds_of_one_class_it_still_leads(name, before):
    run, model = cued_run(5, CLASSES * before + (name,) * 6, shuffle=False), small_model("adaptive")
    assert accuracy(run, model, decode(run, model).decisions, from_s=run.markers[-2].sample / RATE) == 1


def test_an_electrode_with_another_gain_is_taken_back_at_that_gain():
    run, model = (
        altered(cued_run(4), lambda samples: samples[30 * RATE :, 3].__imul__(5)),
        small_model("adaptive"),
    )
    assert accuracy(run, model, decode(run, model).decisions, from_s=60) >= 0.9


def lean(samples):
    """More rhythm on the left, and less on the right."""
    samples[30 * RATE :, [3, 5]] *= np.float32([1.6, 0.6])


def test_it_follows_a_slow_shift_that_defeats_a_frozen_decoder():
    run, model = altered(cued_run(4, CLASSES * 15), lean), small_model("adaptive")
    frozen = replace(run, events=(*run.events, Action("freeze", arrived=25 * RATE)))
    assert accuracy(run, model, decode(frozen, model).decisions, from_s=150) < 0.7
    assert accuracy(run, model, decode(run, model).decisions, from_s=150) >= 0.9


def test_a_reset_goes_back_to_the_starting_covariance():
    run, model = altered(cued_run(4), lean), small_model("adaptive")
    engine = Engine(model, run.layout)
    engine.feed(run.samples)
    assert not np.allclose(engine.adaptation.covariance, model.start.adaptation.covariance, rtol=0.2)
    engine.handle(Action("reset"))
    assert np.array_equal(engine.adaptation.covariance, model.start.adaptation.covariance)


def test_recentring_can_be_switched_on_for_a_model_trained_without_it():
    run, model = altered(cued_run(4, CLASSES * 15), lean), small_model("mirage91")
    adapting = adjusted(model, {"recentre": True})
    plain, recentred = decode(run, model).decisions, decode(run, adapting).decisions
    np.testing.assert_allclose(recentred["probabilities"][:16], plain["probabilities"][:16], atol=1e-3)
    assert accuracy(run, model, plain, from_s=150) < 0.7
    assert accuracy(run, model, recentred, from_s=150) >= 0.9


@pytest.mark.long
def test_faults_added_to_real_runs_cost_under_five_points(data):
    scores = {}
    for split in splits("ds003810"):
        model = trained(split, load_pipeline("adaptive"))
        for test in split.tests:
            for kind, size in [("gain", 1), *robustness.FAULTS]:
                faulty = with_fault(test, kind, robustness.ONSET_S, size, test.channels.index("F3"))
                scores.setdefault((kind, size), []).append(robustness.late_accuracy(faulty, model))
    assert min(map(np.mean, scores.values())) >= np.mean(scores["gain", 1]) - 0.05
