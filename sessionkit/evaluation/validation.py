"""Cross-validation along the trial, for many sets of classes at once.

The folds, the spatial filters and the classifier are training's own. What this adds is sharing: a trial's
covariance is computed once, and in each fold all sets use the same filters and features of each pair of classes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sessionkit.decoding.kernels.classifier import POWER_FLOOR
from sessionkit.errors import OnProgress, SessionkitError
from sessionkit.evaluation.curves import (
    Curve,
    Predictions,
    class_accuracy,
    confusion_of,
    curve_times,
    mean_of_known,
    single_curve,
    within,
)
from sessionkit.evaluation.epochs import Epochs
from sessionkit.training.methods.csp import covariance_of, csp_filters, log_powers, triangles
from sessionkit.training.methods.folds import Fold, stratified_folds
from sessionkit.training.methods.lda import fit_lda, softmax
from sessionkit.trials.scoring import UNSEEN, predicted_class

_SHUFFLE_REPEATS = 2
_EMPTY_SHARE = 1e-7
_MOST_COVARIANCES = 30_000_000
"""Entries of all sets' class covariances together; a full screening has 161,280."""


def cross_validate(
    epochs: Epochs, sets: Sequence[Sequence[int]] = (), progress: OnProgress = lambda *_: None
) -> list[Curve]:
    """A curve for each of `sets` (equally many class indices, rising), or else one for all classes."""
    plan, training = epochs.plan, epochs.plan.training
    if training.folds > len(epochs.labels):
        raise SessionkitError(
            f"{len(epochs.labels)} trials cannot fill {training.folds} folds. Lower it with --set folds=5."
        )
    members = np.array(sets or [range(len(epochs.classes))])
    times_s, size = curve_times(plan.analysis.trial_s), members.shape[1]
    decoder, folds = (
        _Decoder(epochs, members, times_s),
        stratified_folds(epochs.labels, training.folds, training.repeats),
    )
    by_class, confusion = [], np.zeros((len(members), size, size))
    for done, fold in enumerate(folds, 1):
        truth, by_trial, by_time = decoder.predict(epochs.labels, fold)
        by_class.append(class_accuracy(by_time, truth, size))
        confusion += confusion_of(by_trial, truth, size) / training.repeats
        progress(done, len(folds))
    return [
        Curve(
            tuple(epochs.classes[index] for index in own),
            times_s,
            plan.analysis.vote_s,
            mean_of_known(shares, axis=1),
            mean_of_known(shares, axis=0),
            counts,
        )
        for own, shares, counts in zip(members, np.stack(by_class, axis=1), confusion, strict=True)
    ]


def held_out_curve(epochs: Epochs, test: np.ndarray) -> Curve:
    """The curve of the `test` trials, decoded by training on all others."""
    analysis = epochs.plan.analysis
    times_s = curve_times(analysis.trial_s)
    decoder = _Decoder(epochs, np.arange(len(epochs.classes))[None], times_s)
    of_all_sets = decoder.predict(epochs.labels, (np.flatnonzero(~test), np.flatnonzero(test)))
    return single_curve(
        Predictions(*(part[0] for part in of_all_sets)), epochs.classes, times_s, analysis.vote_s
    )


@dataclass(frozen=True)
class PeakTest:
    """A curve's peak against the peaks that shuffled labels give."""

    p_value: float
    limit: float
    """A peak above this has a p-value of at most 0.05."""
    within_runs: bool
    """Whether labels were shuffled within each run, so that differences between runs count as chance."""

    @property
    def passed(self) -> bool:
        return self.p_value <= 0.05


