"""A USB mouse, read past the system's driver. It may be the only pointer, so it is always given back."""

import atexit
import errno
import re
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import usb.core
import usb.util

from sessionkit.devices.pointers.hid import BOOT_FORMAT, ReportFormat, report_format
from sessionkit.entries import Event, Gap, Mouse
from sessionkit.errors import SessionkitError, warn
from sessionkit.protocols.scenes import Scene

Ids = tuple[int, int]
"""Vendor and product."""

INTEGRAMOUSE: Ids = (0x0547, 0x1028)

_HID, _BOOT, _KEYBOARD, _MOUSE = 3, 1, 1, 2
_TO_INTERFACE, _SET_PROTOCOL = 0x21, 0x0B
_BOOT_PROTOCOL, _REPORT_PROTOCOL = 0, 1
_GET_REPORT_DESCRIPTOR, _LONGEST_DESCRIPTOR = (0x81, 0x06, 0x2200), 4096
_TIMEOUT_MS = 100
_SEARCH_EVERY_S = 0.5
_REFUSALS = (usb.core.USBError, NotImplementedError)
_OTHERWISE = "Or use --mouse window."


@dataclass(frozen=True)
class _Found:
    device: Any
    interface: Any
    endpoint: Any

    @property
    def ids(self) -> Ids:
        return self.device.idVendor, self.device.idProduct


def list_mice() -> list[str]:
    """One line for each, which starts with what `--mouse` takes. No driver is disturbed."""
    return [f"{_spec(mouse.ids)}  {_name(mouse)}".strip() for mouse in _find(None)]


def udev_rule(ids: Ids) -> str:
    device = f'ATTR{{idVendor}}=="{ids[0]:04x}", ATTR{{idProduct}}=="{ids[1]:04x}"'
    return f'SUBSYSTEM=="usb", {device}, TAG+="uaccess"'


class UsbMouse:
    """Without `ids`, the IntegraMouse, or else the only mouse. A thread reads, so that `poll` never waits."""

    def __init__(self, ids: Ids | None) -> None:
        mouse = _choose(ids)
        self._ids, self._closing = mouse.ids, threading.Event()
        self._news: deque[Mouse | Gap | str | Exception] = deque()
        with ExitStack() as held:
            self._format = held.enter_context(_taken(mouse))
            try:
                self._read_one(mouse, 1)
            except _REFUSALS as error:  # Windows lets any program claim a mouse, but none read it.
                raise SessionkitError(_refusal(error, mouse.ids)) from None
            if ids is None and mouse.ids != INTEGRAMOUSE:
                warn(
                    f"Taking the only USB mouse, {_spec(mouse.ids)}. The desktop gets it back after the run."
                )
            self._thread = threading.Thread(target=self._run, args=(mouse,), name="USB mouse", daemon=True)
            self._held = held.pop_all()
        atexit.register(self.close)
        self._thread.start()

    def poll(self, now: int, scene: Scene) -> list[Event]:
        events: list[Event] = []
        while self._news and not (events and isinstance(self._news[0], Exception)):
            news = self._news.popleft()
            if isinstance(news, Exception):
                raise news
            if isinstance(news, str):
                warn(news)
            else:
                events.append(replace(news, sample=now))
        return events

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(timeout=5)
        self._held.close()
        atexit.unregister(self.close)

    def _run(self, first: _Found) -> None:
        mouse: _Found | None = first
        try:
            while mouse:
                with self._held:
                    self._read(mouse)
                mouse = self._await_return()
        except Exception as error:
            self._news += [Gap(0, 0, "the mouse failed", input="mouse"), error]

    def _read(self, mouse: _Found) -> None:
        """Until closed or unplugged."""
        while not self._closing.is_set():
            try:
                self._read_one(mouse, _TIMEOUT_MS)
            except usb.core.USBError as error:
                self._news += [
                    Gap(0, 0, "the mouse was unplugged", input="mouse"),
                    f"The mouse is gone ({error.strerror}). Plug it in again: the run goes on.",
                ]
                return

    def _read_one(self, mouse: _Found, timeout_ms: int) -> None:
        with suppress(usb.core.USBTimeoutError):
            report = mouse.device.read(
                mouse.endpoint.bEndpointAddress, mouse.endpoint.wMaxPacketSize, timeout_ms
            )
            self._news += filter(None, [self._format.mouse(bytes(report))])

    def _await_return(self) -> _Found | None:
        told = ""
        while not self._closing.wait(_SEARCH_EVERY_S):
            try:
                for mouse in _find(self._ids):
                    self._format = self._held.enter_context(_taken(mouse))
                    self._news += [Mouse(), "The mouse is back."]
                    return mouse
            except SessionkitError as error:  # udev may not have granted it yet
                self._news += [str(error)] * (str(error) != told)
                told = str(error)
        return None


def _find(ids: Ids | None) -> list[_Found]:
    try:
        devices = list(usb.core.find(find_all=True))
    except usb.core.NoBackendError:
        raise SessionkitError(
            f"USB mice need libusb. Install it (on Debian: apt install libusb-1.0-0). {_OTHERWISE}"
        ) from None
    except usb.core.USBError as error:
        raise SessionkitError(f"USB devices cannot be listed ({error.strerror}). {_OTHERWISE}") from None
    named = [device for device in devices if ids in (None, (device.idVendor, device.idProduct))]
    return [mouse for device in named if (mouse := _as_mouse(device, vouched=ids is not None))]


