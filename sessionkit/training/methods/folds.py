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


def folds_testing(labels: np.ndarray, tested: np.ndarray, folds: int, repeats: int) -> list[Fold]:
    """As `stratified_folds`, but only the trials of the mask `tested` are ever tested. All others always train."""
    own, everything = np.flatnonzero(tested), np.arange(len(labels))
    present = np.unique(labels[own], return_inverse=True)[1]
    if np.bincount(present).min() > 1:
        tests = [own[unseen] for _, unseen in stratified_folds(present, folds, repeats)]
    else:
        by_class = own[np.argsort(present, kind="stable")]
        tests = [by_class[fold::folds] for fold in range(min(folds, len(own)))] * repeats
    return [(np.setdiff1d(everything, unseen), unseen) for unseen in tests]


def folds_in_time(labels: np.ndarray, folds: int) -> np.ndarray:
    """The fold of each trial, for trials in the order of time. Each fold is one stretch of them.

    Where a stretch would hold most of a class, as when each run has one class, every class is cut by itself.
    """
    numbers, classes = (
        np.arange(len(labels)) * folds // len(labels),
        [labels == each for each in np.unique(labels)],
    )
    if any(2 * np.bincount(numbers[own]).max() > own.sum() for own in classes):
        for own in classes:
            numbers[own] = np.arange(own.sum()) * folds // own.sum()
    return np.unique(numbers, return_inverse=True)[1]
