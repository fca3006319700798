"""The Riemannian distance between the classes over their spread (Lotte and Jeunet 2018), and its trend."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.evaluation.trial_labels import TrialLabels, shuffled_limit
from sessionkit.training.methods.csp import covariance_of, shrunk, triangles
from sessionkit.training.methods.tangent import matrix_power
from sessionkit.trials.chance import ALPHA

BAND_HZ = (8.0, 30.0)
_SHRINKAGE = 0.01
"""An average reference, or a short trial with many channels, leaves a covariance without an inverse."""
_TAPERED_SHARE = 0.25
_MOST_STEPS, _TOLERANCE = 50, 1e-3
_MOST_GROUPS = 100


@dataclass(frozen=True)
class Distinctiveness:
    measured: float
    """As published. Few trials raise it."""
    shuffled: float
    shuffled_limit: float
    square: float
    """Of the corrected value. It is free of bias, so it is negative in about half of the sessions without skill."""
    square_error: float
    """Its standard error."""
    interval: tuple[float, float]
    """Of the corrected value."""

    @property
    def corrected(self) -> float:
        return max(self.square, 0.0) ** 0.5


@dataclass(frozen=True)
class LearningTrend:
    rising: bool
    p_value: float

    @property
    def direction(self) -> str | None:
        """None unless it passes the test."""
        return None if self.p_value > ALPHA else "rising" if self.rising else "falling"


def band_covariance(trial: np.ndarray, rate_hz: float) -> np.ndarray:
    """Of channels × samples in `BAND_HZ`. No filter runs, so nothing outside the trial is read."""
    from scipy.fft import rfft, rfftfreq
    from scipy.signal.windows import tukey

    hz = rfftfreq(trial.shape[1], 1 / rate_hz)
    spectrum = rfft(trial * tukey(trial.shape[1], _TAPERED_SHARE))[:, (hz >= BAND_HZ[0]) & (hz <= BAND_HZ[1])]
    return shrunk(covariance_of(np.hstack([spectrum.real, spectrum.imag]) / trial.shape[1]), _SHRINKAGE)


def distinctiveness(covariances: np.ndarray, trials: TrialLabels) -> Distinctiveness:
    """From trials × channels × channels.

    A Riemannian mean for each shuffle would take minutes. So shuffles are measured in the tangent space at the
    session's mean, and scaled by what the true labels gain or lose there.
    """
    from scipy.special import stdtrit

    vectors = _centred(covariances)[1]
    gram, measured = vectors @ vectors.T, _on_manifold(covariances, trials.labels)
    scale = measured / max(_in_tangent_space(gram, trials.labels), 1e-300)
    shuffled = scale * np.array([_in_tangent_space(gram, labels) for labels in trials.shuffles])
    groups = np.arange(len(vectors)) % _MOST_GROUPS
    without = [_unbiased_square(vectors[groups != g], trials.only(groups != g)) for g in np.unique(groups)]
    error = float(np.std(without) * np.sqrt(len(without) - 1))  # The jackknife.
    square, half = _unbiased_square(vectors, trials), error * float(stdtrit(len(without) - 1, 1 - ALPHA / 2))
    interval = max(square - half, 0.0) ** 0.5, max(square + half, 0.0) ** 0.5
    return Distinctiveness(
        measured, float(shuffled.mean()), shuffled_limit(shuffled), square, error, interval
    )


def learning_trend(sessions: Sequence[Distinctiveness]) -> LearningTrend | None:
    """A straight line through the unbiased squares, or None for fewer than three sessions.

    Its slope must stand out from the scatter of the sessions about the line, and also from their own errors.
    The first test alone would trust a small session as much as a large one.
    """
    from scipy.stats import linregress, norm

    if len(sessions) < 3:
        return None
    order = np.arange(len(sessions)) - (len(sessions) - 1) / 2
    line = linregress(order, [each.square for each in sessions])
    error = np.linalg.norm(order * [each.square_error for each in sessions]) / (order @ order)
    p_value = np.fmax(line.pvalue, 2 * norm.sf(abs(line.slope) / max(error, 1e-300)))
    return LearningTrend(bool(line.slope > 0), float(p_value))


def _on_manifold(covariances: np.ndarray, labels: np.ndarray) -> float:
    classes = [_centred(covariances[labels == label]) for label in np.unique(labels)]
    between = _centred(np.array([mean for mean, _ in classes]))[1]
    return _ratio(between, [np.linalg.norm(own, axis=1).mean() for _, own in classes])


def _in_tangent_space(gram: np.ndarray, labels: np.ndarray) -> float:
    members = labels == np.unique(labels)[:, None]
    shares = members / members.sum(axis=1, keepdims=True)
    products = shares @ gram
    means = products @ shares.T
    within = np.sqrt(np.maximum(gram.diagonal() - 2 * products + means.diagonal()[:, None], 0))
    centring = np.eye(len(means)) - 1 / len(means)
    between = np.sqrt(np.maximum((centring @ means @ centring).diagonal(), 0))
    return _ratio(between[:, None], (shares * within).sum(axis=1))


def _ratio(between: np.ndarray, spreads: Sequence[float]) -> float:
    """`between` has a row for each class: the way from the centre of all classes to its mean."""
    return _factor(len(spreads)) * float(np.linalg.norm(between, axis=1).sum() / max(sum(spreads), 1e-300))


def _factor(classes: int) -> int:
    """As published, two classes are measured from each other, and more from their centre."""
    return 2 if classes == 2 else 1


def _unbiased_square(vectors: np.ndarray, trials: TrialLabels) -> float:
    """Each trial is fitted as its run's shift plus its class's, and what noise adds to the classes' is taken off.

    The runs' shifts are no part of the spread here, or a session of many runs would look worse than one of few.
    """
    design, vectors = trials.design, trials.less_run_means(vectors)
    weights = np.linalg.pinv(design, 1e-9)
    shifts = weights @ vectors
    distances = np.linalg.norm(vectors - design @ shifts, axis=1)
    variance = max(distances @ distances / trials.degrees_of_freedom, 1e-300)
    between = (np.square(shifts).sum() - variance * np.square(weights).sum()) / len(shifts)
    # The published spread is a mean distance, and not the root of a mean square.
    spread_squared = variance * (distances.mean() ** 2 + 1e-300) / (np.square(distances).mean() + 1e-300)
    return float(_factor(len(shifts)) ** 2 * between / spread_squared)


def _centred(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their Riemannian mean, and for each a tangent vector there, which is as long as its distance from it."""
    mean, step, last = covariances.mean(axis=0), 1.0, np.inf
    for _ in range(_MOST_STEPS):
        whitening, root = matrix_power(mean, -0.5), matrix_power(mean, 0.5)
        logs = _of_eigenvalues(lambda v: np.log(np.maximum(v, 1e-300)), whitening @ covariances @ whitening)
        if (size := float(np.linalg.norm(logs.mean(axis=0)))) < _TOLERANCE:
            break
        step, last = step if size < last else step / 2, size
        mean = root @ _of_eigenvalues(np.exp, step * logs.mean(axis=0)) @ root
    return mean, triangles(logs * np.sqrt(2 - np.eye(len(mean))))


def _of_eigenvalues(function: Callable[[np.ndarray], np.ndarray], matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
