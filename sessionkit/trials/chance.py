"""What an accuracy is worth: how far guessing may reach, and how well so many trials measure it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from sessionkit.times import counted

ALPHA = 0.05
"""The level of every test of significance."""
_ENOUGH_TRIALS = 20
"""With fewer, even a decoder that is right three times in four often fails to beat chance."""


def chance_level(trials: int, classes: float, looks: int = 1) -> float:
    """The accuracy that guessing exceeds at most once in twenty, in the best of `looks` tries (Bonferroni).

    It is the exact binomial limit, or the upper end of the adjusted Wald interval (Müller-Putz et al. 2008) where
    that is higher. `trials` counts those of all classes together. It is 1 where they are too few to tell.
    """
    from scipy.special import bdtrc

    if trials < 1 or classes <= 1:
        return 1.0
    share, z = (trials / classes + 2) / (trials + 4), round(NormalDist().inv_cdf(1 - ALPHA / looks), 3)
    exact = int(np.argmax(bdtrc(np.arange(trials + 1), trials, 1 / classes) <= ALPHA / looks)) / trials
    return min(1.0, max(exact, share + z * math.sqrt(share * (1 - share) / (trials + 4))))


def interval(share: float, trials: int) -> tuple[float, float]:
    """Wilson's, at 95%."""
    z = NormalDist().inv_cdf(1 - ALPHA / 2)
    middle = (share * trials + z * z / 2) / (trials + z * z)
    half = z * math.sqrt(trials * share * (1 - share) + z * z / 4) / (trials + z * z)
    return max(0.0, middle - half), min(1.0, middle + half)


@dataclass(frozen=True)
class Accuracy:
    """A share of trials that were right, as a mean over the classes."""

    share: float
    counts: Sequence[int]
    """The trials of each class. One number for all makes `share` the plain share, which has no chance level."""

    @property
    def trials(self) -> int:
        return int(sum(self.counts))

    @property
    def even_trials(self) -> int:
        """So many trials in equal classes would measure it as well as these do."""
        counts = [count for count in self.counts if count]
        return round(len(counts) ** 2 / sum(1 / count for count in counts)) if counts else 0

    @property
    def interval(self) -> tuple[float, float]:
        return interval(self.share, self.even_trials)

    def chance_level(self, looks: int = 1) -> float:
        return chance_level(self.even_trials, sum(count > 0 for count in self.counts), looks)

    @property
    def above_chance(self) -> bool:
        return self.share > self.chance_level() + 1e-9

    @property
    def too_few(self) -> bool:
        """Whether a failure to beat chance says little."""
        return not self.above_chance and (self.even_trials < _ENOUGH_TRIALS or self.chance_level() == 1)

    @property
    def verdict(self) -> str:
        return (
            "above chance"
            if self.above_chance
            else "too few trials to tell"
            if self.too_few
            else "not above chance"
        )

    @property
    def interval_text(self) -> str:
        return "{:.0%} to {:.0%}".format(*self.interval)

    def __str__(self) -> str:
        return f"{self.share:.1%} of {counted(self.trials, 'trial')} (95% interval {self.interval_text})"
