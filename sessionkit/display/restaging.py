"""What the pilot saw during a stored run, built again from its protocol, its seed and its decisions."""

from bisect import bisect_right
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from sessionkit.errors import SessionkitError
from sessionkit.protocols.paradigm import ParadigmTable
from sessionkit.protocols.pauses import Pauses
from sessionkit.protocols.protocol import Protocol
from sessionkit.protocols.scenario import Progress, Scenario
from sessionkit.protocols.scenes import CueView, Message, Scene
from sessionkit.storage.runs import RunFile

_CUE_S = 4.0
"""For a cue that has no duration of its own."""
_LATEST_FLIP_S = 1.5


class Restaging:
    """Scenes at samples that never go back.

    Where the protocol does not give the stored cues again, as for an import or another program's game, the
    stored cues themselves are shown.
    """

    def __init__(self, paradigms: ParadigmTable, run: RunFile, decisions: np.ndarray | None) -> None:
        self._rate_hz = run.layout.rate_hz
        self._pauses = Pauses(run)
        self._cues = [marker for marker in run.markers if marker.cue]
        self._decisions, self._given = None if decisions is None else self._pauses.seen(decisions), 0
        self._protocol = Protocol()
        self._scenario: Scenario | None = None
        with suppress(SessionkitError):
            self._protocol = paradigms.protocol.of_run(run.about)
            paradigm, seed = paradigms[self._protocol.paradigm], run.about.details.get("seed")
            if paradigm.has_screen and isinstance(seed, int):
                anew = partial(paradigm.scenario_with, self._protocol, run.model, self._rate_hz, seed)
                self._scenario = (
                    anew() if not paradigm.has_cues or self._repeats(anew(), run.length) else None
                )

    def paused(self, sample: int) -> bool:
        return self._pauses.holds(sample)

    def scene(self, sample: int) -> Scene:
        scene = self._played(self._scenario, sample) if self._scenario else self._cued(sample)
        return (
            replace(scene, view=Message(self._protocol.look.words.paused)) if self.paused(sample) else scene
        )

    def progress(self) -> Progress:
        return self._scenario.progress() if self._scenario else Progress()

    def _repeats(self, scenario: Scenario, length: int) -> bool:
        """Whether each cue of the protocol is among the stored ones, which are a flip of the screen later."""
        cues = [
            marker
            for marker in scenario.advance(int(self._pauses.clock(length)), self._decisions)
            if marker.cue
        ]
        labels = np.array([cue.label for cue in self._cues], str)
        stored = self._pauses.clock(np.array([cue.sample for cue in self._cues], int))
        delays_s = ((stored[labels == cue.label] - cue.sample) / self._rate_hz for cue in cues)
        # A crash may have cost the last one.
        found = [((delay_s >= 0) & (delay_s < _LATEST_FLIP_S)).any() for delay_s in delays_s]
        return all(found[:-1] or found)

    def _played(self, scenario: Scenario, sample: int) -> Scene:
        now, fresh = int(self._pauses.clock(sample)), None
        if self._decisions is not None:
            end = bisect_right(self._decisions["sample"], now, lo=self._given)
            fresh, self._given = self._decisions[self._given : end], end
        scenario.advance(now, fresh)
        return scenario.scene()

    def _cued(self, sample: int) -> Scene:
        begun = bisect_right(self._cues, sample, key=lambda cue: cue.sample)
        for cue in self._cues[begun - 1 : begun]:
            if sample < cue.sample + (cue.duration or _CUE_S * self._rate_hz):
                name, protocol = cue.label, self._protocol
                colour = protocol.colour(name) if name in protocol.classes else protocol.look.cue_colour
                return Scene(CueView(name, protocol.symbol(name), colour), name)
        return Scene(CueView())
