"""What a paradigm gives to the rest of sessionkit, and the table in which they are looked up.

Nothing below `paradigms` imports a paradigm. The command line and the public functions hand it the table.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import create_model, model_validator

from sessionkit.decoding.kinds import ModelKind
from sessionkit.decoding.model import Model
from sessionkit.errors import SessionkitError
from sessionkit.labels import BEEP, TRIAL_END, TRIAL_START
from sessionkit.protocols.files import locate, read_versioned
from sessionkit.protocols.protocol import Protocol
from sessionkit.protocols.scenario import Scenario, SideInput
from sessionkit.recording import Recording, RunLog

OwnProtocol = TypeVar("OwnProtocol", bound=Protocol)


@dataclass(frozen=True)
class Outcome:
    """What a decoded run came to by the rules of its paradigm, for the post-mortem."""

    commands: tuple[int, int] | None = None
    """How many commands were right, and how many were sent, where the rules can judge them."""
    time_s: float | None = None
    """The time that the pilot took, where that is the score."""
    figures: Mapping[str, object] = field(default_factory=dict)
    """Further keys for `replay --json`."""
    lines: Sequence[str] = ()
    """The same for people."""


@dataclass(frozen=True)
class Timeline:
    """How the post-mortem's time axis shows a run's markers."""

    routine: tuple[str, ...] = (TRIAL_START, BEEP, TRIAL_END)
    """The labels of those that come with every trial, and are not drawn."""
    bounds_s: tuple[float, ...] = ()
    """When the part that counts began, and when it ended."""


class Paradigm(Generic[OwnProtocol]):
    """A subclass overrides what it needs. Its module is imported by most commands, so it imports slow parts late."""

    name: str
    """As a protocol's `paradigm` names it."""
    protocol: type[Protocol] = Protocol
    """A subclass of `Protocol` that adds the paradigm's own table of settings."""
    model_kind: ModelKind | None = None
    """The kind of model that it needs, or None for any."""
    calibration = "calibration"
    """The shipped protocol from whose runs such a model is trained."""
    calibrates_simulated = False
    """Whether `record` makes such a model for the simulated pilot, in a session that has none."""
    has_screen = True
    has_cues = True
    asks_for_commands = False
    """Whether its cues name the model's commands, of which a pair or a cycle makes more than there are classes."""
    plays_games = False
    """Whether a game that runs its own tasks, such as that of the Cybathlon 2024, may take its place."""
    reports: Mapping[str, str] = {}
    """For each stage of `sessionkit report`, the module whose `build` takes a `ReportRequest`."""

    def check(self, protocol: OwnProtocol) -> None:
        """Raise `ValueError`, with the reason, for a protocol that cannot run."""

    def scenario(self, protocol: OwnProtocol, rate_hz: float, seed: int) -> Scenario:
        """A new run. `protocol.classes` are the final ones: with a decoder, the model's, in its order."""
        return Scenario()

    def scenario_with(
        self, protocol: OwnProtocol, model: Model | None, rate_hz: float, seed: int
    ) -> Scenario:
        """The run that is recorded. Override it where that must know the model, such as which class steers where."""
        return self.scenario(protocol, rate_hz, seed)

    def external_scenario(self, protocol: OwnProtocol, rate_hz: float, seed: int) -> Scenario:
        """A new run in which another program is the game."""
        raise SessionkitError(
            f"The protocol {protocol.name} has no game of 2016. Use --game udp://… with race or game-calibration."
        )

    def is_whole(self, protocol: OwnProtocol, run: RunLog) -> bool:
        """Whether a run went far enough to count as a step of the day: through all trials, or most of its time."""
        if planned := sum(count for _, count in self.scenario(protocol, run.rate, 0).progress().planned):
            return sum(marker.cue for marker in run.markers) >= planned
        return run.length / run.rate >= protocol.duration_s * 2 / 3

    def model_for(self, protocol: OwnProtocol, model: Model) -> Model:
        """The model as it is to run under this protocol."""
        return model

    def simulated_mouse(self, rate_hz: float, seed: int) -> SideInput | None:
        """The simulated player's hand on the mouse, where the paradigm has a use for one."""
        return None

    def outcome(self, run: Recording, model: Model, decisions: np.ndarray) -> Outcome | None:
        """None for a run that is not of this paradigm. An import names none, so it is known by what it holds."""
        return None

    def timeline(self, run: Recording) -> Timeline | None:
        """None for a run that is not of this paradigm, or whose markers need nothing special."""
        return None


@dataclass(frozen=True)
class ParadigmTable:
    modules: tuple[str, ...]
    """Each has a `PARADIGM`. They are imported when the table is first used."""

    def __iter__(self) -> Iterator[Paradigm[Any]]:
        return (import_module(module).PARADIGM for module in self.modules)

    def __getitem__(self, name: str) -> Paradigm[Any]:
        paradigms = {paradigm.name: paradigm for paradigm in self}
        if name not in paradigms:
            raise ValueError(f"there is no paradigm {name!r}. There are: {', '.join(paradigms)}")
        return paradigms[name]

    @property
    def protocol(self) -> type[Protocol]:
        """The settings of a protocol file: the common ones, and every paradigm's own table."""
        return _joined_protocol(self)

    @property
    def reports(self) -> dict[str, str]:
        return {stage: module for paradigm in self for stage, module in paradigm.reports.items()}

    def load_protocol(self, name_or_path: str | Path) -> Protocol:
        """A shipped protocol by its name, or a lab's own by its path. It is named after its file."""
        path = locate(name_or_path, "protocol")
        name = re.sub(r"[^\w-]+", "-", path.stem).strip("-_")[:60] or "custom"
        return self.protocol.checked({"name": name} | read_versioned(path), str(path))

    def outcome(self, run: Recording, model: Model, decisions: np.ndarray) -> Outcome:
        return next(
            filter(None, (each.outcome(run, model, decisions) for each in self._own_first(run))), Outcome()
        )

    def timeline(self, run: Recording) -> Timeline:
        return next(filter(None, (each.timeline(run) for each in self._own_first(run))), Timeline())

    def _own_first(self, run: Recording) -> list[Paradigm[Any]]:
        return sorted(self, key=lambda paradigm: paradigm.name != run.about.protocol.get("paradigm"))


@cache
def _joined_protocol(table: ParadigmTable) -> type[Protocol]:
    def can_run(protocol: Protocol) -> Protocol:
        table[protocol.paradigm].check(protocol)
        return protocol

    own = dict.fromkeys(paradigm.protocol for paradigm in table if paradigm.protocol is not Protocol)
    validators: Any = {"can_run": model_validator(mode="after")(can_run)}
    return create_model("Protocol", __base__=(*own, Protocol), __validators__=validators)
