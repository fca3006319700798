"""What the engine's state adds to a scene: the gauges, and the class that makes the command that is asked for."""

from dataclasses import replace

import numpy as np

from sessionkit.decoding.decisions import GUARD, NO_COMMAND, Block
from sessionkit.decoding.engine import Engine
from sessionkit.decoding.kinds import DISCRETE
from sessionkit.decoding.pipeline import DIRECTIONS
from sessionkit.protocols.gauges import Gauge, Gauged
from sessionkit.protocols.protocol import Protocol
from sessionkit.protocols.scenes import Scene

_MOST_GAUGES = 8


class Feedback:
    def __init__(self, engine: Engine, protocol: Protocol) -> None:
        self._engine, self._model, self._protocol = engine, engine.model, protocol
        self._shows = protocol.look.gauges and (self._model.kind == DISCRETE or bool(engine.steering))
        self._decision: np.void | None = None
        self._last_sent = ""

    def decisions(self, decisions: np.ndarray) -> None:
        self._decision = decisions[-1]
        for index in decisions["command"][decisions["command"] != NO_COMMAND][-1:]:
            self._last_sent = self._model.commands[index]

    def new_cue(self) -> None:
        self._last_sent = ""

    def with_task(self, scene: Scene) -> Scene:
        """A pair's or a cycle's command is nothing to imagine, so its place is taken by the class that is due."""
        model, engine = self._model, self._engine
        if not scene.task or scene.task in model.classes:
            return scene
        if scene.task == self._last_sent:
            return replace(
                scene, task=next((name for name in model.classes if name not in model.senders), "")
            )
        if scene.task not in model.commands:
            return scene
        first = engine.rule.pairing.first if engine.rule.pairing else NO_COMMAND
        return replace(scene, task=next(name for name in model.senders if model.classes.index(name) != first))

    def with_gauges(self, scene: Scene) -> Scene:
        decision, steering = self._decision, self._engine.steering
        if decision is None or not self._shows:
            return scene
        levels = steering.levels if steering else decision["smoothed"]
        marks = steering.marks if steering else self._engine.rule.thresholds
        protocol, roles = self._protocol, self._roles()
        gauges = [
            Gauge(name, protocol.colour(name), protocol.symbol(name), float(level), float(mark), roles[name])
            for name, level, mark in zip(self._model.classes, levels, marks, strict=True)
            if name in roles
        ]
        view = Gauged(
            scene.view, tuple(gauges[:_MOST_GAUGES]), bool(decision["blocked"] & (GUARD | Block.LATE))
        )
        if steering:
            view = replace(view, axes=tuple(decision["axes"].tolist()), button=bool(decision["button"]))
        return replace(scene, view=view)

    def _roles(self) -> dict[str, str]:
        """For each class that has an effect."""
        if steering := self._engine.steering:
            roles = {getattr(steering.controls, way): way for way in DIRECTIONS}
            presses = steering.controls.button
            return roles | {name: f"{roles[name]}, button" if name in roles else "button" for name in presses}
        cycle = self._model.pipeline.decision.cycle
        return dict.fromkeys(self._model.senders, cycle[self._engine.rule.next_in_cycle] if cycle else "")
