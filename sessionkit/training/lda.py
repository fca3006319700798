"""Linear discriminant analysis with analytic shrinkage."""

import numpy as np


def fit_lda(features: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights (features × classes) and bias, whose softmax gives the probabilities. Classes count equally."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    classes = len(np.unique(labels))
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=np.full(classes, 1 / classes))
    lda.fit(features, labels)
    if classes == 2:
        halves = np.array([-0.5, 0.5])
        return lda.coef_.T * halves, lda.intercept_ * halves
    return lda.coef_.T.copy(), lda.intercept_


def softmax(scores: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    powers = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return powers / powers.sum(axis=-1, keepdims=True)
