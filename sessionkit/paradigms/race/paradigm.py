"""The race, as the table of paradigms knows it."""

import numpy as np

from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.kinds import DISCRETE
from sessionkit.decoding.model import Model
from sessionkit.errors import SessionkitError, warn
from sessionkit.labels import PAD_END, RACE_FINISH, RACE_START
from sessionkit.paradigms.race.built_in import BuiltInRace
from sessionkit.paradigms.race.external import ExternalRace
from sessionkit.paradigms.race.settings import RaceProtocol
from sessionkit.paradigms.race.statistics import RecordedRace, is_race, score
from sessionkit.paradigms.race.times import time_of
from sessionkit.protocols.paradigm import Outcome, Paradigm, Timeline
from sessionkit.protocols.scenario import Scenario
from sessionkit.recording import Recording, RunLog

_SHORTEST_RACE_S = 60


class Race(Paradigm[RaceProtocol]):
    name = "race"
    protocol = RaceProtocol
    model_kind = DISCRETE
    asks_for_commands = plays_games = True
    reports = {"races": f"{__package__}.report", "progress": f"{__package__}.progress_report"}

    def check(self, protocol: RaceProtocol) -> None:
        if not protocol.classes:
            raise ValueError("classes is empty, so the track has no pads")

    def scenario(self, protocol: RaceProtocol, rate_hz: float, seed: int) -> Scenario:
        return BuiltInRace(protocol, rate_hz, seed)

    def external_scenario(self, protocol: RaceProtocol, rate_hz: float, seed: int) -> Scenario:
        return ExternalRace(protocol, rate_hz, seed)

    def is_whole(self, protocol: RaceProtocol, run: RunLog) -> bool:
        """Of a game that sent no triggers, only the length tells."""
        if not run.markers:
            return run.length / run.rate >= _SHORTEST_RACE_S
        return any(m.label == RACE_FINISH for m in run.markers) or super().is_whole(protocol, run)

    def model_for(self, protocol: RaceProtocol, model: Model) -> Model:
        """Classes without a command are silenced, so that the engine's commands are just those that the game gets."""
        silent = [name for name in model.commands if name not in protocol.commands(model.commands)]
        if extra := [name for name in silent if name not in model.classes]:
            raise SessionkitError(
                f"The game has three commands, and none is left for {', '.join(extra)}. Name fewer in decision.cycle. "
                "For decision.pair, use a model in which just two classes send a command."
            )
        if len(silent) > 1 and set(silent) & set(model.senders):
            warn(
                f"The game has three commands, so {', '.join(silent)} send nothing. "
                "For fewer classes: sessionkit train --classes …"
            )
        return adjusted(model, {"decision.silent": silent})

    def outcome(self, run: Recording, model: Model, decisions: np.ndarray) -> Outcome | None:
        """Only the commands that were sent on its pads count."""
        if not (is_race(run) and model.kind == DISCRETE):
            return None
        race, time = RecordedRace.of(run, model, decisions), time_of(run)
        sent = score(race.crossings())
        return Outcome(
            (sent.right, sent.right + sent.wrong) if race.pads else None, time.time_s if time else None
        )

    def timeline(self, run: Recording) -> Timeline | None:
        bounds_s = tuple(m.sample / run.rate for m in run.markers if m.label in (RACE_START, RACE_FINISH))
        if not (bounds_s or is_race(run)):
            return None
        return Timeline((PAD_END,), bounds_s)


PARADIGM = Race()
