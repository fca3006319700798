"""CSP and LDA on epochs, for scikit-learn. Public as `sessionkit.CspLda`."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from sessionkit.errors import warn
from sessionkit.times import counted
from sessionkit.training.methods.csp import covariance_of, csp_filters, log_powers, triangles
from sessionkit.training.methods.lda import fit_lda, softmax

_DEAD_SHARE = 1e-3
"""Of the median trial's power."""


class CspLda(ClassifierMixin, BaseEstimator):
    """Shrinkage CSP with `filters` for each pair of classes, log power, and shrinkage LDA.

    `X` is trials × channels × samples, already band-passed and in any unit, as MNE's `Epochs.get_data`
    gives it; or trials × bands × channels × samples. A flat trial is left out of the fit, with a warning.
    """

    def __init__(self, filters: int = 4) -> None:
        self.filters = filters

    def fit(self, X: Any, y: Any) -> Self:
        covariances = _covariances(X)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if len(labels) != len(covariances) or len(self.classes_) < 2:
            raise ValueError("y needs one label for each trial, of at least two classes.")
        power = np.einsum("tbcc->t", covariances)
        if (dead := power <= _DEAD_SHARE * np.median(power)).any():
            warn(f"Left out of the fit, as they are flat: {counted(int(dead.sum()), 'trial')}.")
            covariances, labels = covariances[~dead], labels[~dead]
            if len(set(labels)) < len(self.classes_):
                raise ValueError("All trials of one class are flat.")
        self.filters_ = csp_filters(covariances, labels, self.filters)
        self.weights_, self.bias_ = fit_lda(
            log_powers(triangles(covariances.swapaxes(0, 1)), self.filters_), labels
        )
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return softmax(
            log_powers(triangles(_covariances(X).swapaxes(0, 1)), self.filters_) @ self.weights_ + self.bias_
        )

    def predict(self, X: Any) -> np.ndarray:
        leading = self.predict_proba(X).argmax(axis=1)
        return self.classes_[leading]


def _covariances(epochs: Any) -> np.ndarray:
    values = np.asarray(epochs, dtype=np.float64)
    if values.ndim not in (3, 4) or not np.isfinite(values).all():
        raise ValueError(f"X must be finite, and trials × channels × samples; its shape is {values.shape}.")
    return covariance_of(values[:, None] if values.ndim == 3 else values)
