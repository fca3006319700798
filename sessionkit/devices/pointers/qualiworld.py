"""The hybrid pointer in QualiWorld: one XML message a datagram."""

from xml.etree import ElementTree

import numpy as np

from sessionkit.devices.addresses import UdpSender, parse_url
from sessionkit.devices.output import Output

PORT = 10001
_NORMAL_KEY, _RADAR_KEY = "F1", "F6"


def message(name: str, value: str, place: tuple[int, int] | None = None) -> bytes:
    root = ElementTree.Element("QWMessage")
    command = ElementTree.SubElement(root, "Command", Name=name, Value=value)
    for tag, pixels in zip(("PosX", "PosY"), place or (), strict=False):
        ElementTree.SubElement(command, tag).text = str(pixels)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, encoding="utf-8")


class QualiWorld(Output):
    """QualiWorld has a radar of its own. In modes 3 and 4 it gets both clicks of each pair, and no place."""

    name = "QualiWorld output"

    def __init__(self, url: str) -> None:
        usage = f"--pointer takes system, or QualiWorld's address such as udp://127.0.0.1:{PORT}"
        self._sender = UdpSender(parse_url(url, usage, "udp", PORT), "QualiWorld")
        self._radar_on: bool | None = None
        self._place: tuple[int, int] | None = None
        self._running = False

    def send(self, decisions: np.ndarray) -> None:
        columns = (decisions[name].tolist() for name in ("mode", "pointer", "radar", "click"))
        for mode, (x, y), (_, distance), click in zip(*columns, strict=True):
            radar_on, place = mode > 2, (int(x), int(y))
            stops_line, self._running = distance >= 0 and not self._running, distance >= 0
            # A click was aimed in the mode before, even where it is what ends that mode.
            if click:
                self._move(place)
                self._say("MouseEvent", "LeftClick", None if self._radar_on else place)
            if radar_on != self._radar_on:
                self._radar_on, self._place = radar_on, None
                self._say("KeyEvent", _RADAR_KEY if radar_on else _NORMAL_KEY)
            self._move(place)
            if stops_line:
                self._say("MouseEvent", "LeftClick")

    def _move(self, place: tuple[int, int]) -> None:
        if not self._radar_on and place != self._place:
            self._place = place
            self._say("MouseEvent", "MouseMove", place)

    def close(self) -> None:
        """Leaves the user with the normal pointer."""
        if self._radar_on:
            self._radar_on = False
            self._say("KeyEvent", _NORMAL_KEY)
        self._sender.close()

    def _say(self, name: str, value: str, place: tuple[int, int] | None = None) -> None:
        self._sender.send(message(name, value, place))
