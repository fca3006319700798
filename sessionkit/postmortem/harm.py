"""Whether a what-if helped, and by how much. The harm of a fault is what the run gains without it."""

import math
from dataclasses import dataclass

from sessionkit.postmortem.shifts import Effect
from sessionkit.postmortem.what_ifs import Performance

Span = tuple[float, float]
"""From and to, in seconds."""

_LEAST_TRIALS, _TRIAL_S = 5, 2.0
_LEAST_GAIN, _LEAST_SCORE = 0.05, 1.3
"""Of the trials: the share won, and the sign test's standard score, which luck passes once in ten."""
_NEARLY_WHOLE = 0.9
_HELPS, _FALL_SCORE = 0.1, 1.65


@dataclass(frozen=True)
class SpanResult:
    """How a decoder did over some time."""

    right: dict[float, bool]
    """For the onset of each trial that counts."""
    effect: Effect
    classes: int
    """How many were cued. With one, any bias toward it would win trials."""
    whole: int
    """The trials right in the whole run."""

    @classmethod
    def of(cls, performance: Performance, span: Span) -> "SpanResult":
        assert performance.drift is not None
        every = [trial for trial in performance.figures.trials if not trial.left_out]
        trials = [trial for trial in every if span[0] <= trial.onset_s + _TRIAL_S < span[1]]
        right, whole = (
            {t.onset_s: t.predicted == t.label for t in trials},
            sum(t.predicted == t.label for t in every),
        )
        return cls(right, performance.drift.effect(*span), len({trial.label for trial in trials}), whole)


@dataclass(frozen=True)
class Gain:
    """From a stretch as it was to the same stretch in a what-if."""

    before: SpanResult
    after: SpanResult
    share: float
    """The stretch's share of the part of the run that counts."""

    @property
    def _changes(self) -> list[int]:
        return [self.after.right[at] - was for at, was in self.before.right.items() if at in self.after.right]

    @property
    def _judged(self) -> bool:
        return len(self._changes) >= _LEAST_TRIALS and self.before.classes > 1

    def wins_trials(self, least_score: float = _LEAST_SCORE) -> bool:
        won, changed = sum(self._changes), sum(map(abs, self._changes))
        return (
            self._judged
            and won > 1
            and won >= max(_LEAST_GAIN * len(self._changes), least_score * math.sqrt(changed))
        )

    @property
    def _unbiased(self) -> float:
        was, then = self.before.effect, self.after.effect
        return was.shares[was.toward] - then.shares[was.toward] if was.biased and not then.biased else 0.0

    @property
    def _unblocked(self) -> float:
        return self.before.effect.blocked - self.after.effect.blocked

    @property
    def helps(self) -> bool:
        """More trials are right; or no class takes over any more, or the guard blocks less, at no cost in trials."""
        if self.after.whole < self.before.whole:
            return False
        won = sum(self._changes) if self._judged else None
        fairer = self._unbiased > _HELPS and (won is None or won > 0)
        return self.wins_trials() or fairer or (self._unblocked > _HELPS and (won is None or won >= 0))

    @property
    def size(self) -> float:
        """The shares of the run's trials that are won, and of its time that is unblocked or freed from one class."""
        decided = sum(self._changes) / len(self._changes) if self._judged else self._unbiased
        return self.share * (decided + self._unblocked)

    def words(self, who: str) -> str:
        """A sentence on what would have changed, for a subject such as "Re-centring"."""
        was, then, parts = self.before.effect, self.after.effect, []
        if was.biased and abs(was.shares[was.toward] - then.shares[was.toward]) > 0.01:
            parts.append(f"{was.toward} to {then.shares[was.toward]:.0%}")
        if self._judged:
            right = [sum(each.right.values()) for each in (self.before, self.after)]
            parts += [f"the trials right from {right[0]} to {right[1]} of {len(self.before.right)}"] * (
                right[0] != right[1]
            )
        if abs(self._unblocked) > _HELPS / 2:
            parts.append(f"the time blocked from {was.blocked:.0%} to {then.blocked:.0%}")
        then_only = " in that time" * (self.share < _NEARLY_WHOLE)
        return (
            f"{who} would have {'brought ' + ', and '.join(parts) if parts else 'gained nothing'}{then_only}."
        )


def fall_words(performance: Performance, span: Span) -> str:
    """A sentence if clearly fewer trials were right during that time than in the rest of the run."""
    during, every = (SpanResult.of(performance, each).right for each in (span, (0.0, math.inf)))
    inside, outside = list(during.values()), [right for at, right in every.items() if at not in during]
    if min(len(inside), len(outside)) < _LEAST_TRIALS:
        return ""
    usual = sum(every.values()) / len(every)
    error = math.sqrt(usual * (1 - usual) * (1 / len(inside) + 1 / len(outside)))
    fell = sum(outside) / len(outside) - sum(inside) / len(inside) > _FALL_SCORE * error
    return (
        f"Then {sum(inside)} of {len(inside)} trials were right, and otherwise {sum(outside)} of {len(outside)}."
        * fell
    )
