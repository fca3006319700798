"""The loop of a run. Every entry goes to the journal first, and then to whatever acts on it.

Only the source and the journal are vital. Any other part that raises is dropped, and the recording goes on to
the end that it would have had.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sessionkit.decoding.decisions import joined
from sessionkit.decoding.engine import Engine
from sessionkit.devices.games.link import GameLink
from sessionkit.devices.output import Output
from sessionkit.devices.source import Source
from sessionkit.entries import Action, Entry, Event, Marker, Probabilities, Samples, is_signal_gap
from sessionkit.errors import SessionkitError, warn
from sessionkit.protocols.briefing import Briefing
from sessionkit.protocols.protocol import WordSettings
from sessionkit.protocols.scenario import Progress, Scenario, SideInput
from sessionkit.protocols.scenes import Message, Scene
from sessionkit.running.cues import WaitingCues
from sessionkit.running.feedback import Feedback
from sessionkit.running.missed_trials import MissedTrials
from sessionkit.running.monitor import Monitor
from sessionkit.running.outside_cues import OutsideCues
from sessionkit.running.relay import DecoderRelay
from sessionkit.running.stalls import STALL_S, Stall, StallWatch, wall_clock_s
from sessionkit.running.views import Console, Flip, Scope, Screen, Status, news_of
from sessionkit.storage.journal import Journal

_TURNS_PER_S = 16
_OPEN_LOOP_BLOCK = 2048
_STATUS_EVERY_S = 0.125
_GRACE_S = 2.0
T = TypeVar("T")


@dataclass
class Parts:
    source: Source
    scenario: Scenario
    engine: Engine | None = None
    relay: DecoderRelay | None = None
    feedback: Feedback | None = None
    game: GameLink | None = None
    """It is also among the inputs and the outputs."""
    inputs: list[SideInput] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)
    screen: Screen | None = None
    console: Console | None = None
    scope: Scope | None = None
    outside_cues: OutsideCues | None = None
    words: WordSettings = field(default_factory=WordSettings)
    briefing: Briefing | None = None
    lead_in: int = 0
    """The samples for which the briefing is shown, unless the paradigm begins sooner."""


class TimeLimits(NamedTuple):
    duration_s: float | None
    """From `--duration`. It counts the pauses too."""
    protocol_s: float
    """The protocol's `duration_s`, or 0."""


