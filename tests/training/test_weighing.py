from dataclasses import replace

import numpy as np
import pytest

from sessionkit.protocols.files import load_pipeline
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from sessionkit.training.methods.lda import fit_lda
from sessionkit.training.methods.weighing import Transfer
from tests.building import CLASSES, cued_run

EARLIER, TODAY = np.arange(60), np.arange(60, 80)


def trials(random, size):
    labels = np.tile([0, 1], 40)
    vectors = random.standard_normal((80, 30)) + size * (labels[:, None] - 0.5)
    return vectors @ vectors.T, labels


def test_a_weight_never_depends_on_the_labels_that_are_being_tested():
    gram, labels = trials(np.random.default_rng(0), 0.3)
    seen, flipped = np.arange(20) < 14, np.where(np.arange(80) >= 74, 1 - labels, labels)
    one, other = (Transfer(gram, each, EARLIER, TODAY) for each in (labels, flipped))
    assert 0 < one.weight(seen) == other.weight(seen)
    assert one.weight(seen | True) > other.weight(seen | True)


def test_the_evidence_is_that_of_a_gaussian_process():
    gram, labels = trials(np.random.default_rng(1), 0.5)
    kernel, targets = gram / gram.diagonal().mean(), labels - 0.5

    def evidence(weight):
        whole = kernel + np.diag(np.where(np.arange(80) < 60, 1 / weight, 1))
        slopes = np.linalg.solve(whole[:60, :60], whole[:60, 60:]).T
        errors, spread = targets[60:] - slopes @ targets[:60], whole[60:, 60:] - slopes @ whole[:60, 60:]
        return -10 * np.log(errors @ np.linalg.solve(spread, errors)) - np.linalg.slogdet(spread)[1] / 2

    assert Transfer(gram, labels, EARLIER, TODAY).evidence()[-1] == pytest.approx(
        evidence(1) - evidence(1e-9)
    )


def test_rows_that_count_twice_move_lda_as_two_rows_do():
    random, labels = np.random.default_rng(2), np.tile([0, 1], 20)
    features, counts = random.standard_normal((40, 1)) + labels[:, None], random.integers(1, 3, 40)
    counts[1::2] = counts[::2]
    weighted, repeated = (
        fit_lda(features, labels, counts),
        fit_lda(features.repeat(counts, 0), labels.repeat(counts)),
    )
    for ours, theirs in zip(weighted, repeated, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0.02)


@pytest.mark.long
def test_cross_validation_with_weights_stays_at_chance_on_noise():
    def noise(seed):
        run = cued_run(seed, CLASSES[:2] * 10)
        return replace(run, samples=np.random.default_rng(seed).normal(0, 5, run.samples.shape).astype("f4"))

    pipeline, scores = load_pipeline("filterbank").changed({"repeats": 1}), []
    for seed in range(12):
        days = [SessionData("a", {"1": noise(seed)}, carried=True), SessionData("b", {"1": noise(seed + 50)})]
        scores.append(fit_model(days, CLASSES[:2], pipeline).provenance["cv_accuracy"])
    assert np.mean(scores) == pytest.approx(0.5, abs=0.08)
