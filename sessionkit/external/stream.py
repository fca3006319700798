"""`--decoder lsl:NAME`: probabilities that another program sends over Lab Streaming Layer."""

import time
from functools import cached_property

import numpy as np

from sessionkit.decoding.model import ExternalDecoder, Model
from sessionkit.devices.live import Inbox
from sessionkit.devices.lsl.choice import find_numbers
from sessionkit.devices.lsl.link import CONNECT_S, Chunk, Joined, Link, Lost, Offset
from sessionkit.devices.lsl.streams import LslStream, channel_names, library
from sessionkit.entries import Probabilities
from sessionkit.errors import SessionkitError, undone_on_error
from sessionkit.external.code import DecoderCode, LiveDecoder, columns_of_classes
from sessionkit.external.predictor import are_probabilities, no_probabilities

_OTHER_CLOCK_S = 60.0
"""A stamp that is older than this is not of LSL's clock, and says nothing about a delay."""


class StreamCode(DecoderCode):
    runs_offline = False

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._wanted = text.partition(":")[2].strip()
        if not self._wanted:
            raise SessionkitError("--decoder lsl: takes the name of a stream, such as lsl:MyDecoder.")
        self.about = ExternalDecoder("lsl", f"lsl:{self._wanted}")

    @cached_property
    def _stream(self) -> LslStream:
        return find_numbers(self._wanted, "--decoder")

    @cached_property
    def _names(self) -> tuple[str, ...]:
        return channel_names(self._stream, CONNECT_S)

    @property
    def _output_names(self) -> tuple[str, ...]:
        return self._names if all(self._names) and len(set(self._names)) == len(self._names) else ()

    def open_live(self, model: Model) -> LiveDecoder:
        columns = columns_of_classes(self._names, self._stream.width, model.classes, self.name)
        return ProbabilityStream(self._stream, columns, model.rate)


class ProbabilityStream(LiveDecoder):
    """The other program reads the EEG by itself. A sample's time stamp says how old its window is."""

    def __init__(self, stream: LslStream, columns: list[int], rate_hz: float) -> None:
        super().__init__()
        self._name, self._columns, self._rate_hz = f"lsl:{stream.name}", columns, rate_hz
        self._inbox, self._lsl_clock_s = Inbox(), library().local_clock() - time.perf_counter()
        Link(stream, self._inbox, is_signal=True)
        with undone_on_error(self.close):
            joined = next(iter(self._inbox.take(4 * CONNECT_S, 1)), None)
            if not isinstance(joined, Joined):
                raise SessionkitError(
                    f"{self._name} does not answer. Restart its program, and check the firewall."
                )
        self._offset_s = joined.offset_s or 0.0

    def answers(self, count: int, wait_s: float) -> list[Probabilities]:
        newest = None
        for message in self._inbox.take():
            if isinstance(message, Chunk):
                newest = message
            elif isinstance(message, Joined | Offset):
                self._offset_s = message.offset_s or 0.0
            elif isinstance(message, Lost):
                self.note(f"{self._name} went away during the run.")
            else:
                self.note(f"{self._name} came back with other channels, and is not used.")
        return [self._entry(newest, count)] if newest else []

    def close(self) -> None:
        self._inbox.close()

    def _entry(self, chunk: Chunk, count: int) -> Probabilities:
        """No decision could take any but the last of those that arrive together."""
        values, now_s = chunk.values[-1, self._columns].astype(float), time.perf_counter()
        if not are_probabilities(values):
            self.note(no_probabilities(self._name, values))
            values[:] = np.nan
        age_s = now_s + self._lsl_clock_s - (chunk.stamps[-1] + self._offset_s)
        age_s = age_s if 0 <= age_s < _OTHER_CLOCK_S else now_s - chunk.at_s
        return Probabilities(count - round(age_s * self._rate_hz), tuple(values.tolist()))
