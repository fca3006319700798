"""Race times: which can be compared, with what, and how they develop from session to session."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sessionkit.labels import RACE_START
from sessionkit.paradigms.race.rules import FINISH, PAD_TYPES, START, best_time, race_time, random_times
from sessionkit.paradigms.race.settings import RaceProtocol, RaceSettings
from sessionkit.protocols.protocol import SILENT
from sessionkit.recording import RunLog

_RANDOM_RACES, _PACES_S = 200, (1.0, 2.0, 4.0, 8.0)


@dataclass(frozen=True)
class Landmarks:
    """The race times that a pilot's own are compared with."""

    no_input_s: float
    random_s: float
    """The median of simulated races with a random command every second."""
    best_possible_s: float


@dataclass(frozen=True)
class Track:
    """What makes race times comparable."""

    pads_per_class: int
    types: tuple[int, ...]
    rules: RaceSettings
    game: str

    @classmethod
    def of(cls, protocol: RaceProtocol, pads_per_class: int, types: Sequence[int] = ()) -> "Track":
        numbers = protocol.commands(protocol.classes)
        kinds = sorted(types or [numbers.get(name, SILENT) for name in protocol.classes])
        levelled = {"pads_per_class": pads_per_class, "wait_s": 0.0, "opponents_s": (), "task_s": 0.0}
        return cls(
            pads_per_class, tuple(kinds), protocol.race.model_copy(update=levelled), protocol.game.title
        )

    @property
    def pads(self) -> int:
        return self.pads_per_class * len(self.types)

    @property
    def caveat(self) -> str:
        """What a reader of `landmarks` must know, if anything."""
        return (
            ""
            if self.game == "brainrunners"
            else " These assume BrainRunners' speeds, which are not this game's."
        )

    def landmarks(self) -> Landmarks:
        track = [START, *self.types * self.pads_per_class, FINISH]
        random_s = float(np.median(self._random_times(1.0)))
        return Landmarks(race_time(track, (), self.rules), random_s, best_time(track, self.rules))

    def lucky_s(self, races: int) -> float:
        """The median of so many races that random commands beat once in twenty, at the pace that suits them best."""
        draws = np.random.default_rng(0).integers(0, _RANDOM_RACES, (2000, races))
        medians = (np.median(np.take(self._random_times(pace_s), draws), axis=1) for pace_s in _PACES_S)
        return float(min(np.quantile(own, 0.05) for own in medians))

    def _random_times(self, every_s: float) -> list[float]:
        choices = sorted(set(self.types) - {SILENT}) or [SILENT]
        return random_times(self.pads_per_class, _RANDOM_RACES, every_s, choices, self.types, self.rules)


@dataclass(frozen=True)
class Trend:
    """A straight line through the sessions' medians, the first session at 0, and its two-sided p-value."""

    slope_s: float
    intercept_s: float
    p_value: float


def trend(sessions: Sequence[Sequence[float]]) -> Trend | None:
    """None for fewer than three sessions, through which any line would do."""
    from scipy.stats import linregress

    if len(sessions) < 3:
        return None
    medians = [float(np.median(times_s)) for times_s in sessions]
    if len(set(medians)) == 1:
        return Trend(0.0, medians[0], 1.0)
    line = linregress(range(len(medians)), medians)
    return Trend(float(line.slope), float(line.intercept), float(line.pvalue))


@dataclass(frozen=True)
class RaceTime:
    time_s: float
    track: Track

    @property
    def valid(self) -> bool:
        return self.time_s < self.track.rules.limit_s


def time_of(run: RunLog) -> RaceTime | None:
    """None for a race that was not finished, or whose game sent no triggers."""
    results: Mapping[str, Any] = run.about.details.get("results", {})
    if results.get("race_time_s") is None or not run.about.protocol:
        return None
    markers = run.markers
    starts = {marker.sample for marker in markers if marker.label == RACE_START}
    # Only an external game announces its start pad, and its track has all four types whatever the classes.
    external = any(marker.sample in starts and marker.label != RACE_START for marker in markers)
    track = Track.of(RaceProtocol.of_run(run.about), results["pads_per_class"], PAD_TYPES if external else ())
    return RaceTime(results["race_time_s"], track)
