"""Every set of so many tasks, ranked, and which of them are level with the best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sessionkit.errors import OnProgress, SessionkitError
from sessionkit.evaluation.curves import Curve
from sessionkit.evaluation.epochs import Epochs
from sessionkit.evaluation.validation import cross_validate
from sessionkit.training.methods.folds import fold_count
from sessionkit.trials.chance import ALPHA

MAX_SETS = 1000


@dataclass(frozen=True)
class Ranked:
    curve: Curve
    p_value: float
    """One-sided, that the best set's peak is no higher than this one's."""

    @property
    def level(self) -> bool:
        return self.p_value > ALPHA


def screen(epochs: Epochs, size: int, progress: OnProgress = lambda *_: None) -> list[Ranked]:
    """Best first: by peak accuracy, then by median."""
    count = len(epochs.classes)
    if math.comb(count, size) > MAX_SETS:
        raise SessionkitError(
            f"{count} classes make {math.comb(count, size)} sets of {size}, and {MAX_SETS} is the most. "
            "Name fewer with --classes, or --set set_size= to another size."
        )
    curves = cross_validate(epochs, list(combinations(range(count), size)), progress)
    curves.sort(key=lambda curve: (-round(curve.peak, 9), -curve.median))
    peaks = [curve.folds[:, curve.peak_index] for curve in curves]
    folds = fold_count(epochs.labels, epochs.plan.training.folds)
    return [
        Ranked(curve, lead_p_value(peaks[0] - own, folds)) for curve, own in zip(curves, peaks, strict=True)
    ]


def lead_p_value(differences: np.ndarray, folds: int) -> float:
    """The corrected resampled t-test (Nadeau and Bengio 2003) on the differences in each fold.

    Folds share their training trials, so the variance of the mean is s² (1/n + tested/trained), not s²/n.
    """
    from scipy.special import stdtr

    known = differences[~np.isnan(differences)]
    error = math.sqrt(known.var(ddof=1) * (1 / len(known) + 1 / (folds - 1))) if len(known) > 1 else math.inf
    if error < 1e-12:
        return 0.0 if known.mean() > 1e-9 else 0.5
    return float(stdtr(max(len(known) - 1, 1), -known.mean() / error))


def corrected_chance_level(curve: Curve, sets: int, window_s: float) -> float:
    """The limit for the best of `sets` curves' peaks, with a look for each half-overlapping window after the cue."""
    return curve.score.chance_level(sets * math.ceil(2 * curve.times_s[-1] / window_s))


def task_means(ranking: Sequence[Ranked], tasks: Sequence[str]) -> dict[str, float]:
    """For each task, the mean peak of the sets that hold it."""
    return {
        task: float(np.mean([r.curve.peak for r in ranking if task in r.curve.classes])) for task in tasks
    }
