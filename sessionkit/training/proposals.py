"""What cross-validated scores say: accuracy, bias, and the settings that the decision rule should start with.

Scores are repeats × trials × moments × classes.
"""

import numpy as np

from sessionkit.decoding.kinds import CONTINUOUS, DISCRETE, ModelKind
from sessionkit.decoding.pipeline import PACE_NAMES, DecisionSettings, Pipeline
from sessionkit.decoding.provenance import Provenance
from sessionkit.decoding.rules import rejection_level
from sessionkit.training.examples import scored_moments
from sessionkit.training.methods.classifiers import HeldOut
from sessionkit.training.methods.lda import softmax
from sessionkit.trials.chance import Accuracy
from sessionkit.trials.scoring import evidence_of, predicted_class

_FALSE_SHARE = 0.015
_TOWARD_OWN = 0.5
SETTLED_S = 2.0
"""From then on, a window holds only the trial's own task."""
_AIM = 0.5


def temperature(trials: HeldOut, kind: ModelKind) -> float:
    """The factor on the scores that makes unseen trials' probabilities most honest (least log loss)."""
    from scipy.optimize import minimize_scalar

    used = trials.fitted_on if kind.clicks else trials.valid & (trials.moments >= SETTLED_S)
    labels = np.broadcast_to(trials.labels[:, None], used.shape)[used]
    flat, weights = trials.scores[:, used], 1 / np.bincount(labels)[labels]

    def loss(factor: float) -> float:
        return float(
            -(np.log(softmax(factor * flat)[:, np.arange(len(labels)), labels] + 1e-12) * weights).sum()
        )

    return float(minimize_scalar(loss, bounds=(0.05, 3.0), method="bounded").x)


def assessment(trials: HeldOut, classes: tuple[str, ...], pipeline: Pipeline) -> Provenance:
    """The accuracy, and each class's mean probability."""
    scores, probabilities = trials.scores, softmax(trials.scores)
    scored = trials.valid & np.isin(trials.moments, scored_moments(pipeline))
    thresholds = pipeline.decision.threshold.get(classes[0], trials.click_thresholds[..., None])
    evidence = evidence_of(pipeline.kind, probabilities, scores[..., 0] - scores[..., 1] > thresholds)
    predicted = predicted_class((evidence * scored[..., None]).sum(axis=2))
    shown = trials.fitted_on if pipeline.kind.clicks else scored
    means = (probabilities * shown[..., None]).sum(axis=2) / np.maximum(shown.sum(axis=1), 1)[:, None]
    bias = np.mean(
        [means[:, trials.labels == label].mean(axis=(0, 1)) for label in np.unique(trials.labels)], axis=0
    )
    return accuracy_notes((predicted == trials.labels).mean(axis=0), trials.labels, classes) | Provenance(
        bias={
            name: {"mean": float(bias[c]), "sd": float(means[..., c].std())} for c, name in enumerate(classes)
        },
    )


def accuracy_notes(right: np.ndarray, labels: np.ndarray, classes: tuple[str, ...]) -> Provenance:
    """From how often each scored trial was right. Classes count equally, and one that has no such trial not at all."""
    counts = np.bincount(labels, minlength=len(classes)).tolist()
    recalls = {
        name: float(right[labels == c].mean()) if counts[c] else None for c, name in enumerate(classes)
    }
    accuracy = Accuracy(float(np.mean([each for each in recalls.values() if each is not None])), counts)
    return Provenance(
        cv_accuracy=accuracy.share,
        chance_level=accuracy.chance_level(),
        class_accuracy=recalls,
        scored_trials=dict(zip(classes, counts, strict=True)),
    )


def proposed_settings(
    trials: HeldOut, classes: tuple[str, ...], pipeline: Pipeline
) -> dict[str, dict[str, float]]:
    """As `--set` keys. What the pipeline itself sets is left alone."""
    scores, decision = trials.scores, pipeline.decision
    if pipeline.kind == DISCRETE:
        table, values = "threshold", _thresholds(_smoothed(softmax(scores), trials, decision), trials)
    elif pipeline.kind == CONTINUOUS:
        used, output = trials.fitted_on, scores[..., 0] - scores[..., 1]
        first, second = (output[:, used & (trials.labels == label)[:, None]] for label in (0, 1))
        table, values = "gain", _gains(first, -second)
    else:  # A switch's threshold comes from the finished model, in methods/threshold.py.
        return {}
    return {
        f"decision.{table}": {name: round(v, 4) for name, v in zip(classes, values, strict=True)}
        | getattr(decision, table)
    }


def thresholds_by_rule(
    trials: HeldOut, classes: tuple[str, ...], pipeline: Pipeline
) -> dict[str, dict[str, float]]:
    """Those proposed under each rule of commands."""
    return {
        rule: proposed_settings(trials, classes, pipeline.changed({"rule": rule}))["decision.threshold"]
        for rule in PACE_NAMES
    }


def _smoothed(probabilities: np.ndarray, trials: HeldOut, decision: DecisionSettings) -> np.ndarray:
    """What the rule would hold against its thresholds. Evidence starts from uniform at each trial's first moment."""
    if decision.rule != "accumulation":
        ago = trials.moments[:, None] - trials.moments
        within = (ago >= 0) & (ago <= decision.smoothing_s)
        return np.einsum("mk,rtkc->rtmc", within / within.sum(axis=1, keepdims=True), probabilities)
    classes, evidence = probabilities.shape[-1], np.empty_like(probabilities)
    taken = probabilities.max(axis=-1, keepdims=True) > rejection_level(decision, classes)
    shares = -np.expm1(-np.diff(trials.moments, prepend=trials.moments[0]) / decision.accumulation_s)
    now = np.full_like(probabilities[:, :, 0], 1 / classes)
    for moment, share in enumerate(shares):
        evidence[:, :, moment] = now = now + share * taken[:, :, moment] * (probabilities[:, :, moment] - now)
    return evidence


def _thresholds(smoothed: np.ndarray, trials: HeldOut) -> list[float]:
    """Each class gets the level that other classes' trials pass equally seldom, whatever its bias.

    Where its own trials lie well above that, the threshold moves part of the way up, for a margin.
    """
    settled = trials.valid & (trials.moments >= SETTLED_S)
    thresholds = []
    for label in range(smoothed.shape[-1]):
        own = (trials.labels == label)[:, None]
        others = float(np.quantile(smoothed[:, settled & ~own, label], 1 - _FALSE_SHARE))
        typical = float(np.median(smoothed[:, settled & own, label]))
        thresholds.append(min(0.95, others + _TOWARD_OWN * max(typical - others, 0.0)))
    return thresholds


def _gains(first: np.ndarray, second: np.ndarray) -> list[float]:
    """Gains that bring each class's mean place, clipped at the edges, halfway to its own edge.

    The outputs are positive toward their own class. A weak pilot's mean cannot get there; the gain then
    stops at a few times the size that fills the screen.
    """
    most = 4.0 / max(float(np.abs(np.concatenate([first.ravel(), second.ravel()])).mean()), 1e-9)
    gains = np.full(2, most / 8)
    for _ in range(50):
        for own, output in enumerate((first, second)):
            reached = np.clip(output * np.where(output > 0, gains[own], gains[1 - own]), -1, 1).mean()
            gains[own] = min(most, gains[own] * float(np.exp(_AIM - reached)))
    return gains.tolist()
