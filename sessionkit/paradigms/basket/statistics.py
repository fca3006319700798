"""What basket runs scored, and what a shorter fall would have."""

from bisect import bisect_right
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.decoding.model import Model
from sessionkit.entries import Marker
from sessionkit.labels import HIT, MISS
from sessionkit.paradigms.basket.transfer_rate import bits_per_minute, mutual_information_bits, wolpaw_bits
from sessionkit.recording import RunLog
from sessionkit.trials.chance import Accuracy
from sessionkit.trials.scoring import TrialScorer

FALL = "fall"

_STEP_S = 0.5
_PATH_POINTS = 81


@dataclass(frozen=True)
class BasketScore:
    """Of trials with one fall time. For each side, left and then right, its trials and its hits."""

    fall_s: float
    trials: tuple[int, int]
    side_hits: tuple[int, int]

    @property
    def hits(self) -> int:
        return sum(self.side_hits)

    @property
    def played(self) -> int:
        return sum(self.trials)

    @property
    def hit_rate(self) -> float:
        return self.hits / self.played

    @property
    def accuracy(self) -> Accuracy:
        """The mean over both sides, so that a ball which always goes to one side cannot look skilled."""
        shares = [hits / trials for hits, trials in zip(self.side_hits, self.trials, strict=True) if trials]
        return Accuracy(float(np.mean(shares)), self.trials)

    def bits_per_min(self, pause_s: float = 0.0) -> float:
        return bits_per_minute(wolpaw_bits(self.hit_rate), self.fall_s + pause_s)

    @property
    def mutual_bits_per_min(self) -> float:
        (left, right), (left_hits, right_hits) = self.trials, self.side_hits
        confusion = [[left_hits, left - left_hits], [right - right_hits, right_hits]]
        return bits_per_minute(mutual_information_bits(confusion), self.fall_s) * (self.hit_rate > 0.5)

    def as_json(self) -> dict[str, object]:
        counts: dict[str, object] = {"fall_s": self.fall_s, "hits": self.hits, "played": self.played}
        return counts | {"hit_rate": self.hit_rate, "bits_per_min": self.bits_per_min()}


@dataclass(frozen=True, eq=False)
class Balls:
    """The trials of one run that were played to their end."""

    fall_s: float
    goals: np.ndarray
    """−1 left, 1 right."""
    paths: np.ndarray
    """Trials × evenly spaced moments from the top to the landing: the place, from −1 to 1."""
    score: BasketScore
    shorter: tuple[BasketScore, ...]
    """Open-loop: had the ball landed earlier, and the pilot done just the same."""

    @property
    def mean_landings(self) -> list[float | None]:
        own = [self.paths[self.goals == side, -1] for side in (-1, 1)]
        return [float(places.mean()) if len(places) else None for places in own]


def counted_balls(run: RunLog, model: Model, decisions: np.ndarray) -> Balls | None:
    """Those of a run's balls whose trials count."""
    left_out = {trial.sample for trial in TrialScorer(run, model).trials if trial.rejected}
    return balls_of(run.markers, decisions, model.classes[0], model.rate, left_out)


def balls_of(
    markers: Sequence[Marker],
    decisions: np.ndarray,
    left_class: str,
    rate_hz: float,
    left_out: Container[int] = (),
) -> Balls | None:
    """None for a run in which no ball landed. `decisions` need only `sample` and `control`.

    `left_out` has the samples of the cues whose balls do not count.
    """
    trials = np.array(list(_trials(markers, left_class, left_out)), int).reshape(-1, 3)
    if len(decisions):
        trials = trials[trials[:, 2] <= decisions["sample"][-1] + rate_hz / 4]
    if not (len(trials) and len(decisions)):
        return None
    goals, falls, landings = trials.T
    # A pause lengthens its trial in samples, so time is counted back from the landing.
    length = int(np.min(landings - falls))
    samples, control = np.array(decisions["sample"]), decisions["control"]

    def places(after_s: np.ndarray) -> np.ndarray:
        moments = landings[:, None] - length + np.round(after_s * rate_hz)
        rows = np.maximum(np.searchsorted(samples, moments.astype(int), "right") - 1, 0)
        return np.clip(np.nan_to_num(control[rows]), -1, 1)

    fall_s, paths = round(length / rate_hz, 2), places(np.linspace(0, length / rate_hz, _PATH_POINTS))
    shorter_s = np.arange(_STEP_S, fall_s - 0.05, _STEP_S)
    shorter = [
        score_landings(float(s), goals, own) for s, own in zip(shorter_s, places(shorter_s).T, strict=True)
    ]
    return Balls(fall_s, goals, paths, score_landings(fall_s, goals, paths[:, -1]), tuple(shorter))


def by_fall(scores: Sequence[BasketScore]) -> list[BasketScore]:
    """All trials with the same fall time as one score, the shortest fall first."""
    pooled = []
    for fall_s in sorted({score.fall_s for score in scores}):
        own = [(score.trials, score.side_hits) for score in scores if score.fall_s == fall_s]
        trials, hits = np.sum(own, axis=0).tolist()
        pooled.append(BasketScore(fall_s, tuple(trials), tuple(hits)))
    return pooled


def best_score(scores: Sequence[BasketScore]) -> BasketScore | None:
    """The one that moved most information, of those with more hits than guessing gives in the best of so many."""
    sure = [
        score for score in scores if score.accuracy.share > score.accuracy.chance_level(len(scores)) + 1e-9
    ]
    return max(sure, key=BasketScore.bits_per_min, default=None)


def _trials(
    markers: Sequence[Marker], left_class: str, left_out: Container[int]
) -> Iterator[tuple[int, int, int]]:
    """The goal, and the samples of the fall's start and end."""
    cues = sorted((marker.sample, marker.label) for marker in markers if marker.cue)
    falls = sorted(marker.sample for marker in markers if marker.label == FALL)
    cue_samples = [sample for sample, _ in cues]
    for landing in sorted(marker.sample for marker in markers if marker.label in (HIT, MISS)):
        cue, fall = bisect_right(cue_samples, landing - 1), bisect_right(falls, landing - 1)
        if cue and fall and cue_samples[cue - 1] not in left_out:
            yield -1 if cues[cue - 1][1] == left_class else 1, falls[fall - 1], landing


def score_landings(fall_s: float, goals: np.ndarray, places: np.ndarray) -> BasketScore:
    """A ball is a hit if it lands on the side of its goal."""
    left, hit = goals < 0, places * goals > 0
    return BasketScore(
        fall_s, (int(left.sum()), int((~left).sum())), (int(hit[left].sum()), int(hit[~left].sum()))
    )
