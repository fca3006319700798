from dataclasses import replace

import numpy as np
import pytest

from sessionkit.decoding.feeding import decode
from sessionkit.decoding.pipeline import OutlierSettings
from sessionkit.entries import Action, Gap, Marker
from sessionkit.protocols.files import load_pipeline
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from sessionkit.trials.chance import chance_level
from sessionkit.trials.cutting import cue_trials
from sessionkit.trials.outliers import find_outliers
from tests.building import CLASSES, RATE, accuracy, altered, cued_run, rest_run, small_model

BOTH = pytest.mark.parametrize("pipeline", ["mirage91", "adaptive"])


def fitted(pipeline, *days, classes=CLASSES):
    return fit_model(days, classes, load_pipeline(pipeline).changed({"repeats": 1}))


def test_the_chance_level_is_the_published_one():
    assert chance_level(160, 4) == pytest.approx(0.312, abs=0.0005)


def average_reference(samples):
    samples -= samples.mean(axis=1, keepdims=True)


SPOILERS = {
    "nans": lambda samples: samples[3000:3300].fill(np.nan),
    "a channel of nans": lambda samples: samples[:, 7].fill(np.nan),
    "a flat channel": lambda samples: samples[:, 1].fill(187_500),
    "an offset": lambda samples: samples.__iadd__(5e4),
    "an average reference": average_reference,
    "a volt": lambda samples: samples[2000].fill(1e6),
    "a smooth volt": lambda samples: samples[2000:2200, 3].__iadd__(1e6 * np.hanning(200).astype(np.float32)),
}


@BOTH
@pytest.mark.parametrize("spoiler", SPOILERS)
def test_what_real_signals_carry_harms_neither_training_nor_decoding(pipeline, spoiler):
    training, rest, test = (altered(run, SPOILERS[spoiler]) for run in (cued_run(1), rest_run(), cued_run(2)))
    model = fitted(pipeline, SessionData("day", {"run": training}, [rest]))
    assert model.provenance["cv_accuracy"] >= 0.85
    assert accuracy(test, model, decode(test, model).decisions) >= 0.85


@BOTH
def test_cross_validation_finds_nothing_in_labels_that_mean_nothing(pipeline):
    run = cued_run(1, ("rest",) * 90)
    cues = tuple(replace(cue, label=CLASSES[index % 3]) for index, cue in enumerate(run.markers))
    notes = fitted(pipeline, SessionData("day", {"run": replace(run, events=cues)})).provenance
    assert notes["cv_accuracy"] < notes["chance_level"]


def test_each_day_is_scaled_by_its_own_rest():
    def day(name, seed, gain):
        run, rest = (replace(r, samples=r.samples * gain) for r in (cued_run(seed), rest_run()))
        return SessionData(name, {"run": run}, [rest], carried=name == "first")

    gains = np.float32([1, 0.5, 2, 0.25, 1, 0.5, 2, 1, 0.5])
    same, scaled = (fitted("mirage91", day("first", 1, gain), day("second", 2, 1)) for gain in (1, gains))
    np.testing.assert_allclose(scaled.weights, same.weights, rtol=1e-6)


def test_trials_that_cannot_count_say_why():
    run = cued_run(1, ("left",) * 6)
    at = [cue.sample for cue in run.markers]
    events = (
        Gap(at[0] + 200, 25),
        Gap(at[1] + 200, 26),
        Action("bad-trial", sample=at[3] - 1),
        Action("pause", sample=at[3] + 100),
        Gap(at[4] + 3 * RATE, 9999),
        Marker(len(run.samples) - RATE, "left"),
    )
    trials = cue_trials(replace(run, events=run.events + events), ["left"], (1, 3))
    assert [trial.rejected for trial in trials] == [
        "",
        "lost samples",
        "marked bad",
        "paused",
        "",
        "",
        "outside the run",
    ]


def test_each_outlier_rule_finds_its_trial():
    epochs = np.random.default_rng(0).standard_normal((100, 4, 300)) * 5
    epochs[3, 0, 10], epochs[40], epochs[70, :, ::60] = 3000, epochs[40] * 2.5, 30
    epochs[70] *= 0.8
    found = find_outliers(epochs, OutlierSettings())
    assert {trial: why for trial, why in enumerate(found) if why and trial != 70} == {
        3: "amplitude",
        40: "joint probability",
    }
    assert find_outliers(np.delete(epochs, 3, axis=0), OutlierSettings())[69] == "kurtosis"


def test_where_the_rules_would_take_too_many_only_the_worst_go(caplog):
    epochs = np.random.default_rng(0).uniform(-1, 1, (20, 4, 300)) * np.linspace(150, 400, 20)[:, None, None]
    assert np.flatnonzero(find_outliers(epochs, OutlierSettings())).tolist() == [16, 17, 18, 19]
    assert "20 of 20" in caplog.text


@BOTH
def test_the_proposed_thresholds_give_each_class_its_commands_and_few_wrong_ones(pipeline):
    run, model = cued_run(6), small_model(pipeline)
    decisions, counts = decode(run, model).decisions, np.zeros((3, 2), int)
    for cue in run.markers:
        sent = decisions["command"][
            (decisions["sample"] > cue.sample + 2 * RATE) & (decisions["sample"] <= cue.sample + 5 * RATE)
        ]
        counts[CLASSES.index(cue.label)] += np.bincount(sent[sent >= 0], minlength=2)
    assert min(counts[0, 0], counts[1, 1]) >= 10
    assert counts.sum() - counts[0, 0] - counts[1, 1] <= 3


def test_the_defaults_probabilities_are_as_often_right_as_they_claim():
    def weak(seed):
        noise = np.random.default_rng(seed).standard_normal
        return altered(
            cued_run(seed, CLASSES * 30), lambda samples: samples.__iadd__(16 * noise(samples.shape))
        )

    model, test = fitted("adaptive", SessionData("day", {"run": weak(1)})), weak(2)
    decisions = decode(test, model).decisions
    rows = np.array(
        [decisions["probabilities"][cue.sample // 8 + 32 : cue.sample // 8 + 64] for cue in test.markers]
    )
    right = rows.argmax(axis=2) == np.array([CLASSES.index(cue.label) for cue in test.markers])[:, None]
    assert 0.45 < right.mean() < 0.9
    assert rows.max(axis=2).mean() == pytest.approx(right.mean(), abs=0.06)
