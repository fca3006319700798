"""The day's plan: which runs to record, and when to train."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from pydantic import Field

from sessionkit.errors import SessionkitError
from sessionkit.protocols.files import locate, read_versioned, shipped_names
from sessionkit.protocols.paradigm import ParadigmTable
from sessionkit.settings import Settings

TRAIN = "train"


class DayPlan(Settings):
    steps: tuple[str, ...] = Field(min_length=1, max_length=200)
    """Each is `train`, a shipped protocol or the path of one."""
    counts_as: dict[str, str] = Field(default_factory=dict)
    """Protocols that may stand in for a step."""


def load_plan(paradigms: ParadigmTable, name_or_path: str | Path = "day") -> DayPlan:
    """A shipped plan or a lab's own, whose protocol files are looked for beside it."""
    path = locate(name_or_path, "plan", "plans")
    plan = DayPlan.checked(read_versioned(path), str(path))
    known = {TRAIN, *shipped_names()}
    steps = tuple(step if step in known else str(path.parent / step) for step in plan.steps)
    for step in set(steps) - known:
        try:
            paradigms.load_protocol(step)
        except SessionkitError as error:
            raise SessionkitError(f"{path}: steps: {error}") from None
    return plan.model_copy(update={"steps": steps})


def remaining_steps(paradigms: ParadigmTable, plan: DayPlan, done: Sequence[str]) -> list[str]:
    """The steps still to do, in order. `done` names the protocol of each run, and `train` for a model."""
    spare, remaining = Counter(done), []
    known = {TRAIN, *shipped_names()}
    for step in plan.steps:
        name = step if step in known else paradigms.load_protocol(step).name
        fitting = [name, *(other for other, meant in plan.counts_as.items() if meant == name)]
        if used := next((candidate for candidate in fitting if spare[candidate]), None):
            spare[used] -= 1
        else:
            remaining.append(step)
    return remaining
