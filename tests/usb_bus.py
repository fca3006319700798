"""A back end for pyusb with mice that a test can move, unplug and spoil."""

import errno
import queue
import time
from array import array
from dataclasses import dataclass, field
from types import SimpleNamespace

import usb.backend
from usb.core import USBError, USBTimeoutError

KEYBOARD, MOUSE, PLAIN = (3, 1, 1), (3, 1, 2), (3, 0, 0)


class Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


@dataclass(eq=False)
class Device:
    """Interface n has the interrupt endpoint 0x83 + n. `refusals` are errors to raise, by step."""

    ids: tuple = (0x0547, 0x1028)
    interfaces: tuple = (MOUSE,)
    refusals: dict = field(default_factory=dict)
    reports: queue.Queue = field(default_factory=queue.Queue)
    steps: list = field(default_factory=list)
    descriptor: bytes = b""
    """Of its reports. Without one, it stalls on the request."""
    plugged: bool = True
    has_driver: bool = True
    claimed: bool = False
    time_outs: int = 0

    def step(self, name):
        if not self.plugged:
            raise USBError("No such device", -4, errno.ENODEV)
        if name in self.refusals:
            raise self.refusals[name]
        self.steps.append(name)


class Bus(usb.backend.IBackend):
    def __init__(self, *devices):
        self.devices = list(devices)

    def enumerate_devices(self):
        return [device for device in self.devices if device.plugged]

    def get_device_descriptor(self, device):
        return Descriptor(idVendor=device.ids[0], idProduct=device.ids[1], bNumConfigurations=1)

    def get_configuration_descriptor(self, device, configuration):
        return Descriptor(bNumInterfaces=len(device.interfaces), bConfigurationValue=1)

    def get_interface_descriptor(self, device, number, alternate, configuration):
        if alternate:
            raise IndexError(alternate)
        names = ("bInterfaceClass", "bInterfaceSubClass", "bInterfaceProtocol")
        kind = dict(zip(names, device.interfaces[number], strict=True))
        return Descriptor(bInterfaceNumber=number, bNumEndpoints=1, **kind)

    def get_endpoint_descriptor(self, device, endpoint, number, alternate, configuration):
        return Descriptor(bEndpointAddress=0x83 + number, bmAttributes=3, wMaxPacketSize=8)

    def open_device(self, device):
        device.step("open")
        return device

    def close_device(self, device):
        device.steps.append("close")

    def get_configuration(self, device):
        return 1

    def is_kernel_driver_active(self, device, number):
        device.step("ask")
        return device.has_driver

    def detach_kernel_driver(self, device, number):
        device.step("detach")
        device.has_driver = False

    def attach_kernel_driver(self, device, number):
        if device.claimed and device.plugged:
            raise USBError("Resource busy", -6, errno.EBUSY)
        device.step("attach")
        device.has_driver = True

    def claim_interface(self, device, number):
        device.step(f"claim {number}")
        device.claimed = True

    def release_interface(self, device, number):
        device.step("release")
        device.claimed = False

    def ctrl_transfer(self, device, kind, request, value, index, data, timeout):
        if (kind, request, value) == (0x81, 0x06, 0x2200):
            if not device.descriptor:
                raise USBError("Pipe error", -9, errno.EPIPE)
            data[: len(device.descriptor)] = array("B", device.descriptor)
            return len(device.descriptor)
        device.step(
            {(0x21, 0x0B, 0): "boot protocol", (0x21, 0x0B, 1): "report protocol"}[kind, request, value]
        )
        return 0

    def intr_read(self, device, endpoint, number, buffer, timeout):
        assert device.claimed and endpoint == 0x83 + number and timeout > 0
        if not device.plugged:
            raise USBError("No such device", -4, errno.ENODEV)
        try:
            report = device.reports.get(timeout=0.005)
        except queue.Empty:
            device.time_outs += 1
            raise USBTimeoutError("Operation timed out", -7, errno.ETIMEDOUT) from None
        if isinstance(report, Exception):
            raise report
        buffer[: len(report)] = array("B", report)
        return len(report)


def plug_in(monkeypatch, *devices):
    bus = Bus(*devices)
    monkeypatch.setattr("usb.backend.libusb1.get_backend", lambda: bus)
    return bus


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
