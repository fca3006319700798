"""What the loop tells the pilot's screen and the operator's console, and what it hears back."""

from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from sessionkit.channels import Layout
from sessionkit.decoding.kinds import DISCRETE, ModelKind
from sessionkit.devices.games.link import GameLink
from sessionkit.entries import Action, Event, Mouse
from sessionkit.protocols.scenario import Progress
from sessionkit.protocols.scenes import Scene


@dataclass(frozen=True)
class Flip:
    """The scene with this tag, or a later one, reached the screen at this `time.perf_counter()`."""

    tag: int
    moment_s: float


@dataclass(frozen=True)
class Key:
    """One that was pressed in the pilot's window: a character, or a name such as `left` or `enter`."""

    name: str


class Screen(Protocol):
    def show(self, scene: Scene, tag: int = 0) -> None:
        """Never waits. A tag above 0 is answered by one `Flip`."""

    def poll(self) -> list[Flip | Key | Action | Mouse]:
        """Never waits. A closed window gives `Action("stop")`; a screen that died raises `SessionkitError`."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Status:
    """A run as it stands. The loop makes a new one a few times a second."""

    title: str
    layout: Layout
    simulated: bool = False
    rehearsal: bool = False
    elapsed_s: float = 0.0
    progress: Progress = field(default_factory=Progress)
    paused: bool = False
    waiting: bool = False
    """Whether the run has yet to be started by a key."""
    caution: str = ""
    """What the operator must see at the start, such as a guess of the pilot."""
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
    commands: tuple[str, ...] = ()
    """The model's."""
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
    external: str = ""
    """The name of the team's own decoder, if one runs."""
    delay_s: float | None = None
    """The age of its newest probabilities at the last decision."""
    game: str = ""
    """The address of a game that runs its own tasks, if one is played."""
    game_connected: bool = False
    game_detail: str = ""
    controls: str = ""
    """Which class works which control, where decisions have axes."""

    def with_game(self, link: GameLink | None) -> Self:
        if link is None:
            return self
        return replace(self, game=link.name, game_connected=link.connected, game_detail=link.detail)

    @property
    def badges(self) -> list[str]:
        return badges_of(self.simulated, self.rehearsal)


def badges_of(simulated: bool, rehearsal: bool) -> list[str]:
    """The words that say that no pilot is behind a run."""
    return ["SIMULATED"] * simulated + ["REHEARSAL"] * rehearsal


class Console(Protocol):
    def update(self, status: Status) -> None:
        """Never waits. While it is open, a console also shows what `errors.warn` is told."""

    def hears_keys(self) -> bool:
        """Whether a key can still come from the console's own terminal or pipe."""

    def press(self, key: str) -> None:
        """A key from the pilot's window, which means what it means in the terminal."""

    def poll(self) -> list[Action]:
        """What the operator did since the last call. The loop fills in the samples."""

    def close(self) -> None: ...


class Scope(Protocol):
    """Shows a run as it goes, such as the page of `record --view`. No call waits, and it may drop what it is given."""

    def add(self, news: tuple[int, np.ndarray] | np.ndarray | Event | Status) -> None:
        """A block after the index of its first sample, some decisions, an event as it was logged, or a status.

        A status comes first.
        """


def news_of(screen: Screen, console: Console | None) -> list[Flip | Action | Mouse]:
    """What the screen has to tell. Its keys go to the console, and without one only `q` is known."""
    news: list[Flip | Action | Mouse] = []
    for each in screen.poll():
        if not isinstance(each, Key):
            news.append(each)
        elif console:
            console.press(each.name)
        elif each.name == "q":
            news.append(Action("stop"))
    return news
