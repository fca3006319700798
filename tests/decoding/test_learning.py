from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax

from sessionkit import Workspace, read
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.feeding import decode
from sessionkit.decoding.kernels.learning import fit_correction
from sessionkit.entries import Action
from sessionkit.errors import SessionkitError
from tests.building import CLASSES, RATE, SMALL_SIM, accuracy, cued_run, small_model


def learner(**changes):
    return adjusted(small_model("filterbank"), {"adaptation.learn": True} | changes)


def relabelled(run, labels):
    return replace(
        run, events=tuple(replace(m, label=str(own)) for m, own in zip(run.markers, labels, strict=True))
    )


def probabilities(run, model, block=None):
    return decode(run, model, block=block).decisions["probabilities"]


def test_the_correction_is_the_penalised_logistic_regression():
    random, labels = np.random.default_rng(0), np.array([0, 0, 1, 2] * 6)
    features, old = random.standard_normal((24, 5)) + 3, random.standard_normal((5, 3)) / 2
    centred = features - features.mean(axis=0)
    variance = 0.8**2 / np.square(centred).sum(axis=1).mean()

    def loss(values):
        change = values[3:].reshape(5, 3)
        scores = log_softmax(centred @ (old + change) + values[:3], axis=1)
        return np.square(change).sum() / variance / 2 - scores[np.arange(24), labels].sum()

    weights, bias = old.copy(), np.ones(3)
    fit_correction(features, labels, weights, bias, 0.8, 1.0)
    np.testing.assert_allclose(weights - old, minimize(loss, np.zeros(18)).x[3:].reshape(5, 3), atol=1e-3)
    np.testing.assert_allclose(features.mean(axis=0) @ weights + bias, 0, atol=1e-12)


def test_it_learns_what_the_model_had_wrong():
    run = cued_run(3, CLASSES * 20)
    run = relabelled(run, [{"left": "right", "right": "left"}.get(m.label, m.label) for m in run.markers])
    fixed, learning = small_model("filterbank"), learner(**{"adaptation.learning_sd": 3})
    assert accuracy(run, fixed, decode(run, fixed).decisions, 180) < 0.5
    assert accuracy(run, learning, decode(run, learning).decisions, 180) > 0.85


def test_no_trial_is_learned_before_the_next_cue():
    run = cued_run(3)
    labels = [marker.label for marker in run.markers]
    labels[10] = CLASSES[CLASSES.index(labels[10]) - 1]
    one, other = (decode(each, learner()).decisions for each in (run, relabelled(run, labels)))
    differs = one["sample"][(one["probabilities"] != other["probabilities"]).any(axis=1)]
    assert 0 < differs[0] - run.markers[11].sample <= RATE / 16


@pytest.mark.long
def test_shuffled_labels_stay_at_chance_though_a_run_is_balanced():
    random, scores, model = np.random.default_rng(0), [], learner(**{"adaptation.learning_sd": 3})
    runs = [cued_run(seed, ("rest",) * 12) for seed in range(4)]
    for run in runs * 20:
        shuffled = relabelled(run, random.permutation(CLASSES * 4))
        scores.append(accuracy(shuffled, model, decode(shuffled, model).decisions))
    assert np.mean(scores) == pytest.approx(1 / 3, abs=0.04)


@pytest.mark.parametrize("block", [7, 333])
def test_blocks_do_not_matter(block):
    run = cued_run(3, CLASSES * 3)
    assert probabilities(run, learner(), block).tobytes() == probabilities(run, learner()).tobytes()


def test_a_trial_that_is_marked_bad_is_unlearned():
    run = cued_run(3, CLASSES * 4)
    labels = [marker.label for marker in run.markers]
    labels[4] = CLASSES[CLASSES.index(labels[4]) - 1]
    mark = Action("bad-trial", sample=run.markers[4].sample + 9, arrived=run.markers[7].sample)
    one, other = (
        probabilities(replace(each, events=(*each.events, mark)), learner())
        for each in (run, relabelled(run, labels))
    )
    assert (one != other).any() and (one[-300:] == other[-300:]).all()


def test_a_switch_cannot_learn():
    with pytest.raises(SessionkitError, match="cannot learn"):
        adjusted(small_model("switch"), {"adaptation.learn": True})


@pytest.mark.long
def test_a_coadaptive_run_takes_yesterdays_model_verifies_and_is_trained_on(cli):
    quick = (*SMALL_SIM, "--set", "trials_per_class=5")
    assert "Make one" in cli("record", "coadaptive", *quick, "--session", "2026-03-01", status=2).err
    cli("record", "calibration", *quick, "--session", "2026-03-01")
    cli("train", "--set", "repeats=1", "--set", "max_share=0")
    cli("record", "coadaptive", *quick, "--session", "2026-03-02")
    (path,) = Workspace().session().run_paths()
    cli("mark", path, "--bad-trial", "2")
    live = cli("replay", path, "--verify-only", "--json").json
    fixed = cli("replay", path, "--set", "adaptation.learn=false", "--verify-only", "--json").json
    assert live["verified"] and live["digest"] != fixed["digest"]
    label = next(marker.label for marker in read(path).markers if marker.cue)
    assert cli("replay", path, "--label", f"beep={label}", "--verify-only", "--json").json["verified"]
    trials = cli("train", "--set", "repeats=1", "--json").json["trials"]
    assert sum(each["new"] + each["rejected"] for each in trials.values()) == 20
