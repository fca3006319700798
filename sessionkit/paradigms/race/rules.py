"""The rules of the 2016 race, from event to event. They hold no clock, so any program can run them.

A track is a list of pads, each the number of the command that boosts it, or `SILENT`, `START` or `FINISH`.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from random import Random

from sessionkit.paradigms.race.settings import RaceSettings
from sessionkit.protocols.protocol import COMMANDS, SILENT
from sessionkit.protocols.schedule import shuffled

START, FINISH = -1, -2
PAD_TYPES = (SILENT, *COMMANDS)


def make_track(pads_per_class: int, random: Random, types: Sequence[int] = PAD_TYPES) -> list[int]:
    """A start pad, so many of each type in shuffled order, and a finish pad."""
    return [START, *shuffled(types, pads_per_class, random), FINISH]


class Avatar:
    """One runner on a track. Times are seconds from the start, and never go back."""

    def __init__(self, track: Sequence[int], rules: RaceSettings | None = None) -> None:
        self.track, self.rules = track, rules or RaceSettings()
        self.time_s = 0.0
        self.pad = 0
        self.mode = "base"
        self.finish_s: float | None = None
        self.entries_s = [0.0]
        """When each pad so far was entered."""
        self._progress = 0.0
        self._penalty_ends_s = math.inf

    @property
    def position(self) -> float:
        """In pads from the start of the track."""
        return self.pad + self._progress

    def run_until(self, time_s: float) -> None:
        while self.finish_s is None and time_s > self.time_s:
            boundary_s = self._boundary_s()
            stop_s = min(boundary_s, self._penalty_ends_s, time_s)
            self._progress += (stop_s - self.time_s) / self._crossing_s()
            self.time_s = stop_s
            # At a tie the boundary comes first, also where rounding puts it a hair later.
            if boundary_s - stop_s < 1e-9:
                self._cross()
            elif stop_s == self._penalty_ends_s:
                self.mode, self._penalty_ends_s = "base", math.inf

    def command(self, time_s: float, number: int) -> None:
        """Run until `time_s`, and take a command there. It counts only during the race, and `SILENT` is none."""
        self.run_until(time_s)
        if time_s < 0 or self.finish_s is not None or number == SILENT:
            return
        if number == self.track[self.pad]:
            self.mode, self._penalty_ends_s = "boost", math.inf
        else:
            self.mode, self._penalty_ends_s = "penalty", self.time_s + self.rules.penalty_s

    def next_event_s(self) -> float:
        """When the pad or the penalty will end, if no command comes."""
        return min(self._boundary_s(), self._penalty_ends_s)

    def _boundary_s(self) -> float:
        return self.time_s + (1.0 - self._progress) * self._crossing_s()

    def _crossing_s(self) -> float:
        if self.mode == "boost":
            return self.rules.boost_s
        return _crossing_times_s(self.track[self.pad], self.rules)[self.mode == "penalty"]

    def _cross(self) -> None:
        self.mode, self._penalty_ends_s = "base", math.inf
        if self.pad + 1 == len(self.track):
            self._progress, self.finish_s = 1.0, self.time_s
        else:
            self.pad, self._progress = self.pad + 1, 0.0
            self.entries_s.append(self.time_s)


def race_time(
    track: Sequence[int], commands: Iterable[tuple[float, int]] = (), rules: RaceSettings | None = None
) -> float:
    """The time that `(seconds, command)` pairs, in order and maybe without end, give on a track."""
    avatar = Avatar(track, rules)
    for time_s, number in commands:
        avatar.command(time_s, number)
        if avatar.finish_s is not None:
            break
    avatar.run_until(math.inf)
    return avatar.time_s


def best_time(track: Sequence[int], rules: RaceSettings | None = None) -> float:
    """With the right command at the very start of each action pad, and no other."""
    rules = rules or RaceSettings()
    return sum(rules.boost_s if pad in COMMANDS else race_time([pad], (), rules) for pad in track)


def worst_time(track: Sequence[int], rules: RaceSettings) -> float:
    """With every pad crossed as slowly as the rules allow."""
    return sum(max(_crossing_times_s(pad, rules)) for pad in track)


def _crossing_times_s(pad: int, rules: RaceSettings) -> tuple[float, float]:
    """Without input, and with a penalty throughout."""
    return {START: rules.start_s, FINISH: rules.finish_s, SILENT: rules.silent_s}.get(pad, rules.action_s)


def random_times(
    pads_per_class: int,
    races: int = 200,
    every_s: float = 1.0,
    choices: Sequence[int] = COMMANDS,
    types: Sequence[int] = PAD_TYPES,
    rules: RaceSettings | None = None,
    seed: int = 0,
) -> list[float]:
    """Times of simulated races in which one of `choices`, which may hold `SILENT`, comes every so often."""
    random = Random(seed)

    def commands() -> Iterator[tuple[float, int]]:
        return ((time_s, random.choice(choices)) for time_s in count(random.uniform(0, every_s), every_s))

    return [race_time(make_track(pads_per_class, random, types), commands(), rules) for _ in range(races)]
