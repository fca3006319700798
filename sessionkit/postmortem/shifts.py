"""A shift of the features: whether there was one, when it began, whom it favoured, and where it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate

import numpy as np

from sessionkit.decoding.adaptation.drift import (
    CALM_EVIDENCE,
    LEAST_S,
    WINDOW_S,
    DriftReference,
    PerSecondFeatures,
    alarm_s,
    gathered,
    trailing_means,
    usual_words,
)
from sessionkit.decoding.decisions import GUARD
from sessionkit.decoding.engine import Engine, scaled_filters
from sessionkit.decoding.feeding import Decoded
from sessionkit.decoding.model import InitialState, Model
from sessionkit.postmortem.changepoints import fit_rise, lasting
from sessionkit.recording import Recording
from sessionkit.training.examples import typical_state

_ALREADY_THERE = 0.55
_TRACED_S = 60.0
_NAMED_CHANNELS, _NAMED_SHARE = 3, 0.6


@dataclass(frozen=True)
class Effect:
    """What the decoder did over a stretch of time."""

    distance: float
    toward: str
    """The class that gained most."""
    biased: bool
    shares: dict[str, float]
    usual: dict[str, float]
    """The shares in calibration."""
    blocked: float
    usual_words: dict[str, str]


@dataclass(frozen=True, eq=False)
class DriftSeries:
    """A decoded run, second by second, beside the model's drift reference."""

    model: Model
    seconds: PerSecondFeatures
    reference: DriftReference
    blocked: np.ndarray

    @classmethod
    def of(cls, model: Model, decoded: Decoded) -> "DriftSeries | None":
        """None for a run that is too short, or a model without a summary."""
        reference, seconds = (
            DriftReference.of(model),
            PerSecondFeatures.of(model, decoded.decisions, decoded.features),
        )
        if reference is None or len(seconds.times_s) < LEAST_S:
            return None
        stopped = trailing_means(decoded.decisions["blocked"] & int(GUARD) != 0, model.grid.hops(1.0))
        ends = np.searchsorted(decoded.decisions["sample"], (seconds.times_s + 1) * model.rate)
        return cls(model, seconds, reference, stopped[np.minimum(ends, len(stopped)) - 1])

    @cached_property
    def offsets(self) -> np.ndarray:
        return self.reference.offsets(self.seconds.features)

    @cached_property
    def distances(self) -> np.ndarray:
        """As the console showed them: each of the window that ends with its second, NaN at first."""
        distances = self.reference.distance(trailing_means(self.offsets))
        distances[: LEAST_S - 1] = np.nan
        return distances

    @cached_property
    def shares(self) -> np.ndarray:
        return trailing_means(self.seconds.led)

    @cached_property
    def taken_over(self) -> np.ndarray:
        return self.reference.taken_over(self.distances, self.shares)

    @cached_property
    def alarms(self) -> np.ndarray:
        """Where the console warned."""
        evidence = accumulate(self.taken_over.tolist(), partial(gathered, model=self.model), initial=0.0)
        return np.array(list(evidence)[1:]) >= alarm_s(self.model)

    def between(self, first_s: float, end_s: float) -> np.ndarray:
        """Marks the seconds in that time, or else the nearest one."""
        times_s = self.seconds.times_s
        inside = (times_s >= first_s) & (times_s < end_s)
        inside[np.abs(times_s - first_s).argmin()] |= not inside.any()
        return inside

    def effect(self, first_s: float, end_s: float) -> Effect:
        inside, classes = self.between(first_s, end_s), self.model.classes
        shares, distance = self.seconds.led[inside].mean(axis=0), self._distance(inside)
        bias, usual = (
            self.reference.bias(shares),
            dict(zip(classes, self.reference.share.tolist(), strict=True)),
        )
        return Effect(
            distance,
            classes[int(bias.argmax())],
            bool(self.reference.taken_over(distance, shares)),
            dict(zip(classes, shares.tolist(), strict=True)),
            usual,
            float(self.blocked[inside].mean()),
            {name: usual_words(self.model, share) for name, share in usual.items()},
        )

    def _distance(self, inside: np.ndarray) -> float:
        return float(self.reference.distance(self.offsets[inside].mean(axis=0)))


@dataclass(frozen=True)
class Shift:
    onset_s: float
    ramp_s: float
    """How long it took to build up."""
    end_s: float

    @property
    def settled(self) -> tuple[float, float]:
        """The time over which it had its full size, or at least its last half minute."""
        return max(self.onset_s, min(self.onset_s + self.ramp_s, self.end_s - WINDOW_S)), self.end_s


