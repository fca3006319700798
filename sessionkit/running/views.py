"""What the loop tells the pilot's screen and the operator's console, and what it hears back."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from sessionkit.channels import Layout
from sessionkit.decoding.kinds import DISCRETE, ModelKind
from sessionkit.entries import Action, Mouse
from sessionkit.protocols.scenario import Progress
from sessionkit.protocols.scenes import Scene


@dataclass(frozen=True)
class Flip:
    """The scene with this tag, or a later one, reached the screen at this `time.perf_counter()`."""

    tag: int
    moment_s: float


class Screen(Protocol):
    def show(self, scene: Scene, tag: int = 0) -> None:
        """Never waits. A tag above 0 is answered by one `Flip`."""

    def poll(self) -> list[Flip | Action | Mouse]:
        """Never waits. A closed window gives `Action("stop")`; a screen that died raises `SessionkitError`."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Status:
    """A run as it stands. The loop makes a new one a few times a second."""

    title: str
    layout: Layout
    simulated: bool = False
    elapsed_s: float = 0.0
    progress: Progress = field(default_factory=Progress)
    paused: bool = False
    silent_s: float = 0.0
    """How long the source has sent nothing."""
    cues: dict[str, int] = field(default_factory=dict)
    """Trials so far, for each class."""
    bad_trials: int = 0
    gaps: int = 0
    missing_samples: int = 0
    free_bytes: int | None = None
    recent: tuple[np.ndarray, ...] = ()
    """The blocks of the last two seconds or so, for judging signal quality."""
    classes: tuple[str, ...] = ()
    """The model's; empty with no decoder."""
    kind: ModelKind = DISCRETE
    """The model's."""
    thresholds: dict[str, float] = field(default_factory=dict)
    decision: np.void | None = None
    """The newest row of decisions."""
    last_command: tuple[float, str] | None = None
    """Its time in seconds, and its class."""
    adapting: bool | None = None
    """None where the decoder does not adapt, False while it is frozen."""
    bad_signals: tuple[str, ...] = ()
    """Channels that the decoder is doing without."""
    drift: float | None = None
    """Distance from the training data; 1 is the limit of what is usual."""
    drift_warning: str = ""


class Console(Protocol):
    def update(self, status: Status) -> None:
        """Never waits. While it is open, a console also shows what `errors.warn` is told."""

    def poll(self) -> list[Action]:
        """What the operator did since the last call. The loop fills in the samples."""

    def close(self) -> None: ...
