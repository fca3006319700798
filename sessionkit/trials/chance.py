"""What an accuracy is worth: how far guessing may reach, and how well so many trials measure it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from sessionkit.times import counted

ALPHA = 0.05
"""The level of every test of significance."""
_Z = NormalDist().inv_cdf(1 - ALPHA / 2)
_POWER, _LEAST_DIFFERENCE = 0.8, 0.05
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
    middle = (share * trials + _Z**2 / 2) / (trials + _Z**2)
    half = _Z * math.sqrt(trials * share * (1 - share) + _Z**2 / 4) / (trials + _Z**2)
    return max(0.0, middle - half), min(1.0, middle + half)


def rate_interval(count: int, time: float) -> tuple[float, float]:
    """Of events per unit of `time`, at 95%. It is Poisson's exact one, so too narrow for events that come in bursts."""
    from scipy.special import gammaincinv

    low = float(gammaincinv(count, ALPHA / 2)) if count else 0.0
    return low / time, float(gammaincinv(count + 1, 1 - ALPHA / 2)) / time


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


@dataclass(frozen=True)
class PairedDifference:
    """How much more often one decoder was right than another, on the same trials."""

    won: int
    """The trials in which only the first was right."""
    lost: int
    trials: int

    @classmethod
    def of(cls, first: Sequence[bool], second: Sequence[bool]) -> Self:
        pairs = list(zip(first, second, strict=True))
        return cls(pairs.count((True, False)), pairs.count((False, True)), len(pairs))

    @property
    def share(self) -> float:
        return (self.won - self.lost) / self.trials

    @property
    def interval(self) -> tuple[float, float]:
        """Tango's score interval (1998) at 95%, corrected for continuity. It holds 0 where McNemar's test does."""
        n, delta = self.trials, np.linspace(-1, 1, 2001).round(3)
        b = (2 * n - self.won + self.lost) * delta - self.won - self.lost
        lost = (np.sqrt(np.maximum(b * b + 8 * n * self.lost * delta * (1 - delta), 0)) - b) / (4 * n)
        spread = np.sqrt(np.maximum(n * (2 * lost + delta * (1 - delta)), 0))
        held = delta[np.abs(self.won - self.lost - n * delta) - 1 <= _Z * spread]
        return float(held.min(initial=self.share)), float(held.max(initial=self.share))

    @property
    def is_clear(self) -> bool:
        return self.interval[0] > 0 or self.interval[1] < 0

    @property
    def worth_finding(self) -> float:
        """The difference that was seen, or five points if that is more."""
        return max(abs(self.share), _LEAST_DIFFERENCE)

    @property
    def more_trials(self) -> int:
        """So many more would show `worth_finding` four times in five, if it is true (Connor 1987)."""
        size = self.worth_finding
        differing = max((self.won + self.lost + 1) / (self.trials + 2), size)
        power = NormalDist().inv_cdf(_POWER)
        needed = (
            (_Z * math.sqrt(differing) + power * math.sqrt(differing - size * size)) / size
        ) ** 2 + 2 / size
        return max(10, 10 * math.ceil((needed - self.trials) / 10))