class Loop:
    """With `open_loop`, nothing reacts to the run as it goes, so a file or simulation may come in big blocks."""

    def __init__(
        self,
        parts: Parts,
        journal: Journal,
        blank: Status,
        limits: TimeLimits,
        stop: threading.Event,
        open_loop: bool,
        real_time: bool = True,
    ) -> None:
        self._parts, self._journal, self._duration_s = parts, journal, limits.duration_s
        rate_hz = parts.source.layout.rate_hz
        self._limit, self._scenario_limit = (
            max(1, round(each * rate_hz)) if each else None for each in limits
        )
        self._block = _OPEN_LOOP_BLOCK if open_loop else max(1, round(rate_hz / _TURNS_PER_S))
        self._monitor = Monitor(blank, parts.engine, journal.path.parent)
        self._cues, self._scene = WaitingCues(), Scene(Message())
        self._shown, self._begun = self._scene, False
        self._fresh: list[np.ndarray] = []
        self._paused, self._paused_samples = False, 0
        self._began = self._heard_at = self._status_at = 0.0
        self._dropped: dict[str, str] = {}
        self._stop, self._real_time = stop, real_time
        self._stalls = StallWatch(rate_hz)
        self._outside = parts.outside_cues or OutsideCues(rate_hz)
        self._missed = MissedTrials(self._log)
        self._trouble: list[str] = []
        self.cues_and_gaps: list[Event] = []
        """Those logged so far, for the run's summary."""

    @property
    def failures(self) -> list[str]:
        return list(self._dropped.values())

    @property
    def trouble(self) -> list[str]:
        """All that makes the run less than it was meant to be, but for gaps."""
        late = self._parts.relay.trouble if self._parts.relay else []
        game = self._parts.game.trouble if self._parts.game else []
        return [*self.failures, *self._trouble, *late, *game, *self._missed.summary, *self._outside.trouble]

    @property
    def decoding(self) -> bool:
        return self._parts.engine is not None and "decoder" not in self._dropped

    def results(self) -> dict[str, object]:
        return dict(self._guarded("paradigm", self._parts.scenario.results) or {})

    def run(self) -> None:
        source = self._parts.source
        if self._parts.scope:
            self._show(self._status())
        self._guarded("source", source.start)
        self._began, self._heard_at = wall_clock_s(), time.monotonic()
        self._stalls = StallWatch(source.layout.rate_hz)
        self._move_on()
        while not self._over():
            self._take(self._guarded("source", source.read, self._wanted()) or [])
            self._after(self._stalls.turn(self._journal.count))
            self._move_on()
            self._listen()
            self._outside.review(self._journal.count)
            if time.monotonic() - self._status_at > _STATUS_EVERY_S:
                self._report()
        self._take(self._guarded("source's closing", source.close) or [])
        for cue in self._cues.rest():
            self._mark(cue)
        self._after(self._stalls.finish())
        self._outside.review(self._journal.count, at_the_end=True)
        self._report()

    def _guarded(self, part: str, call: Callable[..., T], *arguments: Any) -> T | None:
        if part in self._dropped:
            return None
        try:
            return call(*arguments)
        except Exception as error:
            cause = str(error) if isinstance(error, SessionkitError) else f"{type(error).__name__}: {error}"
            self._dropped[part] = f"The {part} failed ({cause})."
            warn(
                f"{self._dropped[part]} The recording {'ends here' if part == 'source' else 'goes on without it'}."
            )
            return None

    def _over(self) -> bool:
        if (
            self._stop.is_set()
            or self._journal.failure
            or "source" in self._dropped
            or self._parts.source.ended
        ):
            return True
        if self._guarded("paradigm", lambda: self._parts.scenario.finished):
            return True
        self._after(self._stalls.turn(self._journal.count))
        if any(self._journal.count >= end for end in self._ends()):
            return True
        # While a source is silent the sample clock stands still, and a timed run would never end.
        asked_s = self._duration_s
        if not asked_s or min(wall_clock_s() - self._began - asked_s, self._stalls.quiet_s()) < _GRACE_S:
            return False
        got_s = self._journal.count / self._parts.source.layout.rate_hz
        self._trouble.append(
            f"The run holds only {got_s:.1f} of the {asked_s:g} s asked for, as the samples stopped."
        )
        return True

    def _after(self, stall: Stall | None) -> None:
        if not (stall and self._real_time):
            return
        if stall.frozen:
            warn(f"{stall.text.capitalize()}. Keep the computer from sleeping, and close busy programs.")
        if gap := stall.unlogged_gap(self.cues_and_gaps):
            self._log(gap)
        self._missed.during(stall)
        if stall.went_on_alone and self._guarded("paradigm", self._parts.scenario.stall):
            self._trouble.append(f"The run's result does not count, as {stall.text}.")

    def _ends(self) -> list[int]:
        """The samples at which the run ends, whatever the scenario does. Its own clock leaves out the pauses."""
        planned = self._parts.scenario.latest_end if "paradigm" in self._dropped else None
        on_its_clock = [end + self._paused_samples for end in (self._scenario_limit, planned) if end]
        return [*on_its_clock, *filter(None, [self._limit])]

    def _wanted(self) -> int:
        count = self._journal.count
        due = None if self._paused else self._guarded("paradigm", self._parts.scenario.next_due)
        stops = [count + self._block, *([] if due is None else [due + self._paused_samples]), *self._ends()]
        return max(1, min(stops) - count)

    def _take(self, entries: list[Entry]) -> None:
        for entry in entries:
            if isinstance(entry, Samples):
                self._take_samples(entry)
            elif self._limit is None or self._journal.count < self._limit or entry.sample < self._limit:
                self._hear(entry)

    def _take_samples(self, block: Samples) -> None:
        room = len(block.values) if self._limit is None else self._limit - self._journal.count
        # The engine must see the very numbers that are stored.
        values = np.asarray(block.values[:room], self._parts.source.dtype)
        if not len(values):
            return
        stamps, relay = None if block.stamps is None else block.stamps[:room], self._parts.relay
        if not relay:
            self._decode(values, stamps)
            return
        for first, end in pairwise(relay.edges(self._journal.count, len(values))):
            self._relayed(relay.arrived, self._journal.count)
            decisions = self._decode(values[first:end], None if stamps is None else stamps[first:end])
            if decisions is not None and len(decisions):
                self._relayed(relay.ask, decisions, end < len(values))

    def _relayed(self, call: Callable[..., list[Probabilities]], *arguments: Any) -> None:
        for entry in self._guarded("link to the decoder", call, *arguments) or []:
            self._log(entry)

    def _decode(self, values: np.ndarray, stamps: np.ndarray | None) -> np.ndarray | None:
        """Log the samples, and act on the decisions that they complete."""
        self._journal.add_samples(Samples(values, stamps))
        features: list[np.ndarray] = []
        engine = self._parts.engine
        decisions = self._guarded("decoder", engine.feed, values, features) if engine else None
        self._paused_samples += len(values) * self._paused
        self._heard_at = time.monotonic()
        self._guarded("signal monitor", self._monitor.samples, values)
        if decisions is not None and len(decisions):
            for output in self._parts.outputs:
                self._guarded(output.name, output.send, decisions)
            self._journal.add_decisions(decisions)
            self._guarded("drift measure", self._monitor.decisions, decisions, np.concatenate(features))
            if self._parts.feedback:
                self._guarded("feedback", self._parts.feedback.decisions, decisions)
            self._fresh += [] if self._paused else [decisions]
            self._show(decisions)
        self._show((self._journal.count - len(values), values))
        return decisions

    def _show(self, news: tuple[int, np.ndarray] | np.ndarray | Event | Status) -> None:
        if self._parts.scope:
            self._guarded("viewer", self._parts.scope.add, news)

    def _log(self, event: Event) -> None:
        event = replace(event, arrived=self._journal.count)
        self._journal.add_event(event)
        if is_signal_gap(event) or (isinstance(event, Marker) and event.cue):
            self.cues_and_gaps.append(event)
        if isinstance(event, Marker) and event.cue and self._parts.feedback:
            self._parts.feedback.new_cue()
        self._guarded("count of trials and gaps", self._monitor.event, event)
        self._show(event)
        if self._parts.engine:
            self._guarded("decoder", self._parts.engine.handle, event)

    def _hear(self, event: Event) -> Event:
        """An event from outside. Returns it as it was logged."""
        if isinstance(event, Marker):
            event, counts = self._outside.admit(event)
            if counts:
                self._guarded(
                    "paradigm",
                    self._parts.scenario.hear,
                    replace(event, sample=event.sample - self._paused_samples),
                )
        self._log(event)
        if isinstance(event, Action) and event.name in ("pause", "resume"):
            self._paused = event.name == "pause"
        elif isinstance(event, Action) and event.name == "stop":
            self._stop.set()
        return event

    def _mark(self, marker: Marker) -> None:
        """A marker of the paradigm's own."""
        self._log(marker)
        self._missed.add(marker)
        if "screen" in self._dropped:
            self._missed.not_shown(marker)
        for output in self._parts.outputs:
            self._guarded(output.name, output.mark, marker)

    def _move_on(self) -> None:
        parts, cues = self._parts, []
        scene = Scene(Message(parts.words.paused), beeps=self._scene.beeps)
        if not self._paused:
            for marker in self._guarded("paradigm", self._advance) or []:
                if marker.cue and parts.screen and "screen" not in self._dropped and not self._stalls.stall:
                    cues.append(marker)
                else:
                    self._mark(marker)
            scene = self._guarded("paradigm", parts.scenario.scene) or Scene(Message())
            if parts.feedback:
                scene = self._guarded("feedback", parts.feedback.with_task, scene) or scene
        if parts.screen and ((shown := self._for_the_pilot(scene)) != self._shown or cues):
            self._guarded("screen", parts.screen.show, shown, self._cues.add(cues))
            self._shown = shown
        self._scene = scene
        self._guarded("source", parts.source.watch, scene)
        for output in parts.outputs:
            self._guarded(output.name, output.watch, scene)

    def _for_the_pilot(self, scene: Scene) -> Scene:
        """Only the picture differs. The task stays, for those who follow the paradigm."""
        parts = self._parts
        if self._real_time and self._stalls.quiet_s() > STALL_S:
            return replace(scene, view=Message(parts.words.no_signal, parts.words.no_signal_detail))
        if parts.briefing and not self._begun and self._journal.count - self._paused_samples < parts.lead_in:
            return replace(scene, view=replace(parts.briefing, footer=parts.words.paused * self._paused))
        if parts.feedback and self.decoding and not self._paused:
            return self._guarded("feedback", parts.feedback.with_gauges, scene) or scene
        return scene

    def _advance(self) -> list[Marker]:
        """The scenario's clock leaves out the pauses."""
        engine, shift, fresh, self._fresh = self._parts.engine, self._paused_samples, self._fresh, []
        decisions = joined(fresh, engine.dtype) if engine else None
        if decisions is not None and shift:
            decisions["sample"] -= shift
        markers = self._parts.scenario.advance(self._journal.count - shift, decisions)
        self._begun |= bool(markers)
        return [replace(marker, sample=marker.sample + shift) for marker in markers]

    def _listen(self) -> None:
        parts, count = self._parts, self._journal.count
        for index, side in enumerate(parts.inputs, 1):
            for event in self._guarded(f"input {index}", side.poll, count, self._scene) or []:
                self._missed.add(self._hear(event))
        console = None if "console" in self._dropped else parts.console
        seen = self._guarded("screen", news_of, parts.screen, console) if parts.screen else None
        done = self._guarded("console", console.poll) if console else None
        for news in (*(seen or ()), *(done or ())):
            if isinstance(news, Flip):
                sample = self._guarded("source", parts.source.sample_at, news.moment_s) or 0
                for cue in self._cues.shown(news.tag, sample):
                    self._mark(cue)
            else:
                self._hear(replace(news, sample=count))
        for cue in self._cues.overdue():
            self._mark(cue)
            self._missed.not_shown(cue)

    def _report(self) -> None:
        self._status_at = time.monotonic()
        console = self._parts.console
        if (console or self._parts.scope) and (status := self._guarded("console's status", self._status)):
            self._show(status)
            if console:
                self._guarded("console", console.update, status)

    def _status(self) -> Status:
        status = self._monitor.status(self._progress(), self._paused, time.monotonic() - self._heard_at)
        return status.with_game(self._parts.game)

    def _progress(self) -> Progress:
        """Toward whichever end comes first: the paradigm's, the file's or the time limit."""
        source, count = self._parts.source, self._journal.count
        progress = self._guarded("paradigm", self._parts.scenario.progress) or Progress()
        for end in filter(None, (*self._ends(), source.length)):
            left_s = (end - count) / source.layout.rate_hz
            if progress.share is None or count / end > progress.share:
                progress = replace(progress, share=count / end, left_s=left_s)
        return progress
