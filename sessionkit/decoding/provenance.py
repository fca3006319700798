"""What a model records of its training. Users get it as the plain dict `Model.provenance`."""

from collections.abc import Mapping
from typing import NotRequired, TypedDict


class TrialNote(TypedDict):
    sample: int
    label: str
    rejected: str
    """The reason, or an empty string."""


class IdentityNote(TypedDict):
    """A run's `RunIdentity`."""

    opening: str
    prefix_hashes: NotRequired[dict[str, str]]
    landmarks: NotRequired[list[list[int]]]


class RunNote(IdentityNote):
    session: str
    run: str
    carried: bool
    trials: list[TrialNote]


class SearchNote(TypedDict):
    """The fields of `training.methods.search.Search`."""

    bands_hz: list[list[float]]
    ends_s: list[float]
    accuracy: list[list[float]]
    best: list[int]
    nested_accuracy: float


class ControlNote(TypedDict):
    """The figures of `trials.control.Control`."""

    right: int
    wrong: int
    missed: int
    wrong_early: int
    time_to_command_s: float | None
    idle_commands_per_min: float | None
    idle_commands: int
    idle_s: float
    assumed: list[str]


class TuningNote(TypedDict):
    runs: list[str]
    seen: NotRequired[list[IdentityNote]]
    """The runs of this tuning, and of those before it."""
    before: Mapping[str, object] | None
    after: Mapping[str, object] | None
    held_out: Mapping[str, object] | None


class Provenance(TypedDict, total=False):
    simulated: bool
    runs: list[RunNote]
    excluded: list[str]
    """For each run that the user left out, a hash of its first samples."""
    trials: dict[str, dict[str, int]]
    """For each class, the numbers of new, carried and rejected trials."""
    carried_weights: dict[str, float]
    """For each carried session, how much a trial of it counted against a new one. Without this, each counted as one."""
    passed_over: dict[str, str]
    """The later sessions that were not carried, each with what it has that kept it out."""
    warnings: list[dict[str, str]]
    """What training warned of, each with its `kind` and `text`."""
    channels_aside: dict[str, str]
    """The bad channels, each with its reason."""
    cv_accuracy: float
    """Of the new trials, or of the carried ones where there are none. After a search it is the nested figure."""
    scored_trials: dict[str, int]
    """For each class, how many those are. A model without it scored its new and carried trials together."""
    chance_level: float
    class_accuracy: dict[str, float | None]
    bias: dict[str, dict[str, float]]
    """For each class, the mean and the SD of its probability."""
    control: ControlNote
    """Of the same trials as `cv_accuracy`, under the thresholds that training proposed."""
    proposed_thresholds: dict[str, dict[str, float]]
    """For each rule of commands, so that a run can change the rule."""
    search: SearchNote
    tuned: TuningNote
