"""What a run asks of the link to a game that runs its own tasks."""

from sessionkit.devices.output import Output
from sessionkit.entries import Event
from sessionkit.protocols.scenes import Scene


class GameLink(Output):
    """An output, and also a side input: what the game says goes into the log."""

    connected = False
    """Whether the game answers now."""
    strays = 0
    """The datagrams that made no sense."""

    @property
    def detail(self) -> str:
        """A few words for the console, such as the task that runs."""
        return ""

    def poll(self, now: int, scene: Scene) -> list[Event]:
        """What came since the last call, without waiting. The events refer to sample `now`."""
        return []

    @property
    def trouble(self) -> list[str]:
        """Sentences for the end of the run, such as that the game never answered."""
        return []
