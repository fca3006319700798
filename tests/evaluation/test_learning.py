"""The measures of learning, against pyRiemann, SciPy and signals whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from pyriemann.classification import class_distinctiveness
from scipy.signal import welch

from sessionkit.evaluation.distinctiveness import Distinctiveness, distinctiveness, learning_trend
from sessionkit.evaluation.fisher import fisher_map, log_power_moments, map_frequencies
from sessionkit.evaluation.trial_labels import TrialLabels


def session(seed, trials, damping, classes=2, runs=1):
    """Covariances of four channels. Class k damps channel k, and each run has gains of its own."""
    random = np.random.default_rng(seed)
    labels, numbers = np.arange(classes * trials) % classes, np.arange(classes * trials) // classes % runs
    signals = (
        random.standard_normal((len(labels), 4, 30)) * np.exp(random.normal(0, 0.3, (runs, 4, 1)))[numbers]
    )
    signals[np.arange(len(labels)), labels] *= 1 - damping
    return signals @ signals.swapaxes(1, 2), TrialLabels(labels, numbers)


@pytest.mark.parametrize("classes", [2, 3, 4])
def test_distinctiveness_is_pyriemanns(classes):
    covariances, trials = session(0, 15, 0.5, classes, runs=3)
    found = distinctiveness(covariances, trials)
    assert found.measured == pytest.approx(class_distinctiveness(covariances, trials.labels), rel=2e-3)
    shuffled = [class_distinctiveness(covariances, labels) for labels in trials.shuffles[:25]]
    assert found.shuffled == pytest.approx(np.mean(shuffled), rel=0.15)


@pytest.mark.long
@pytest.mark.parametrize("runs", [1, 3])
def test_the_corrected_value_of_few_trials_is_the_published_value_of_many(runs):
    covariances, trials = session(0, 2000, 0.25)
    truth = class_distinctiveness(covariances, trials.labels)
    small = [distinctiveness(*session(seed, 6, 0.25, runs=runs)) for seed in range(60)]
    assert np.mean([each.square for each in small]) ** 0.5 == pytest.approx(truth, rel=0.1)
    assert sum(each.interval[0] <= truth <= each.interval[1] for each in small) >= 53


def test_no_skill_gives_zero_though_few_trials_raise_the_measured_value():
    small = [distinctiveness(*session(seed, 5, 0.0)) for seed in range(60)]
    assert np.mean([each.measured for each in small]) > 0.6
    assert np.mean([each.square for each in small]) == pytest.approx(0, abs=0.08)
    assert sum(each.measured > each.shuffled_limit for each in small) <= 7


@pytest.mark.parametrize(
    ("squares", "error", "direction"),
    [
        ([0.1, 0.2, 0.31, 0.4], 0.02, "rising"),
        ([0.4, 0.31, 0.2, 0.1], 0.02, "falling"),
        ([0.1, 0.2, 0.31, 0.4], 0.3, None),
        ([0.1, 0.9, 0.2, 1.0], 0.02, None),
        ([0.2, 0.2, 0.2], 0.0, None),
    ],
)
def test_a_trend_must_stand_out_from_both_scatter_and_error(squares, error, direction):
    sessions = [replace(Distinctiveness(0, 0, 0, 0, error, (0, 0)), square=square) for square in squares]
    assert learning_trend(sessions).direction == direction
    assert learning_trend(sessions[:2]) is None


def test_fisher_scores_are_those_of_all_windows_welch_spectra():
    signals, labels = np.random.default_rng(0).standard_normal((12, 2, 384)), np.arange(12) % 2
    signals[labels == 1, 1] += np.sin(2 * np.pi * 12 * np.arange(384) / 128)
    windows = np.array([signals[..., first : first + 128] for first in range(0, 257, 32)])
    logs = np.log(welch(windows, 128, np.hanning(64), noverlap=32)[1][..., 2:21])
    one, other = logs[:, labels == 0], logs[:, labels == 1]
    expected = np.abs(one.mean((0, 1)) - other.mean((0, 1))) / np.sqrt(one.var((0, 1)) + other.var((0, 1)))
    moments = np.array([log_power_moments(trial, 128, map_frequencies(128)) for trial in signals])
    found = fisher_map(moments, TrialLabels(labels, np.zeros(12)))
    assert found.scores == pytest.approx(expected, abs=1e-6)
    assert found.peak == (1, 4) and found.interval[0] > 0 and found.scores.max() > found.shuffled_limit


def test_slow_changes_of_power_seldom_put_a_cell_over_the_limit():
    """Windows of one trial are alike, so shuffling them one by one would find an effect in every map."""
    over = 0
    for seed in range(30):
        random = np.random.default_rng(seed)
        signals = random.standard_normal((12, 2, 256)) * np.exp(random.normal(0, 1, (12, 2, 1)))
        moments = np.array([log_power_moments(trial, 128, map_frequencies(128)) for trial in signals])
        found = fisher_map(moments, TrialLabels(np.arange(12) % 2, np.zeros(12)))
        over += found.scores.max() > found.shuffled_limit
    assert over <= 4
