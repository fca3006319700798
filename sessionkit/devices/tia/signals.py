"""The signals that come beside a TiA server's EEG: slower ones, and a mouse."""

import numpy as np

from sessionkit.devices.tia.wire import FLAGS, Packet, TiaSignal
from sessionkit.entries import Mouse
from sessionkit.errors import warn

_LEFT, _RIGHT, _MIDDLE = 1, 2, 4


class Follower:
    """Brings a signal onto the EEG's samples: each value stands until the next, and 0 before the first."""

    def __init__(self, signal: TiaSignal, eeg: TiaSignal) -> None:
        self.signal = signal
        self._ratio = signal.rate_hz / eeg.rate_hz
        self._most = 2 * max(signal.block, eeg.block)
        self._rows = np.zeros((1, len(signal.labels)), np.float32)
        """The value that stands now, then those still to come."""
        self._phase = 0.0

    def add(self, values: np.ndarray) -> None:
        if len(self._rows) == 1:
            self._phase = 0.0
        self._rows = np.concatenate([self._rows[:1], self._rows[1:][-self._most :], values])

    def take(self, count: int) -> np.ndarray:
        reached = self._phase + self._ratio * np.arange(1, count + 1)
        rows = np.ceil(reached - 1e-9).astype(int).clip(0, len(self._rows) - 1)
        taken, self._rows = self._rows[rows], self._rows[rows[-1] :]
        self._phase = reached[-1] - rows[-1]
        return taken


class MouseReader:
    """The first device's `button` and `axis` signals, each of which starts with the device's id.

    A mouse that the server took from the system sends steps, as signed or unsigned bytes. Any other sends
    screen pixels, and its buttons in another order. Only a value beyond a byte tells the two apart.
    """

    def __init__(self) -> None:
        self._buttons = 0
        self._place: tuple[int, int] | None = None

    def read(self, packet: Packet, sample: int) -> list[Mouse]:
        axes, buttons = (_fields(packet, name, count) for name, count in (("axis", 2), ("button", 3)))
        dx, dy = self._step(*axes) if len(axes) == 2 else (0, 0)
        if buttons:
            order = (_LEFT, _RIGHT, _MIDDLE) if self._place is None else (_LEFT, _MIDDLE, _RIGHT)
            self._buttons = sum(bit for bit, down in zip(order, buttons, strict=False) if down)
        return [Mouse(sample, dx, dy, self._buttons)] if axes or buttons else []

    def _step(self, x: int, y: int) -> tuple[int, int]:
        if self._place is None:
            if min(x, y) >= -128 and max(x, y) <= 255:
                return (x + 128) % 256 - 128, (y + 128) % 256 - 128
            warn("The TiA mouse sends screen pixels, so it stops at the screen's edge. Better detach it.")
        (old_x, old_y), self._place = self._place or (x, y), (x, y)
        return x - old_x, y - old_y


def _fields(packet: Packet, name: str, count: int) -> list[int]:
    values = packet.signals.get(FLAGS[name])
    if values is None or not values.size:
        return []
    return np.nan_to_num(values[-1, 1 : count + 1]).clip(-16_000, 16_000).astype(int).tolist()