def judge_peak(epochs: Epochs, curve: Curve, progress: OnProgress = lambda *_: None) -> PeakTest:
    """Each shuffle reruns the whole cross-validation and picks its own peak, as was done for `curve`.

    It makes do with two repeats. That roughens the shuffled curves, and so errs toward finding chance.
    """
    training, shuffles, count = epochs.plan.training, epochs.plan.analysis.shuffles, len(epochs.classes)
    decoder = _Decoder(epochs, np.arange(count)[None], curve.times_s[curve.times_s > 0])
    groups = [np.flatnonzero(epochs.runs == run) for run in np.unique(epochs.runs)]
    within_runs = any(len(set(epochs.labels[group])) > 1 for group in groups)
    random, peaks = np.random.default_rng(1), np.empty(shuffles)
    for shuffle in range(shuffles):
        labels = epochs.labels.copy()
        for group in groups if within_runs else [np.arange(len(labels))]:
            labels[group] = random.permutation(labels[group])
        folds = stratified_folds(labels, training.folds, min(_SHUFFLE_REPEATS, training.repeats), shuffle)
        shares = np.concatenate(
            [
                class_accuracy(own.by_time, own.truth, count)
                for own in (decoder.predict(labels, fold) for fold in folds)
            ]
        )
        peaks[shuffle] = np.nanmax(mean_of_known(mean_of_known(shares, axis=1), axis=0))
        progress(shuffle + 1, shuffles)
    p_value = (1 + int(np.sum(peaks >= curve.peak - 1e-9))) / (1 + shuffles)
    return PeakTest(p_value, float(np.sort(peaks)[-((shuffles + 1) // 20)]), within_runs)


class _Decoder:
    """What all folds and all sets share. `members` has a row of class indices for each set."""

    def __init__(self, epochs: Epochs, members: np.ndarray, times_s: np.ndarray) -> None:
        training, window_s = epochs.plan.training, epochs.plan.signal.window_s
        self._members, self._scored = members, within(times_s, epochs.plan.analysis.vote_s)
        signal = _without_empty_directions(epochs.signal, epochs.span(*training.epoch_s))
        self._covariances = covariance_of(signal[..., epochs.span(*training.epoch_s)])
        windows = [signal[..., epochs.span(end_s - window_s, end_s)] for end_s in training.feature_times_s]
        self._taught = np.stack(
            [triangles(covariance_of(window.swapaxes(0, 1))) for window in windows], axis=2
        )

        spans = [epochs.span(end_s - window_s, end_s) for end_s in times_s]
        firsts, ends = np.array([(span.start, span.stop) for span in spans]).T
        self._signal = np.ascontiguousarray(signal[..., firsts[0] : ends[-1]])
        samples = np.arange(firsts[0], ends[-1])[:, None]
        self._averages = (((samples >= firsts) & (samples < ends)) / (ends - firsts)).astype(np.float32)
        self._seen = (firsts >= epochs.inside[:, :1]) & (ends <= epochs.inside[:, 1:])

        pairs = list(combinations(range(len(epochs.classes)), 2))
        self._filters = min(training.filters, signal.shape[2])
        # Features run through the filters, then the pairs, then the bands.
        features = np.arange(signal.shape[1] * len(pairs) * self._filters).reshape(
            -1, len(pairs), self._filters
        )
        own_pairs = [[pairs.index(pair) for pair in combinations(own, 2)] for own in members.tolist()]
        self._columns = np.array([features[:, own].ravel() for own in own_pairs])
        if members.size * self._columns.shape[1] ** 2 > _MOST_COVARIANCES:
            raise SessionkitError(
                f"{self._columns.shape[1]} features for {len(members)} sets of {members.shape[1]} classes "
                "are too many. Take fewer classes, or lower set_size, filters or the number of bands."
            )

    def predict(self, labels: np.ndarray, fold: Fold) -> Predictions:
        """For each set, the fold's test trials, with each class as its place in the set."""
        train, test = fold
        filters = csp_filters(self._covariances[train], labels[train], self._filters)
        taught = log_powers(self._taught, filters)
        weights, bias = np.zeros((*self._members.shape, taught.shape[-1])), np.empty(self._members.shape)
        for index, (own, columns) in enumerate(zip(self._members, self._columns, strict=True)):
            rows = train[(labels[train, None] == own).any(axis=1)]
            examples = taught[rows][..., columns].reshape(-1, len(columns))
            weights[index].T[columns], bias[index] = fit_lda(
                examples, np.repeat(labels[rows], taught.shape[1])
            )

        # Along the test trials there are too many windows to keep a covariance of each, so the signal is filtered.
        spatial = filters.swapaxes(1, 2).astype(np.float32)
        # One trial at a time stays in the processor's cache.
        features = np.log(
            np.array([np.square(spatial @ self._signal[trial]) @ self._averages for trial in test])
            + POWER_FLOOR
        )
        scores = weights.reshape(-1, weights.shape[-1]) @ features.reshape(len(test), taught.shape[-1], -1)
        scores = scores.reshape(len(test), *bias.shape, -1) + bias[..., None]
        scores, seen = scores.transpose(1, 0, 3, 2), self._seen[test]
        evidence = softmax(scores[:, :, self._scored]) * seen[:, self._scored, None]
        matches = self._members[:, None, :] == labels[test][:, None]
        truth = np.where(matches.any(axis=2), matches.argmax(axis=2), UNSEEN)
        return Predictions(
            truth, predicted_class(evidence.sum(axis=2)), np.where(seen, scores.argmax(axis=3), UNSEEN)
        )


def _without_empty_directions(signal: np.ndarray, span: slice) -> np.ndarray:
    """An average reference, or a channel recorded twice, leaves directions that hold only rounding error."""
    variances, directions = np.linalg.eigh(covariance_of(signal[..., span]).sum(axis=(0, 1)))
    filled = variances > _EMPTY_SHARE * variances.mean()
    return signal if filled.all() else directions[:, filled].T.astype(np.float32) @ signal
