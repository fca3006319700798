"""The built-in race, on the sample clock. Without steering it is the calibration inside the game."""

import math
from collections.abc import Iterator, Mapping
from random import Random

import numpy as np

from sessionkit.devices.games.brainrunners import game_commands
from sessionkit.entries import Marker
from sessionkit.labels import PAD_END, RACE_FINISH, RACE_START
from sessionkit.paradigms.race.opponents import as_runner, make_opponents
from sessionkit.paradigms.race.rules import FINISH, START, Avatar, race_time, worst_time
from sessionkit.paradigms.race.settings import RaceProtocol, RaceSettings
from sessionkit.paradigms.race.view import RELAX, PadView, RaceView
from sessionkit.protocols.protocol import SILENT
from sessionkit.protocols.scenario import Progress, Scenario
from sessionkit.protocols.scenes import Scene
from sessionkit.protocols.schedule import Prompts, shuffled


class BuiltInRace(Scenario):
    def __init__(self, protocol: RaceProtocol, rate_hz: float, seed: int) -> None:
        self._protocol, self._rules, self._rate_hz = protocol, protocol.race, rate_hz
        random = Random(seed)
        self._commands = protocol.commands(protocol.classes)
        order = shuffled(protocol.classes, self._rules.pads_per_class, random)
        track = [START, *(self._commands.get(name, SILENT) for name in order), FINISH]
        looks = {
            name: PadView(name, protocol.colour(name), protocol.symbol(name)) for name in protocol.classes
        }
        end = PadView("", protocol.look.end_colour)
        self._pads = (end, *(looks[name] for name in order), end)
        prompts = Prompts(protocol.look, random)
        self._prompts = [prompts.draw(pad.task) for pad in self._pads]
        self._avatar = Avatar(track, self._rules)
        self._opponents = make_opponents(track, self._rules, random)
        self._start = round(self._rules.wait_s * rate_hz)
        slowest_s = worst_time(track, self._rules) if self._rules.steer else race_time(track, (), self._rules)
        self.latest_end = self._sample(slowest_s + protocol.lead_out_s)
        self._announced = 0
        self._end: int | None = None
        self._now, self._stalled = 0, False

    @property
    def time_s(self) -> float | None:
        """The race time, once the pilot has finished a race that was steered."""
        return self._avatar.finish_s if self._rules.steer else None

    def _seconds(self, sample: int) -> float:
        return (sample - self._start) / self._rate_hz

    def _sample(self, time_s: float) -> int:
        """The first sample that is not before a time of the race."""
        return self._start + math.ceil(time_s * self._rate_hz - 1e-7)

    def advance(self, now: int, decisions: np.ndarray | None) -> list[Marker]:
        if self._rules.steer:
            for sample, number in game_commands(decisions, self._protocol.classes, self._commands):
                self._avatar.command(self._seconds(sample), number)
        self._now = now
        self._avatar.run_until(self._seconds(now))
        markers = list(self._news()) if now >= self._start else []
        self.finished = self._end is not None and now >= self._end
        return markers

    def _news(self) -> Iterator[Marker]:
        marker, avatar = self._protocol.marker, self._avatar
        for index in range(self._announced, len(avatar.entries_s)):
            sample = self._sample(avatar.entries_s[index])
            if index == 0:
                yield marker(sample, RACE_START)
            elif index > 1:
                yield marker(sample, PAD_END)
            if task := self._pads[index].task:
                yield marker(sample, task, cue=True, duration=round(self._rules.task_s * self._rate_hz))
        self._announced = len(avatar.entries_s)
        if avatar.finish_s is not None and self._end is None:
            self._end = self._sample(avatar.finish_s + self._protocol.lead_out_s)
            yield marker(self._sample(avatar.finish_s), RACE_FINISH)

    def _task_end(self) -> float:
        task_s = self._rules.task_s
        return self._sample(self._avatar.entries_s[-1] + task_s) if task_s else math.inf

    def next_due(self) -> int | None:
        if self._now < self._start:
            return self._start
        if self._end is not None:
            return self._end if self._now < self._end else None
        due = max(self._now + 1, self._sample(self._avatar.next_event_s()))
        return int(min(due, self._task_end())) if self._now < self._task_end() else due

    def scene(self) -> Scene:
        avatar, time_s = self._avatar, self._seconds(self._now)
        runners = (as_runner("You", avatar), *(opponent.at(time_s) for opponent in self._opponents))
        task, note = self._asked()
        shown_s = time_s if avatar.finish_s is None else avatar.finish_s
        return Scene(RaceView(self._pads, runners, shown_s, note), task, beeps=int(time_s >= 0))

    def _asked(self) -> tuple[str, str]:
        """The task and the note of the moment."""
        if self._now < self._start or self._avatar.finish_s is not None:
            return "", ""
        task = self._pads[self._avatar.pad].task
        if not task:
            return (self._protocol.class_of(SILENT) if self._rules.steer else ""), ""
        return (task, self._prompts[self._avatar.pad]) if self._now < self._task_end() else ("", RELAX)

    def stall(self) -> bool:
        self._stalled = self._rules.steer
        return self._stalled

    def progress(self) -> Progress:
        planned = tuple((name, self._rules.pads_per_class) for name in self._protocol.classes)
        share, time_s = self._avatar.position / len(self._pads), self._seconds(self._now)
        return Progress(share, time_s * (1 - share) / share if self._avatar.pad > 1 else None, planned)

    def results(self) -> Mapping[str, object]:
        return race_results(None if self._stalled else self.time_s, self._rules.pads_per_class, self._rules)


def race_results(time_s: float | None, pads_per_class: int, rules: RaceSettings) -> dict[str, object]:
    """A race that stalled or was not finished has no time, and one that was not steered has no results."""
    results: dict[str, object] = {
        "race_time_s": None if time_s is None else round(time_s, 3),
        "pads_per_class": pads_per_class,
        "valid": time_s is not None and time_s < rules.limit_s,
    }
    return results if rules.steer else {}
