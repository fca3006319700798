"""The hybrid pointer as the desktop's own, through pynput."""

import math

import numpy as np

from sessionkit.devices.output import Output
from sessionkit.errors import SessionkitError, needs_extra

_CIRCLE_SHARE = 0.1
"""Of the screen's height. The desktop shows no radar line, so the pointer itself circles the centre."""


class SystemPointer(Output):
    name = "system pointer"

    def __init__(self, screen_px: tuple[int, int]) -> None:
        try:
            from pynput import mouse
        except ImportError as error:
            if error.name == "pynput":
                raise needs_extra("--pointer system", "pynput", "pointer") from None
            raise SessionkitError(
                "--pointer system finds no desktop to point on. On Linux it needs an X session and DISPLAY."
            ) from None
        self._mouse, self._left, self._size = mouse.Controller(), mouse.Button.left, screen_px
        self._place: tuple[int, int] | None = None

    def send(self, decisions: np.ndarray) -> None:
        columns = (decisions[name].tolist() for name in ("mode", "pointer", "radar", "click"))
        for mode, (x, y), (turns, distance), click in zip(*columns, strict=True):
            if mode > 2 and not click:
                reach = distance if distance >= 0 else _CIRCLE_SHARE * self._size[1]
                x = self._size[0] / 2 + reach * math.sin(turns * math.tau)
                y = self._size[1] / 2 - reach * math.cos(turns * math.tau)
            # Only on a change, so that a carer's own mouse keeps working in between.
            if click or (int(x), int(y)) != self._place:
                self._mouse.position = self._place = int(x), int(y)
            if click:
                self._mouse.click(self._left)