def _as_mouse(device: Any, vouched: bool) -> _Found | None:
    """By the descriptors, which need no permission. One known by its ids need not call itself a mouse."""
    try:
        inputs = [
            _Found(device, interface, endpoint)
            for interface in device[0]
            for endpoint in interface
            if usb.util.endpoint_direction(endpoint.bEndpointAddress) == usb.util.ENDPOINT_IN
            and usb.util.endpoint_type(endpoint.bmAttributes) == usb.util.ENDPOINT_TYPE_INTR
            and interface.bInterfaceClass == _HID
        ]
    except (usb.core.USBError, IndexError):
        return None
    mice = [found for found in inputs if found.interface.bInterfaceProtocol == _MOUSE]
    if vouched or (device.idVendor, device.idProduct) == INTEGRAMOUSE:
        mice += [found for found in inputs if found.interface.bInterfaceProtocol != _KEYBOARD]
    return mice[0] if mice else None


def _choose(ids: Ids | None) -> _Found:
    mice = _find(ids)
    mice = [mouse for mouse in mice if mouse.ids == INTEGRAMOUSE] or mice
    specs = list(dict.fromkeys(_spec(mouse.ids) for mouse in mice))
    if len(specs) > 1:
        raise SessionkitError(f"There are several USB mice. Choose one with --mouse: {', '.join(specs)}.")
    if not mice:
        wanted = f"mouse {_spec(ids)}" if ids else "USB mouse"
        raise SessionkitError(f"No {wanted} is plugged in. See which are: sessionkit sources. {_OTHERWISE}")
    return mice[0]


@contextmanager
def _taken(mouse: _Found) -> Iterator[ReportFormat]:
    """Each step is undone on its own, in reverse: the driver cannot return to a claimed interface."""
    device, number = mouse.device, mouse.interface.bInterfaceNumber
    with ExitStack() as undo:
        undo.callback(_quietly, usb.util.dispose_resources, device)
        try:
            with suppress(NotImplementedError):  # Windows has no such calls
                if device.is_kernel_driver_active(number):
                    undo.callback(_give_back, mouse)
                    device.detach_kernel_driver(number)
            usb.util.claim_interface(device, number)
        except _REFUSALS as error:
            raise SessionkitError(_refusal(error, mouse.ids)) from None
        undo.callback(_quietly, usb.util.release_interface, device, number)
        if mouse.interface.bInterfaceSubClass == _BOOT:
            undo.callback(
                _quietly, device.ctrl_transfer, _TO_INTERFACE, _SET_PROTOCOL, _REPORT_PROTOCOL, number
            )
        yield _format_of(mouse)


def _format_of(mouse: _Found) -> ReportFormat:
    """A boot device is asked for the simple boot reports. Any other has to describe its own."""
    transfer, number = mouse.device.ctrl_transfer, mouse.interface.bInterfaceNumber
    if is_boot := mouse.interface.bInterfaceSubClass == _BOOT:
        with suppress(*_REFUSALS):
            transfer(_TO_INTERFACE, _SET_PROTOCOL, _BOOT_PROTOCOL, number)
            return BOOT_FORMAT
    try:
        found = report_format(bytes(transfer(*_GET_REPORT_DESCRIPTOR, number, _LONGEST_DESCRIPTOR)))
    except _REFUSALS:
        found = BOOT_FORMAT if is_boot or mouse.ids == INTEGRAMOUSE else None
    if found is None:
        raise SessionkitError(
            f"The device {_spec(mouse.ids)} does not describe itself as a mouse that reports moves. "
            "Use --mouse window."
        )
    return found


def _quietly(step: Any, *arguments: Any) -> None:
    """Mice stall on requests that they don't know, and an unplugged one refuses all."""
    with suppress(*_REFUSALS):
        step(*arguments)


def _give_back(mouse: _Found) -> None:
    try:
        mouse.device.attach_kernel_driver(mouse.interface.bInterfaceNumber)
    except usb.core.USBError as error:
        if error.errno not in (errno.ENODEV, errno.EBUSY, errno.EACCES):
            warn(
                f"The desktop did not take the mouse back ({error.strerror}). Unplug it and plug it in again."
            )


def _refusal(error: Exception, ids: Ids) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EACCES and sys.platform == "linux":
        return (
            f"No permission to read the mouse {_spec(ids)}. Put this line in "
            "/etc/udev/rules.d/70-sessionkit-mouse.rules, run `sudo udevadm control --reload-rules` and plug "
            f"the mouse in again:\n{udev_rule(ids)}"
        )
    if number == errno.EBUSY:
        return f"Another program holds the mouse {_spec(ids)}. Close that program. {_OTHERWISE}"
    return f"The system does not hand over the mouse {_spec(ids)} ({error}). Use --mouse window."


def _spec(ids: Ids) -> str:
    return f"usb:{ids[0]:04x}:{ids[1]:04x}"


def _name(mouse: _Found) -> str:
    if mouse.ids == INTEGRAMOUSE:
        return "IntegraMouse"
    try:
        return mouse.device.product or ""
    except (*_REFUSALS, ValueError):  # a name, unlike the ids, takes permission
        return ""
    finally:
        _quietly(usb.util.dispose_resources, mouse.device)


def open_usb_mouse(spec: str) -> UsbMouse:
    """For `--mouse usb` and `--mouse usb:VID:PID`."""
    if found := re.fullmatch(r"usb(?::(?:0x)?([0-9a-f]{1,4}):(?:0x)?([0-9a-f]{1,4}))?", spec, re.IGNORECASE):
        return UsbMouse((int(found[1], 16), int(found[2], 16)) if found[1] else None)
    raise SessionkitError(
        f"--mouse takes usb, usb:VID:PID (such as usb:0547:1028), tia, window or sim, not {spec!r}."
    )
