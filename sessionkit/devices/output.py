"""What the loop asks of a place that decisions go to. One that raises is dropped, and the run goes on."""

import numpy as np

from sessionkit.entries import Marker
from sessionkit.protocols.scenes import Scene


class Output:
    name = "output"

    def send(self, decisions: np.ndarray) -> None:
        """Called as soon as there are new decisions. It must not wait."""

    def mark(self, marker: Marker) -> None:
        """A marker of the run's own paradigm has been logged."""

    def watch(self, scene: Scene) -> None:
        """What the pilot should see now."""

    def close(self) -> None:
        """Called on every way out."""