def find_shift(drift: DriftSeries, least_s: float, duration_s: float) -> Shift | None:
    """The shift in which a class took over for `least_s`, or for most of a shorter run."""
    times_s, judged = drift.seconds.times_s, len(drift.taken_over) - LEAST_S + 1
    marked = lasting(np.where(drift.taken_over, 1.0, CALM_EVIDENCE), min(least_s, max(0.7 * judged, 10)))
    if not marked.any():
        return None
    first, last = np.flatnonzero(marked)[[0, -1]]
    end = len(marked) if len(marked) - last < WINDOW_S else last - WINDOW_S // 3
    along = _along_shift(drift, slice(max(first - WINDOW_S // 2, 0), end))[:end]
    onset_s, ramp_s = fit_rise(times_s[:end], along)
    before, after = along[times_s[:end] < onset_s], along[times_s[:end] >= onset_s + ramp_s / 2]
    if onset_s < 6 or (before.mean() > _ALREADY_THERE * after.mean() and first < WINDOW_S + LEAST_S):
        onset_s = ramp_s = 0.0
    elif onset_s > times_s[first]:  # the fit took a later, larger step
        onset_s, ramp_s = fit_rise(times_s[: first + 1], along[: first + 1])
    onset_s = float(round(onset_s)) if onset_s >= 6 else 0.0
    return Shift(onset_s, ramp_s, duration_s if end == len(marked) else float(times_s[end]))


def _along_shift(drift: DriftSeries, during: slice) -> np.ndarray:
    """Each second's offset in the direction of the mean one `during`."""
    direction = drift.offsets[during].mean(axis=0)
    for part, limit in zip(drift.reference.parts, drift.reference.limits, strict=True):
        direction[part] /= limit**2
    return drift.offsets @ direction


def feature_shift(drift: DriftSeries, first_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Bands × filters: how far each feature moved; and × classes: how far that raised each score over the mean."""
    model = drift.model
    moved = np.median(drift.seconds.features[drift.between(first_s, end_s)], axis=0) - drift.reference.centre
    pulls = moved[:, None] * (model.weights - model.weights.mean(axis=1, keepdims=True))
    return moved.reshape(len(model.filters), -1), pulls.reshape(len(model.filters), -1, len(model.classes))


@dataclass(frozen=True)
class Origin:
    band_hz: tuple[float, float]
    channels: tuple[str, ...]
    """The strongest first; none where the change is spread over the head."""


def trace_shift(drift: DriftSeries, shift: Shift, recording: Recording, start: InitialState) -> Origin:
    """The band and the signals behind a shift, for a decoder that does not re-centre.

    Filter weights mislead, as they also cancel noise (Haufe et al. 2014). The pattern of a change ΔC in the
    covariance, as the filter v sees it, is ΔC·v. Each counts by what its feature adds to the shift.
    """
    model, (first_s, end_s) = drift.model, shift.settled
    effect, (moved, by_class) = drift.effect(first_s, end_s), feature_shift(drift, first_s, end_s)
    pulls = by_class[..., model.classes.index(effect.toward)] if effect.biased else moved * moved
    band = int(pulls.sum(axis=1).argmax())
    assert model.start.adaptation is not None
    before = model.start.adaptation.covariance[band]
    if shift.onset_s >= WINDOW_S:
        before = _covariance(recording, model, shift.onset_s - _TRACED_S, shift.onset_s)[band]
    after = _covariance(recording, model, max(first_s, end_s - 2 * _TRACED_S), end_s)[band]
    filters = _plain_filters(model, recording, start)[band][:, : pulls.shape[1]]
    patterns = np.square((after - before) @ filters)
    pattern = np.sqrt(patterns / (patterns.sum(axis=0) + 1e-30) @ np.maximum(pulls[band], 0))
    order = np.argsort(-pattern)
    strong = order[pattern[order] > _NAMED_SHARE * pattern.max()]
    named = strong[:_NAMED_CHANNELS] if len(strong) <= max(0.75 * len(pattern), _NAMED_CHANNELS) else []
    return Origin(model.pipeline.signal.bands_hz[band], tuple(model.preprocessing.signals[i] for i in named))


def _plain_filters(model: Model, recording: Recording, start: InitialState) -> Sequence[np.ndarray]:
    """For each band, the filters as they apply to the signals in µV."""
    if recentring := Engine(model, recording.layout, start).recentring:
        return recentring.current
    return list(scaled_filters(model, start))


def _covariance(recording: Recording, model: Model, first_s: float, end_s: float) -> np.ndarray:
    rows = slice(max(round(min(first_s, end_s - 5) * model.rate), 0), round(end_s * model.rate))
    part = replace(recording, samples=recording.samples[rows])
    return typical_state(part, model.preprocessing, model.pipeline).covariance
