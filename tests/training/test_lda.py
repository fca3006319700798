import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from sessionkit.training.methods.lda import fit_lda, softmax


@pytest.mark.parametrize(("counts", "size"), [((20, 20), 4), ((9, 30), 1), ((12, 7, 20, 15), 48)])
def test_the_lda_gives_the_probabilities_of_scikit_learns(counts, size):
    random, labels = np.random.default_rng(0), np.repeat(np.arange(len(counts)), counts)
    features = random.normal(size=(len(labels), size)) @ random.normal(size=(size, size)) + labels[:, None]
    priors = np.full(len(counts), 1 / len(counts))
    peer = LinearDiscriminantAnalysis("lsqr", "auto", priors).fit(features, labels)
    weights, bias = fit_lda(features, labels)
    np.testing.assert_allclose(softmax(features @ weights + bias), peer.predict_proba(features), atol=1e-9)
