"""What the loop asks of a source of EEG."""

import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sessionkit.channels import Layout
from sessionkit.entries import Entry
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.protocols.scenes import Scene
from sessionkit.recording import RunDetails

BLOCKS_PER_S = 32
"""How often a file or the simulated pilot delivers samples in real time."""
WAIT_S = 0.05


@dataclass(frozen=True)
class SourceRequest:
    """`--source`, and the other options that a source may need."""

    text: str
    options: ReadOptions = field(default_factory=ReadOptions)
    fast: bool = False
    marker_streams: Sequence[str] = ()
    mouse: str | None = None
    simulation: Mapping[str, object] = field(default_factory=dict)
    """Changes to the simulated pilot's settings."""
    day: str = ""
    seed: int = 0
    """With `day`, it makes one simulated run differ from another."""
    for_one_stream: bool = False
    """Whether all markers will go out as one stream, which cannot say where each came from."""

    @property
    def scheme(self) -> str:
        """The word before the first colon, which names the type of source."""
        return self.text.partition(":")[0]

    @property
    def argument(self) -> str:
        return self.text.partition(":")[2]


class Source:
    """A source is open once it is built: one that cannot deliver raises `SessionkitError` there.

    Markers and gaps refer to samples by the count of those that this source has delivered. Trouble during a
    run is said at once with `errors.warn`, and logged as a `Gap` before the samples that follow it.
    """

    layout: Layout
    name: str
    """For people and for the recording, such as `lsl:ActiChamp`."""
    dtype: str = "float32"
    stamped: bool = False
    """Whether every block carries stamps."""
    simulated: bool = False
    ended: bool = False
    length: int | None = None
    """In samples, where it is known."""
    chosen_markers: Sequence[str] = ()
    """The sources of markers that `--markers` has named, as its markers call them."""

    def __init__(self) -> None:
        self.details = RunDetails()
        self.delivered = 0
        self._arrivals: deque[tuple[float, int]] = deque(maxlen=64)

    @property
    def played(self) -> bool:
        """Whether its samples come from a file."""
        return self.details.get("played", False)

    def start(self) -> None:
        """The run begins now: what came earlier is not part of it."""

    def read(self, wanted: int) -> list[Entry]:
        """The next entries, or none after about 50 ms.

        A live source returns what it has, the moment that it has any. A file or the simulated pilot returns
        at most `wanted` samples.
        """
        raise NotImplementedError

    def watch(self, scene: Scene) -> None:
        """See what the pilot sees. Only the simulated pilot cares."""

    def close(self) -> list[Entry]:
        """Let go of the device. Returns what was still waiting, such as a gap that never ended."""
        return []

    def count(self, samples: int) -> None:
        """For `read` to call with each block that it delivers."""
        self.delivered += samples
        self._arrivals.append((time.perf_counter(), self.delivered))

    def sample_at(self, moment_s: float) -> int:
        """The sample taken at a recent `time.perf_counter()`, judged by the least delayed of the last blocks."""
        rate_hz = self.layout.rate_hz
        guesses = [count + (moment_s - at) * rate_hz for at, count in self._arrivals if moment_s - at < 1.0]
        return max(0, round(max(guesses, default=self.delivered)))


class PacedSource(Source):
    """A source that has its samples ready. It gives them by the clock, or with `fast` as they are asked for."""

    def __init__(self, fast: bool) -> None:
        super().__init__()
        self._fast, self._began_s = fast, time.perf_counter()

    def start(self) -> None:
        self._began_s = time.perf_counter() - self.delivered / self.layout.rate_hz

    def due_of(self, wanted: int) -> int:
        """Waits until a small block is due, and says how many of the `wanted` samples are."""
        if self._fast:
            return wanted
        rate_hz = self.layout.rate_hz
        block = min(wanted, max(1, round(rate_hz / BLOCKS_PER_S)))
        time.sleep(
            min(max(self._began_s + (self.delivered + block) / rate_hz - time.perf_counter(), 0), WAIT_S)
        )
        return min(
            wanted, max(0, int((time.perf_counter() - self._began_s) * rate_hz + 1e-6) - self.delivered)
        )
