"""A race that another program runs. All that we learn of it is its pad triggers, if it sends any."""

import math
from collections import Counter
from collections.abc import Mapping
from random import Random

import numpy as np

from sessionkit.devices.games.brainrunners import game_commands, pad_name
from sessionkit.entries import Marker
from sessionkit.labels import PAD_END, RACE_FINISH, RACE_START
from sessionkit.paradigms.race.built_in import race_results
from sessionkit.paradigms.race.rules import FINISH, PAD_TYPES, Avatar
from sessionkit.paradigms.race.settings import RaceProtocol
from sessionkit.paradigms.race.view import RELAX
from sessionkit.protocols.protocol import SILENT
from sessionkit.protocols.scenario import Progress, Scenario
from sessionkit.protocols.scenes import WATCH_THE_GAME, CueView, Message, Scene
from sessionkit.protocols.schedule import Prompts


class ExternalRace(Scenario):
    """No game says when its race is over, so the finish pad is known by the count and timed by the rules."""

    def __init__(self, protocol: RaceProtocol, rate_hz: float, seed: int) -> None:
        self._protocol, self._rules, self._rate_hz = protocol, protocol.race, rate_hz
        self._commands, self.steers_game = protocol.commands(protocol.classes), protocol.race.steer
        self._numbers = {name: self._commands.get(name, SILENT) for name in protocol.classes}
        self._numbers |= {pad_name(number): number for number in PAD_TYPES}
        self._prompts = Prompts(protocol.look, Random(seed))
        self._crossed: Counter[int] = Counter()
        self._due: list[Marker] = []
        self._pad: Marker | None = None
        self._prompt = ""
        self._start: int | None = None
        self._last_pad: Avatar | None = None
        self._pads_per_class = self._rules.pads_per_class
        self._time_s: float | None = None
        self._now, self._stalled = 0, False

    def hear(self, marker: Marker) -> None:
        number = self._numbers.get(marker.label)
        if number is None:
            return
        # A pad after what looked like the finish shows that the track is longer.
        self._last_pad, self._time_s = None, None
        if self._pad is None and number == SILENT:
            self._start = marker.sample
            self._due.append(self._protocol.marker(marker.sample, RACE_START))
        else:
            if self._crossed:
                self._due.append(self._protocol.marker(marker.sample, PAD_END))
            if number == SILENT and self._track_is_whole():
                self._last_pad, self._pads_per_class = Avatar([FINISH], self._rules), self._crossed[SILENT]
            self._crossed[number] += 1
        self._pad, self._prompt = marker, self._prompts.draw(marker.label)

    def _track_is_whole(self) -> bool:
        counts = {self._crossed[number] for number in PAD_TYPES}
        return len(counts) == 1 and counts.pop() >= self._rules.pads_per_class

    def advance(self, now: int, decisions: np.ndarray | None) -> list[Marker]:
        self._now = now
        if self._pad is not None:
            self._run_last_pad(self._pad.sample, decisions)
            self.finished = now >= self._pad.sample + self._quiet_s() * self._rate_hz
        due, self._due = self._due, []
        return due

    def _quiet_s(self) -> float:
        """Ending too soon would leave the pilot without commands, so outwait the slowest white pad."""
        if self._last_pad is None:
            return self._protocol.game.quiet_s
        return min(self._protocol.game.quiet_s, self._rules.silent_s[1] + self._protocol.lead_out_s)

    def _run_last_pad(self, entry: int, decisions: np.ndarray | None) -> None:
        avatar = self._last_pad
        if avatar is None or avatar.finish_s is not None:
            return
        if self._rules.steer:
            for sample, number in game_commands(decisions, self._protocol.classes, self._commands):
                avatar.command((sample - entry) / self._rate_hz, number)
        avatar.run_until((self._now - entry) / self._rate_hz)
        if avatar.finish_s is not None:
            finish = min(self._now, entry + math.ceil(avatar.finish_s * self._rate_hz))
            self._due.append(self._protocol.marker(finish, RACE_FINISH))
            if self._start is not None:
                self._time_s = (entry - self._start) / self._rate_hz + avatar.finish_s

    def scene(self) -> Scene:
        if self._pad is None:
            return Scene(Message(WATCH_THE_GAME, self._protocol.look.instruction))
        if self._last_pad is not None and self._last_pad.finish_s is not None:
            return Scene(Message("Finished"))
        name, task_s = self._pad.label, self._rules.task_s or math.inf
        if name not in self._protocol.classes or self._now - self._pad.sample >= task_s * self._rate_hz:
            return Scene(Message(RELAX))
        return Scene(
            CueView(name, self._protocol.symbol(name), self._protocol.colour(name), self._prompt), name
        )

    def stall(self) -> bool:
        self._stalled = self._rules.steer
        return self._stalled

    def progress(self) -> Progress:
        if self._pad is None:
            return Progress()
        each = self._rules.pads_per_class
        share = min(1.0, self._crossed.total() / (each * len(PAD_TYPES) + 1))
        return Progress(share, None, tuple((name, each) for name in self._protocol.classes))

    def results(self) -> Mapping[str, object]:
        return race_results(None if self._stalled else self._time_s, self._pads_per_class, self._rules)
