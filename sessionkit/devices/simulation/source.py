"""The simulated pilot as a source."""

import re
from collections.abc import Iterator

import numpy as np

from sessionkit.channels import describe
from sessionkit.devices.simulation.head import RHYTHMS, generator, make_head
from sessionkit.devices.simulation.imagery import Imagery
from sessionkit.devices.simulation.ongoing import Ongoing
from sessionkit.devices.simulation.settings import SimulationSettings
from sessionkit.devices.simulation.shifts import Shifts
from sessionkit.devices.source import PacedSource, Source, SourceRequest
from sessionkit.entries import Entry, Samples
from sessionkit.errors import SessionkitError
from sessionkit.protocols.scenes import Scene

_STEPS_IN_A_STRETCH = 16
_LONGEST_READ_S = 60
_RUN_CHANGE = 0.02


class SimulatedSource(PacedSource):
    """The signal is made in fixed steps of one reaction time, so how it is read changes no bit of it."""

    simulated = True

    def __init__(
        self, settings: SimulationSettings, pilot_seed: int, day: str, run_seed: int, fast: bool
    ) -> None:
        super().__init__(fast)
        self._settings = settings
        head = make_head(settings, pilot_seed, day)
        names, kinds = (
            [*head.names, *["ECG"] * settings.ecg],
            ["eeg"] * len(head.names) + ["ecg"] * settings.ecg,
        )
        self.layout = describe(settings.rate_hz, names, kinds)
        self.name = f"sim:{pilot_seed}"
        self.details["simulation"] = {
            "settings": settings.model_dump(mode="json"),
            "pilot_seed": pilot_seed,
            "day": day,
            "run_seed": run_seed,
        }
        mood, imagery, ongoing, shifts = generator("run", pilot_seed, day, run_seed).spawn(4)
        self._patterns = (np.exp(mood.normal(0, _RUN_CHANGE, (RHYTHMS, 1))) * head.rhythms).astype(np.float32)
        self._imagery = Imagery(settings, imagery)
        self._ongoing = Ongoing(settings, head, _STEPS_IN_A_STRETCH * self._imagery.ahead, ongoing)
        self._shifts = Shifts(settings, head, shifts)
        self._steps = self._make_steps()
        self._waiting = np.empty((0, len(names)), np.float32)

    def watch(self, scene: Scene) -> None:
        self._imagery.ask(self.delivered, scene.task, brisk=scene.brisk)

    def read(self, wanted: int) -> list[Entry]:
        count = self.due_of(min(wanted, int(_LONGEST_READ_S * self.layout.rate_hz)))
        if count <= 0:
            return []
        pieces, held = [self._waiting], len(self._waiting)
        while held < count:
            pieces.append(next(self._steps))
            held += len(pieces[-1])
        ready = np.concatenate(pieces) if len(pieces) > 1 else self._waiting
        self._waiting = ready[count:]
        self.count(count)
        return [Samples(ready[:count])]

    def _make_steps(self) -> Iterator[np.ndarray]:
        step, first = self._imagery.ahead, 0
        while True:
            stretch = self._ongoing.next()
            times_s = (first + np.arange(len(stretch.scalp))) / self.layout.rate_hz
            rhythms = (stretch.rhythms * self._shifts.rhythm_gains(times_s)).astype(np.float32)
            for at in range(0, len(times_s), step):
                span = slice(at, at + step)
                amplitudes = np.exp(self._imagery.log_amplitudes(first + at), dtype=np.float32)
                eeg = stretch.scalp[span] + (rhythms[span] * amplitudes) @ self._patterns
                self._shifts.spoil(eeg, times_s[span])
                yield (
                    np.column_stack([eeg, stretch.ecg[span]]).astype(np.float32)
                    if self._settings.ecg
                    else eeg
                )
            first += len(times_s)


def open_source(request: SourceRequest) -> Source:
    if not re.fullmatch(r"[0-9]{0,18}", request.argument):
        raise SessionkitError(f"--source takes sim, or sim:SEED with a whole number, not {request.text!r}.")
    settings = SimulationSettings().changed(request.simulation)
    return SimulatedSource(settings, int(request.argument or 0), request.day, request.seed, request.fast)
