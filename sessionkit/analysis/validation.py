"""Cross-validation of one-against-one CSP, log power and shrinkage LDA, for many sets of classes at once.

A trial's covariance is computed once. In each fold, all sets share the same trials, each pair's filters and
features, and each class's moments of those; a set only gathers its part of them and solves one small system.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sessionkit.analysis.curves import (
    UNSEEN,
    Curve,
    class_accuracy,
    curve_times,
    mean_of_known,
    single_curve,
    vote_confusion,
    within,
)
from sessionkit.analysis.epochs import Epochs
from sessionkit.errors import SessionkitError

Progress = Callable[[int, int], None]
_SHUFFLE_REPEATS = 2
_EMPTY_SHARE = 1e-7
_TINY = 1e-30
_MOST_COVARIANCES = 30_000_000
"""Entries of all sets' class covariances together; a full screening has 161,280."""


def stratified_folds(labels: np.ndarray, folds: int, repeats: int, seed: int = 0) -> Iterator[np.ndarray]:
    """For each fold of each repeat, which trials it tests. Every class is dealt evenly to the folds."""
    if folds > len(labels):
        raise SessionkitError(f"{len(labels)} trials cannot fill {folds} folds. Lower it with --set folds=5.")
    random = np.random.default_rng(seed)
    for _ in range(repeats):
        dealt = np.empty(len(labels), dtype=int)
        dealt[np.lexsort((random.random(len(labels)), labels))] = np.arange(len(labels)) % folds
        yield from (dealt == fold for fold in range(folds))


def cross_validate(
    epochs: Epochs, sets: Sequence[Sequence[int]] = (), progress: Progress = lambda *_: None
) -> list[Curve]:
    """A curve for each of `sets` (equally many class indices, rising), or else one for all classes."""
    plan, training = epochs.plan, epochs.plan.training
    members = np.array(sets or [range(len(epochs.classes))])
    times_s, size = curve_times(plan.analysis.trial_s), members.shape[1]
    decoder, voting = _Decoder(epochs, members, times_s), within(times_s, plan.analysis.vote_s)
    by_class, confusion = [], np.zeros((len(members), size, size))
    for done, test in enumerate(stratified_folds(epochs.labels, training.folds, training.repeats)):
        predicted, truth = decoder.predict(epochs.labels, ~test, test)
        by_class.append(class_accuracy(predicted, truth, size))
        confusion += vote_confusion(predicted[..., voting], truth, size) / training.repeats
        progress(done + 1, training.folds * training.repeats)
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
    predicted, truth = _Decoder(epochs, np.arange(len(epochs.classes))[None], times_s).predict(
        epochs.labels, ~test, test
    )
    return single_curve(predicted[0], truth[0], epochs.classes, times_s, analysis.vote_s)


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


