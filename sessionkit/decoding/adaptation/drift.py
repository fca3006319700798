"""How far a run's features are from the training data, as it goes. No decision depends on it.

The last half minute's mean feature vector is compared with the calibration runs' mean by two Mahalanobis
lengths: over all features, and along the classifier's axes alone. Each is scaled so that 1 lies well beyond
the way in which those runs differ among themselves, and the distance is the greater. A pilot may wait for
minutes, so the way from the mean to the state between trials counts for nothing.

On another day the distance is often over 1, and does no harm. So the alarm needs a class to take over, and to stay.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sessionkit.decoding.decisions import Block, joined
from sessionkit.decoding.model import Model

WINDOW_S = 30
LEAST_S = 20
_UNDECIDED = int(Block.WINDOW | Block.PAUSED | Block.LATE)
_TAKEN_OVER = ((0.45, 1.0), (0.65, 0.75))
"""Pairs of a `bias` and a distance. The greater the bias, the less distance is needed to believe it."""
CALM_EVIDENCE = -0.5
"""A second in which a class has taken over counts 1 toward an alarm, and any other this."""
_ALARM_S, _ADAPTING_ALARM_S = 25.0, 45.0
_SHRINKAGE = 0.1
_MARGIN = 1.8
_LEAST_LIMIT = 0.4
_STREAK = 0.8
"""Of the way to a class's mean, a streak of that class in a race can take a window this far."""
_LONGEST_SECOND = 4.0
_STORED = ("centre", "whitener", "idle", "limits", "share")
"""The arrays of a `DriftReference` that a model's summary holds."""


@dataclass(frozen=True, eq=False)
class PerSecondFeatures:
    """A run's decisions, averaged over each second in which the decoder was deciding."""

    times_s: np.ndarray
    features: np.ndarray
    led: np.ndarray
    """Seconds × classes: the share of its decisions in which each class led."""

    @classmethod
    def of(cls, model: Model, decisions: np.ndarray, features: np.ndarray) -> "PerSecondFeatures":
        hops = model.grid.hops(1.0)
        count = len(decisions) // hops

        def by_second(values: np.ndarray) -> np.ndarray:
            return values[: count * hops].reshape(count, hops, *values.shape[1:])

        led = decisions["probabilities"].argmax(axis=1)[:, None] == np.arange(len(model.classes))
        means = by_second(features).mean(axis=1, dtype=np.float64)
        kept = ~by_second(decisions["blocked"] & _UNDECIDED).any(axis=1) & np.isfinite(means).all(axis=1)
        times_s = by_second(decisions["sample"])[:, 0] / model.rate
        return cls(times_s[kept], means[kept], by_second(led).mean(axis=1)[kept])


@dataclass(frozen=True, eq=False)
class DriftReference:
    """An offset has two parts side by side: one value for each feature, then one for each axis."""

    centre: np.ndarray
    whitener: np.ndarray
    """From features to offsets. In each part, an ordinary second has a length of about 1."""
    idle: np.ndarray
    """The offset between trials."""
    limits: np.ndarray
    """For each part, the length that counts as a distance of 1."""
    share: np.ndarray
    """For each class, the share of calibration's decisions in which it led."""

    @classmethod
    def fitted(
        cls, runs: Sequence[PerSecondFeatures], weights: np.ndarray, class_means: np.ndarray, idle: np.ndarray
    ) -> "DriftReference":
        """From the calibration runs. `idle` is the mean feature vector between trials."""
        features = np.concatenate([run.features for run in runs])
        centre, covariance = features.mean(axis=0), np.atleast_2d(np.cov(features.T))
        axes = weights[:, 1:] - weights[:, :1]
        whole = _whitener(covariance + _SHRINKAGE * np.diag(covariance.diagonal()))
        along = axes @ _whitener(axes.T @ covariance @ axes)
        whitener, share = np.hstack([whole, along]), np.concatenate([run.led for run in runs]).mean(axis=0)
        unscaled = cls(centre, whitener, (idle - centre) @ whitener, np.ones(2), share)
        to_class = np.sqrt(np.square((class_means - centre) @ along).sum(axis=1).mean())
        least = [_LEAST_LIMIT, max(_LEAST_LIMIT, _STREAK * to_class)]
        return replace(unscaled, limits=np.maximum(_MARGIN * unscaled._among(runs), least))

    def _among(self, runs: Sequence[PerSecondFeatures]) -> np.ndarray:
        """For each part, how far a run's windows stray from the mean of the other runs, nine times in ten."""
        parts = [self.offsets(run.features) for run in runs if len(run.features)]
        parts = parts if len(parts) > 1 else np.array_split(parts[0], 2)
        strays = [
            trailing_means(part)[min(WINDOW_S, len(part)) - 1 :]
            - np.concatenate(parts[:index] + parts[index + 1 :]).mean(axis=0)
            for index, part in enumerate(parts)
        ]
        return np.quantile(self._lengths(np.concatenate(strays)), 0.9, axis=1)

    @classmethod
    def of(cls, model: Model) -> "DriftReference | None":
        """The one in the model's summary that suits its settings."""
        summary = model.summary
        view = "fixed" if model.whitened and not model.pipeline.adaptation.recentre else "drift"
        keys = [f"{view}_{name}" for name in _STORED]
        if set(keys) <= set(summary):
            return cls(*(np.asarray(summary[key], float) for key in keys))
        return cls._unbiased(model) if model.external else None

    @classmethod
    def _unbiased(cls, model: Model) -> "DriftReference":
        """For an external decoder that has seen no calibration: a distance of 1 is a mean log odds of 1.

        A class that sends nothing may lead all the time.
        """
        count, silent = len(model.classes), np.isin(model.classes, model.pipeline.decision.silent)
        contrasts = (np.eye(count) - 1 / count) * np.sqrt(2)
        whitener = np.hstack([contrasts, contrasts])
        return cls(np.zeros(count), whitener, np.zeros(2 * count), np.ones(2), np.where(silent, 1, 1 / count))

    def arrays(self, view: str) -> dict[str, np.ndarray]:
        return {f"{view}_{name}": getattr(self, name).astype(np.float32) for name in _STORED}

    @property
    def parts(self) -> tuple[slice, slice]:
        return slice(len(self.centre)), slice(len(self.centre), None)

    def offsets(self, features: np.ndarray) -> np.ndarray:
        """One for each second. An artifact counts for no more than a few ordinary seconds."""
        offsets = (features - self.centre) @ self.whitener
        for part in self.parts:
            lengths = np.linalg.norm(offsets[:, part], axis=1, keepdims=True)
            offsets[:, part] *= _LONGEST_SECOND / np.maximum(lengths, _LONGEST_SECOND)
        return offsets

    def _lengths(self, offsets: np.ndarray) -> np.ndarray:
        lengths = []
        for part in self.parts:
            own, idle = offsets[..., part], self.idle[part]
            waiting = np.clip(own @ idle / (idle @ idle + 1e-12), 0.0, 1.0)
            lengths.append(np.linalg.norm(own - waiting[..., None] * idle, axis=-1))
        return np.array(lengths)

    def distance(self, mean_offsets: np.ndarray) -> np.ndarray:
        whole, along = self._lengths(mean_offsets)
        return np.maximum(whole / self.limits[0], along / self.limits[1])

    def bias(self, shares: np.ndarray) -> np.ndarray:
        """For each class, how much of the way from its usual share to all decisions it has gone."""
        return (shares - self.share) / np.maximum(1 - self.share, 0.25)

    def taken_over(self, distance: np.ndarray | float, shares: np.ndarray) -> np.ndarray:
        """Whether one class leads far more than usual, and the features bear that out."""
        bias = self.bias(shares).max(axis=-1)
        return np.asarray(np.any([(bias > least) & (distance > far) for least, far in _TAKEN_OVER], axis=0))


