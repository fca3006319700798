"""Computer opponents, which run by the same rules as the pilot."""

import math
from collections import deque
from collections.abc import Sequence
from random import Random

from sessionkit.paradigms.race.rules import Avatar, best_time, make_track, race_time
from sessionkit.paradigms.race.settings import RaceSettings
from sessionkit.paradigms.race.view import RunnerView
from sessionkit.protocols.protocol import COMMANDS

_NAMES = ("Ada", "Bo", "Cy")


class Opponent:
    """A runner whose commands are all right but late, so as to take about `usual_s` on the four-pad track."""

    def __init__(
        self, name: str, usual_s: float, track: Sequence[int], rules: RaceSettings, random: Random
    ) -> None:
        self._name, self._avatar = name, Avatar(track, rules)
        lateness = _lateness(usual_s, rules)
        rehearsal = Avatar(track, rules)
        self._commands: deque[tuple[float, int]] = deque()
        for pad in track:
            if pad in COMMANDS:
                share = lateness + random.uniform(-1, 1) * min(lateness, 0.999 - lateness)
                self._commands.append((rehearsal.time_s + share * rules.action_s[0], pad))
                rehearsal.command(*self._commands[-1])
            rehearsal.run_until(rehearsal.next_event_s())

    def at(self, time_s: float) -> RunnerView:
        """Where it is, at times that never go back."""
        while self._commands and self._commands[0][0] <= time_s:
            self._avatar.command(*self._commands.popleft())
        self._avatar.run_until(time_s)
        return as_runner(self._name, self._avatar)


def make_opponents(track: Sequence[int], rules: RaceSettings, random: Random) -> list[Opponent]:
    pairs = zip(_NAMES, rules.opponents_s, strict=False)
    return [Opponent(name, usual_s, track, rules, random) for name, usual_s in pairs]


def as_runner(name: str, avatar: Avatar) -> RunnerView:
    return RunnerView(name, avatar.position, avatar.mode, avatar.finish_s)


def _lateness(usual_s: float, rules: RaceSettings) -> float:
    """The share of an action pad that passes before the command. Race time is linear in it."""
    track = make_track(4, Random(0))
    best_s, idle_s = best_time(track, rules), race_time(track, (), rules)
    if math.isclose(best_s, idle_s):
        return 0.0
    return min(0.999, max(0.0, (usual_s - best_s) / (idle_s - best_s)))