def judge_peak(epochs: Epochs, curve: Curve, progress: Progress = lambda *_: None) -> PeakTest:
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
        tests = stratified_folds(labels, training.folds, min(_SHUFFLE_REPEATS, training.repeats), shuffle)
        shares = np.concatenate(
            [class_accuracy(*decoder.predict(labels, ~test, test), count) for test in tests]
        )
        peaks[shuffle] = np.nanmax(mean_of_known(mean_of_known(shares, axis=1), axis=0))
        progress(shuffle + 1, shuffles)
    p_value = (1 + int(np.sum(peaks >= curve.peak - 1e-9))) / (1 + shuffles)
    return PeakTest(p_value, float(np.sort(peaks)[-((shuffles + 1) // 20)]), within_runs)


class _Decoder:
    """What all folds share."""

    def __init__(self, epochs: Epochs, members: np.ndarray, times_s: np.ndarray) -> None:
        training, window_s = epochs.plan.training, epochs.plan.signal.window_s
        self._members, self._classes = members, len(epochs.classes)
        signal = _without_empty_directions(epochs.signal, epochs.span(*training.epoch_s))
        part = signal[..., epochs.span(*training.epoch_s)].astype(float)
        self._covariances = _covariance(part)
        self._fourth = np.mean(np.sum(part**2, axis=-2) ** 2, axis=-1)
        self._samples = part.shape[-1]
        windows = [signal[..., epochs.span(end_s - window_s, end_s)] for end_s in training.feature_times_s]
        self._taught = np.stack([_covariance(window) for window in windows], axis=1)

        spans = [epochs.span(end_s - window_s, end_s) for end_s in times_s]
        firsts, ends = np.array([(span.start, span.stop) for span in spans]).T
        self._signal = np.ascontiguousarray(signal[..., firsts[0] : ends[-1]])
        samples = np.arange(firsts[0], ends[-1])[:, None]
        self._averages = (((samples >= firsts) & (samples < ends)) / (ends - firsts)).astype(np.float32)
        self._seen = (firsts >= epochs.inside[:, :1]) & (ends <= epochs.inside[:, 1:])

        pairs = sorted({pair for own in members.tolist() for pair in combinations(own, 2)})
        self._pairs, self._filters = np.array(pairs), min(training.filters, signal.shape[2])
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

    def predict(
        self, labels: np.ndarray, train: np.ndarray, test: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Predictions (sets × test trials × times) and truth (sets × test trials), as places in each set."""
        groups = (labels == np.arange(self._classes)[:, None]) & train
        filters = self._spatial_filters(groups)
        # wᵀCw for every window and filter, as one product.
        outer = (filters[..., :, None] * filters[..., None, :]).reshape(*filters.shape[:2], -1)
        flat = np.moveaxis(self._taught, 2, 0).reshape(len(filters), -1, outer.shape[-1])
        power = np.hstack(list(flat @ outer.swapaxes(1, 2))).reshape(*self._taught.shape[:2], -1)
        taught = np.log(np.maximum(power, _TINY))
        examples = [taught[group].reshape(-1, taught.shape[-1]) for group in groups]
        weights, bias = _discriminants(examples, self._members, self._columns)

        squares = np.square(filters.astype(np.float32) @ self._signal[test])
        features = np.log(np.maximum(squares.reshape(-1, squares.shape[-1]) @ self._averages, _TINY))
        features = features.reshape(len(squares), taught.shape[-1], -1)
        scores = (weights.reshape(-1, weights.shape[-1]) @ features).reshape(len(features), *bias.shape, -1)
        predicted = np.where(self._seen[test][:, None], (scores + bias[..., None]).argmax(axis=2), UNSEEN)
        matches = self._members[:, None, :] == labels[test][:, None]
        return predicted.swapaxes(0, 1), np.where(matches.any(axis=2), matches.argmax(axis=2), UNSEEN)

    def _spatial_filters(self, groups: np.ndarray) -> np.ndarray:
        """Bands × filters × signals."""
        counts = groups.sum(axis=1, keepdims=True)
        means = np.tensordot(groups / counts, self._covariances, 1)
        shrunk = _ledoit_wolf(means, (groups / counts) @ self._fourth, counts * self._samples)
        filters = _pair_filters(shrunk[self._pairs[:, 0]], shrunk[self._pairs[:, 1]], self._filters)
        return filters.swapaxes(0, 1).reshape(means.shape[1], -1, means.shape[-1])


def _covariance(signal: np.ndarray) -> np.ndarray:
    values = signal.astype(float, copy=False)
    return values @ values.swapaxes(-1, -2) / values.shape[-1]


def _without_empty_directions(signal: np.ndarray, span: slice) -> np.ndarray:
    """An average reference, or a channel recorded twice, leaves directions that hold only rounding error."""
    variances, directions = np.linalg.eigh(_covariance(signal[..., span]).sum(axis=(0, 1)))
    filled = variances > _EMPTY_SHARE * variances.mean()
    return signal if filled.all() else directions[:, filled].T.astype(np.float32) @ signal


def _ledoit_wolf(covariance: np.ndarray, fourth: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Analytic shrinkage toward the mean variance, given the mean of |x|⁴ over `count` observations."""
    size = covariance.shape[-1]
    mean, squares = np.trace(covariance, axis1=-2, axis2=-1) / size, np.sum(covariance**2, axis=(-2, -1))
    share = np.clip((fourth - squares) / count / np.maximum(squares - size * mean**2, _TINY), 1e-9, 1)
    return (1 - share)[..., None, None] * covariance + (share * mean)[..., None, None] * np.eye(size)


def _pair_filters(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """… × count × signals: the generalised eigenvectors at both ends."""
    whitener = np.linalg.inv(np.linalg.cholesky(first + second))
    _, vectors = np.linalg.eigh(whitener @ first @ whitener.swapaxes(-1, -2))
    ends = np.arange(count) - (count + 1) // 2
    return vectors[..., ends].swapaxes(-1, -2) @ whitener


def _discriminants(
    examples: Sequence[np.ndarray], members: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each set's LDA with equal priors: weights (sets × size × all features) and bias (sets × size).

    As in scikit-learn, each class's covariance is shrunk on standardised features.
    """
    means = np.array([own.mean(axis=0) for own in examples])
    scales = np.array([np.maximum(own.std(axis=0), 1e-6) for own in examples])
    standard = [(own - mean) / scale for own, mean, scale in zip(examples, means, scales, strict=True)]
    counts = np.array([len(own) for own in examples])
    second = np.array([z.T @ z / len(z) for z in standard])
    fourth = np.array([(z**2).T @ z**2 / len(z) for z in standard])
    vectors = members[:, :, None], columns[:, None, :]
    matrices = members[:, :, None, None], columns[:, None, :, None], columns[:, None, None, :]
    shrunk = _ledoit_wolf(second[matrices], fourth[matrices].sum(axis=(-2, -1)), counts[members])
    pooled = np.mean(shrunk * scales[vectors][..., None] * scales[vectors][..., None, :], axis=1)
    pooled += 1e-12 * np.eye(columns.shape[1])
    centre = means[vectors].mean(axis=1, keepdims=True)
    own = np.linalg.solve(pooled, (means[vectors] - centre).swapaxes(1, 2)).swapaxes(1, 2)
    weights = np.zeros((*members.shape, means.shape[1]))
    np.put_along_axis(weights, np.broadcast_to(columns[:, None, :], own.shape), own, axis=2)
    return weights, -np.sum(own * (means[vectors] + centre) / 2, axis=2)