def usual_words(model: Model, share: float) -> str:
    """What a class's share of the decisions is measured against."""
    return f"{share:.0%} {'in calibration' if 'drift_share' in model.summary else 'if no class is favoured'}"


def alarm_s(model: Model) -> float:
    """The evidence that raises the alarm. A streak of one class has less, and re-centring gets time to act."""
    return _ADAPTING_ALARM_S if model.pipeline.adaptation.recentre else _ALARM_S


def gathered(evidence: float, taken_over: bool, model: Model) -> float:
    """The evidence after one more second. It is capped, so that an alarm ends soon after its cause."""
    return min(max(evidence + (1.0 if taken_over else CALM_EVIDENCE), 0.0), alarm_s(model) + 5)


def _whitener(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return vectors / np.sqrt(len(values) * np.maximum(values, 1e-9 * values[-1] + 1e-18))


def trailing_means(values: np.ndarray, count: int = WINDOW_S) -> np.ndarray:
    """Each row's mean with those before it, `count` in all or as many as there are."""
    sums = np.cumsum(values, axis=0, dtype=np.float64)
    sums[count:] -= sums[:-count].copy()
    return (sums.T / np.minimum(np.arange(1, len(values) + 1), count)).T


class DriftWatch:
    """The measure during a run. It only collects decisions, and computes once a second."""

    def __init__(self, model: Model) -> None:
        self.distance: float | None = None
        self.warning = ""
        self._model, self._hops = model, model.grid.hops(1.0)
        self._reference = DriftReference.of(model)
        self._decisions: list[np.ndarray] = []
        self._features: list[np.ndarray] = []
        self._waiting, self._evidence = 0, 0.0
        self._window: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=WINDOW_S)

    def update(self, decisions: np.ndarray, features: np.ndarray) -> None:
        """Take in new decisions, and their features."""
        if self._reference is None:
            return
        self._decisions.append(decisions)
        self._features.append(features)
        self._waiting += len(decisions)
        if self._waiting < self._hops:
            return
        decisions = joined(self._decisions, decisions.dtype)
        features, whole = np.concatenate(self._features), self._waiting // self._hops * self._hops
        self._decisions, self._features = [decisions[whole:]], [features[whole:]]
        self._waiting -= whole
        seconds = PerSecondFeatures.of(self._model, decisions, features)
        for second in zip(self._reference.offsets(seconds.features), seconds.led, strict=True):
            self._window.append(second)
            if len(self._window) >= LEAST_S:
                self._judge(self._reference)

    def _judge(self, reference: DriftReference) -> None:
        offset, shares = (np.mean(column, axis=0) for column in zip(*self._window, strict=True))
        self.distance = float(reference.distance(offset))
        self._evidence = gathered(
            self._evidence, bool(reference.taken_over(self.distance, shares)), self._model
        )
        if self._evidence < alarm_s(self._model):
            self.warning = ""
            return
        index = int(reference.bias(shares).argmax())
        what = (
            f"{self._model.classes[index]} leads {shares[index]:.0%} of decisions "
            f"({usual_words(self._model, reference.share[index])})"
        )
        adapts = self._model.pipeline.adaptation.recentre
        remedy = "give the decoder a minute to adapt" if adapts else "restart with --set recentre=true"
        remedy = "calibrate the decoder again" if self._model.external else remedy
        self.warning = f"{what}. Check the electrodes and the pilot, then {remedy}."
