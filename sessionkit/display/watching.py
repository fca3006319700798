"""`replay --watch`: a stored run once more on the pilot's screen and the operator's console."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from sessionkit.decoding.engine import Engine, warm_up
from sessionkit.display.restaging import Restaging
from sessionkit.entries import Action
from sessionkit.log_order import LogReader
from sessionkit.protocols.paradigm import ParadigmTable
from sessionkit.protocols.scenes import Scene
from sessionkit.running.monitor import Monitor
from sessionkit.running.views import Console, Screen, Status, news_of
from sessionkit.storage.runs import RunFile

_STEP_S = 1 / 30
_LONGEST_STEP_S = 0.25
_MOST_PLAYED_A_STEP_S = 4.0
_BEEPS_UP_TO_SPEED = 2.0


def watch(
    paradigms: ParadigmTable, path: Path, speed: float, screen: Screen | None, console: Console
) -> None:
    """Until the run ends or the viewer stops it. The caller closes screen and console."""
    with RunFile(path) as run:
        playback = Playback(paradigms, run, f"Replay of {path.name} at {speed:g}×")
        position_s, held, then_s = 0.0, False, time.perf_counter()
        while True:
            scene = playback.play_to(round(position_s * run.layout.rate_hz))
            if screen:
                screen.show(scene if speed <= _BEEPS_UP_TO_SPEED else replace(scene, beeps=0))
            console.update(playback.status(held))
            for news in [*console.poll(), *(news_of(screen, console) if screen else ())]:
                if news == Action("stop"):
                    return
                if news in (Action("pause"), Action("resume")):
                    held = news == Action("pause")
            if playback.log.count == run.length:
                return
            step_s = _STEP_S if held else min(_STEP_S, _MOST_PLAYED_A_STEP_S / speed)
            time.sleep(max(1e-6, then_s + step_s - time.perf_counter()))
            now_s = time.perf_counter()
            if not held:
                position_s += min(speed * min(now_s - then_s, _LONGEST_STEP_S), 2 * _MOST_PLAYED_A_STEP_S)
            then_s = now_s


class Playback:
    """The decisions shown are the stored ones. The engine runs beside them for its thresholds and drift."""

    def __init__(self, paradigms: ParadigmTable, run: RunFile, title: str) -> None:
        self.log, self._decided = LogReader(run.blocks(), run.events), 0
        self._run, self._decisions = run, run.decisions()
        self._staging = Restaging(paradigms, run, self._decisions)
        self._engine = None
        if run.model:
            warm_up(run.model, run.layout, run.header.dtype)
            self._engine = Engine(run.model, run.layout, run.start)
        self._monitor = Monitor(
            Status(title, run.layout, run.about.simulated, run.about.rehearsal), self._engine, run.path.parent
        )

    def play_to(self, sample: int) -> Scene:
        for entry in self.log.until(sample):
            if isinstance(entry, np.ndarray):
                self._feed(entry)
            else:
                self._monitor.event(entry)
                if self._engine:
                    self._engine.handle(entry)
        return self._staging.scene(self.log.count)

    def status(self, held: bool) -> Status:
        left_s = (self._run.length - self.log.count) / self._run.layout.rate_hz
        progress = replace(
            self._staging.progress(), share=self.log.count / max(self._run.length, 1), left_s=left_s
        )
        return replace(self._monitor.status(progress, held, 0.0), free_bytes=None)

    def _feed(self, values: np.ndarray) -> None:
        self._monitor.samples(values)
        if self._engine and self._decisions is not None:
            features: list[np.ndarray] = []
            first = self._decided
            self._decided += len(self._engine.feed(values, features))
            if len(stored := self._decisions[first : self._decided]):
                self._monitor.decisions(stored, np.concatenate(features)[: len(stored)])
