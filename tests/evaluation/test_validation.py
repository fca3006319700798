from dataclasses import replace

import numpy as np
import pytest

from sessionkit.channels import describe
from sessionkit.evaluation.curves import Predictions, single_curve
from sessionkit.evaluation.epochs import cut_epochs
from sessionkit.evaluation.settings import load_analysis_pipeline
from sessionkit.evaluation.validation import cross_validate, judge_peak
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read
from sessionkit.training.methods.folds import stratified_folds
from sessionkit.trials.chance import chance_level
from sessionkit.trials.scoring import UNSEEN
from tests.evaluation.cued_signals import cued_run, with_shuffled_labels

THREE = {"left": 0.6, "right": 0.6, "feet": 0.6}


def epochs_of(*runs, **changes):
    return cut_epochs(
        {f"run-{i}": run for i, run in enumerate(runs)}, load_analysis_pipeline("prescreening", changes)
    )


def test_four_classes_of_forty_trials_have_the_published_chance_level():
    truth = np.repeat(np.arange(4), 40)
    curve = single_curve(Predictions(truth, truth, truth[:, None]), "abcd", np.array([2.0]), (1, 4))
    assert chance_level(curve.score.even_trials, 4) == pytest.approx(0.312, abs=0.0005)


def test_a_curve_is_the_mean_over_classes_of_the_trials_that_were_seen_at_each_time():
    predicted = np.array([[1, 1, 0, 0, 1], [0, 0, 1, 1, 1], [0, UNSEEN, 0, 0, 1], [0, 0, 0, 1, UNSEEN]])
    curve = single_curve(
        Predictions(np.array([0, 1, 1, 1]), np.array([0, 1, 0, 1]), predicted),
        "ab",
        np.arange(-1.0, 4),
        (1, 3),
    )
    assert curve.confusion.tolist() == [[1, 0], [1, 2]]
    assert curve.accuracy == pytest.approx([0, 0, 2 / 3, 5 / 6, 1 / 2])
    assert (curve.peak, curve.peak_time_s, curve.median) == pytest.approx((5 / 6, 2, 2 / 3))


def test_always_guessing_the_commoner_class_scores_one_half():
    curve = single_curve(
        Predictions(np.repeat([0, 1], [90, 10]), np.zeros(100, int), np.zeros((100, 1), int)),
        "ab",
        np.array([2.0]),
        (1, 4),
    )
    assert (curve.peak, curve.by_trial, curve.score.even_trials) == (0.5, 0.5, 36)


def test_each_repeat_tests_every_trial_once_with_the_classes_spread_evenly():
    labels = np.repeat([0, 1, 2], [10, 7, 23])
    tests = np.array([np.isin(range(40), test) for _, test in stratified_folds(labels, 5, 10)]).reshape(
        10, 5, -1
    )
    assert (tests.sum(axis=1) == 1).all()
    assert all(np.ptp(tests[..., labels == label].sum(axis=2)) <= 1 for label in range(3))
    assert len({repeat.tobytes() for repeat in tests}) == 10


def test_the_curve_rises_from_chance_only_when_the_task_begins():
    epochs = epochs_of(cued_run(THREE, 20), shuffles=39)
    (curve,) = cross_validate(epochs)
    assert curve.accuracy[curve.times_s <= 0].mean() == pytest.approx(1 / 3, abs=0.08)
    assert curve.accuracy[curve.times_s >= 2].min() > 0.9
    assert curve.folds.shape[0] == 50 and curve.trials.sum() == len(epochs.labels)
    assert judge_peak(epochs, curve).passed


@pytest.mark.long
def test_shuffled_labels_give_chance_and_seldom_a_go_though_their_peaks_pass_the_plain_chance_level():
    run, goes, lucky, medians = cued_run(THREE, 12, apart_s=6), 0, 0, []
    for seed in range(12):
        epochs = epochs_of(with_shuffled_labels(run, seed), shuffles=19, repeats=2)
        (curve,) = cross_validate(epochs)
        goes += judge_peak(epochs, curve).passed
        lucky += curve.peak > chance_level(curve.score.even_trials, 3)
        medians.append(curve.median)
    assert np.mean(medians) == pytest.approx(1 / 3, abs=0.05)
    assert goes <= 2 < lucky


def test_a_difference_between_runs_is_no_go():
    one, other = cued_run({"a": 0, "b": 0}), cued_run({"c": 0, "d": 0}, seed=1)
    epochs = epochs_of(one, replace(other, samples=other.samples * 1.5), shuffles=39, repeats=2)
    (curve,) = cross_validate(epochs)
    assert curve.median > chance_level(curve.score.even_trials, 4)
    assert not judge_peak(epochs, curve).passed
    assert "never share a run" in " ".join(epochs.notes)


def test_an_average_reference_costs_no_accuracy():
    run = cued_run(THREE)
    referenced = replace(run, samples=run.samples - run.samples.mean(axis=1, keepdims=True))
    (curve,) = cross_validate(epochs_of(referenced, repeats=2))
    assert curve.by_trial > 0.9


@pytest.mark.parametrize("channels", [1, 2])
def test_fewer_channels_than_filters_still_decode(channels):
    run = cued_run({"hand": 0.7, "rest": 0}, names=["C3", "C4"])
    run = replace(run, samples=run.samples[:, :channels], layout=describe(128, run.channels[:channels]))
    assert cross_validate(epochs_of(run, repeats=2))[0].by_trial > 0.9


def test_a_set_scores_the_same_alone_and_among_others():
    epochs = epochs_of(cued_run(dict.fromkeys("abcde", 0.15)), repeats=2, bands_hz="[[6, 14], [14, 30]]")
    among = cross_validate(epochs, [(0, 1, 2), (1, 3, 4), (0, 2, 4)])[1]
    (alone,) = cross_validate(epochs, [(1, 3, 4)])
    assert among.classes == ("b", "d", "e") and 0.4 < among.peak < 1
    assert among.accuracy == pytest.approx(alone.accuracy, abs=0.005)


@pytest.mark.parametrize("person", ["S001", "S015"])
@pytest.mark.long
def test_accuracy_on_four_real_classes_agrees_with_mne_and_scikit_learn(data, person):
    from tests.evaluation.mne_peer import peer_curve, peer_trials

    runs = {}
    for numbers, names in ((("04", "08", "12"), ("left", "right")), (("06", "10", "14"), ("hands", "feet"))):
        options = ReadOptions(labels=dict(zip(("t1", "t2"), names, strict=True)))
        runs |= {number: read(data / "eegmmidb" / f"{person}R{number}.edf", options) for number in numbers}
    epochs = cut_epochs(runs, load_analysis_pipeline("prescreening", {"repeats": 1}))
    (ours,) = cross_validate(epochs)
    left_out = {(trial.run, round(trial.onset_s * 160)) for trial in epochs.rejected}
    trials, labels = peer_trials(runs, epochs.classes, 4.0, left_out)
    after = ours.times_s >= 0
    theirs = peer_curve(trials, labels, 160, stratified_folds(labels, 5, 1), (1, 4), ours.times_s[after])
    assert ours.peak > 0.5
    assert ours.accuracy[after] == pytest.approx(theirs, abs=0.03)
