"""The folds of every cross-validation."""

import numpy as np

Fold = tuple[np.ndarray, np.ndarray]
"""The indices of the trials to train on, and of those to test."""


def fold_count(labels: np.ndarray, wanted: int) -> int:
    """Every fold tests every class, so there are no more folds than the rarest class has trials."""
    return min(wanted, int(np.bincount(labels).min()))


def stratified_folds(labels: np.ndarray, folds: int, repeats: int, seed: int = 0) -> list[Fold]:
    """Those of one repeat after another. Each repeat tests every trial once, with the classes spread evenly."""
    from sklearn.model_selection import RepeatedStratifiedKFold

    splitter = RepeatedStratifiedKFold(
        n_splits=fold_count(labels, folds), n_repeats=repeats, random_state=seed
    )
    return list(splitter.split(labels, labels))
