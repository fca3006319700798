"""`--mouse`, for the mice that come neither with the EEG nor from the pilot's window."""

import re

from sessionkit.errors import SessionkitError
from sessionkit.sources.source import SideInput

_USB = re.compile(r"usb(?::(?:0x)?([0-9a-f]{1,4}):(?:0x)?([0-9a-f]{1,4}))?", re.IGNORECASE)


def open_mouse(spec: str, rate_hz: float, seed: int) -> SideInput:
    if spec == "sim":
        from sessionkit.sources.simulated_mouse import SimulatedMouse

        return SimulatedMouse(rate_hz, seed)
    if found := _USB.fullmatch(spec):
        from sessionkit.sources.usb_mouse import UsbMouse

        return UsbMouse((int(found[1], 16), int(found[2], 16)) if found[1] else None)
    raise SessionkitError(
        f"--mouse takes usb, usb:VID:PID (such as usb:0547:1028), tia, window or sim, not {spec!r}."
    )
