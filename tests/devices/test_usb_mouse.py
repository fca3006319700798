import errno
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from usb.core import USBError

from sessionkit.devices.pointers.usb_mouse import list_mice, open_usb_mouse
from sessionkit.entries import Gap, Mouse
from sessionkit.errors import SessionkitError
from sessionkit.protocols.scenes import Message, Scene
from tests.usb_bus import KEYBOARD, MOUSE, PLAIN, Device, plug_in, wait_until

SCENE = Scene(Message())
OFFICE = (0x046D, 0xC077)


def opened(spec="usb"):
    return closing(open_usb_mouse(spec))


def gather(mouse, count):
    events = []
    wait_until(lambda: events.extend(mouse.poll(7, SCENE)) or len(events) >= count)
    return events


def test_reports_are_signed_and_time_outs_and_short_ones_are_passed_over(monkeypatch):
    plug_in(monkeypatch, device := Device())
    with opened() as mouse:
        wait_until(lambda: device.time_outs > 2)
        for report in ([1, 255, 3], [9], [0b11010, 127, 128, 1]):
            device.reports.put(report)
        assert gather(mouse, 2) == [Mouse(7, -1, 3, 1), Mouse(7, 127, -128, 2)]


def test_the_driver_is_taken_and_given_back_in_order_and_once(monkeypatch):
    plug_in(monkeypatch, device := Device(interfaces=(KEYBOARD, MOUSE)))
    with opened() as mouse:
        assert device.steps == ["open", "ask", "detach", "claim 1", "boot protocol"]
    mouse.close()
    assert device.steps[5:] == ["report protocol", "release", "attach", "close"]


def test_a_mouse_that_had_no_driver_gets_none(monkeypatch):
    plug_in(monkeypatch, device := Device(has_driver=False))
    with opened():
        assert device.claimed
    assert not (device.has_driver or device.claimed)


@pytest.mark.parametrize(
    "refusals",
    [
        dict.fromkeys(["boot protocol", "report protocol"], USBError("Pipe error", -9, errno.EPIPE)),
        {"ask": NotImplementedError()},
    ],
    ids=["stalls", "as on Windows"],
)
def test_steps_that_are_not_supported_do_not_stop_the_others(monkeypatch, refusals):
    plug_in(monkeypatch, device := Device(refusals=refusals))
    with opened() as mouse:
        device.reports.put([0, 1, 2])
        assert gather(mouse, 1) == [Mouse(7, 1, 2)]
    assert device.has_driver and not device.claimed


def test_unplugging_is_a_gap_and_plugging_in_resumes(monkeypatch, caplog):
    bus = plug_in(monkeypatch, first := Device())
    with opened() as mouse:
        first.plugged = False
        assert gather(mouse, 1) == [Gap(7, 0, "the mouse was unplugged", "mouse")]
        bus.devices += [other := Device(OFFICE), second := Device()]
        second.reports.put([0, 5, 0])
        assert gather(mouse, 2) == [Mouse(7), Mouse(7, 5)]
        assert not second.has_driver
    assert second.has_driver and other.steps == []
    assert "Plug it in again" in caplog.text and "The mouse is back" in caplog.text


def test_an_error_in_the_reading_thread_gives_the_driver_back_at_once(monkeypatch):
    plug_in(monkeypatch, device := Device())
    with opened() as mouse:
        device.reports.put(RuntimeError("broken"))
        assert gather(mouse, 1) == [Gap(7, 0, "the mouse failed", "mouse")]
        assert device.has_driver
        with pytest.raises(RuntimeError, match="broken"):
            mouse.poll(8, SCENE)


def test_a_program_that_ends_without_closing_gives_the_driver_back():
    script = """
import atexit, usb.backend.libusb1
from sessionkit.devices.pointers.usb_mouse import UsbMouse
from tests.usb_bus import Bus, Device
bus = Bus(device := Device())
usb.backend.libusb1.get_backend = lambda: bus
atexit.register(lambda: print(device.has_driver))
UsbMouse(None)
print(device.has_driver)
raise KeyError
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], capture_output=True)
    assert done.stdout.split() == [b"False", b"True"]


def test_no_permission_gets_the_udev_rule(monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    plug_in(monkeypatch, Device(refusals={"open": USBError("Access denied", -3, errno.EACCES)}))
    with pytest.raises(SessionkitError) as refusal:
        opened()
    rule = 'SUBSYSTEM=="usb", ATTR{idVendor}=="0547", ATTR{idProduct}=="1028", TAG+="uaccess"'
    assert rule in str(refusal.value).splitlines()


def test_a_mouse_that_cannot_be_claimed_keeps_its_driver(monkeypatch):
    plug_in(monkeypatch, device := Device(refusals={"claim 0": USBError("Busy", -6, errno.EBUSY)}))
    with pytest.raises(SessionkitError, match="Another program"):
        opened()
    assert device.steps[-3:] == ["detach", "attach", "close"]


@pytest.mark.parametrize(("spec", "taken"), [("usb", 2), ("usb:046d:C077", 1), ("usb:0x46d:0xc077", 1)])
def test_the_integramouse_is_taken_unless_another_is_named(monkeypatch, spec, taken):
    bus = plug_in(monkeypatch, Device((1, 2), (KEYBOARD,)), Device(OFFICE), Device(interfaces=(PLAIN,)))
    with opened(spec):
        assert [index for index, device in enumerate(bus.devices) if device.claimed] == [taken]


@pytest.mark.parametrize(
    ("spec", "problem"),
    [
        ("usb", "several USB mice.*usb:046d:c077, usb:0003:0004"),
        ("usb:1:2", "No mouse usb:0001:0002"),
        ("usb:0547", "--mouse takes"),
        ("trackball", "--mouse takes"),
    ],
)
def test_no_mouse_is_guessed_and_a_keyboard_is_never_taken(monkeypatch, spec, problem):
    bus = plug_in(monkeypatch, Device((1, 2), (KEYBOARD,)), Device(OFFICE), Device((3, 4)))
    with pytest.raises(SessionkitError, match=problem):
        opened(spec)
    assert not any(device.steps for device in bus.devices)


def test_listing_names_the_mice_and_disturbs_no_driver(monkeypatch):
    bus = plug_in(monkeypatch, Device((1, 2), (KEYBOARD,)), Device(OFFICE), Device())
    assert list_mice() == ["usb:046d:c077", "usb:0547:1028  IntegraMouse"]
    assert not any("detach" in device.steps for device in bus.devices)


def test_a_missing_libusb_is_named(monkeypatch):
    for backend in ("libusb1", "libusb0", "openusb"):
        monkeypatch.setattr(f"usb.backend.{backend}.get_backend", lambda: None)
    with pytest.raises(SessionkitError, match="need libusb"):
        list_mice()


# Five buttons and three bits of padding; then x and y of 12 bits each, and a wheel.
MOVES = (
    "05 09 19 01 29 05 15 00 25 01 95 05 75 01 81 02 95 01 75 03 81 01 05 01 09 30 09 31 75 0c 95 02 81 06"
)
VOLUME_KEYS = "05 0c 09 01 a1 01 85 01 09 e9 09 ea 75 01 95 02 81 02 95 06 81 01 c0"
WITH_IDS = bytes.fromhex(f"{VOLUME_KEYS} 05 01 09 02 a1 01 85 02 {MOVES} 09 38 75 08 95 01 81 06 c0")


@pytest.mark.parametrize(
    "kind",
    [{"interfaces": (PLAIN,)}, {"refusals": {"boot protocol": USBError("Pipe error", -9, errno.EPIPE)}}],
)
def test_a_mouse_that_does_not_speak_the_boot_protocol_is_read_by_its_descriptor(monkeypatch, kind):
    plug_in(monkeypatch, device := Device(OFFICE, descriptor=WITH_IDS, **kind))
    with opened("usb:046d:c077") as mouse:
        # The volume keys' report, and then the right button with x = −300 (0xed4) and y = 5.
        for report in ([1, 1, 0, 0, 0, 0], [2, 0b10010, 0xD4, 0x5E, 0x00, 1]):
            device.reports.put(report)
        assert gather(mouse, 1) == [Mouse(7, -300, 5, 2)]


@pytest.mark.parametrize("descriptor", [b"", WITH_IDS[:40], bytes.fromhex(MOVES.replace("81 06", "81 02"))])
def test_a_device_whose_reports_are_unknown_or_absolute_is_refused(monkeypatch, descriptor):
    plug_in(monkeypatch, device := Device(OFFICE, (PLAIN,), descriptor=descriptor))
    with pytest.raises(SessionkitError, match="--mouse window"):
        opened("usb:046d:c077")
    assert device.has_driver and not device.claimed


def test_a_mouse_that_can_be_claimed_but_not_read_as_on_windows_is_refused_at_once(monkeypatch):
    plug_in(monkeypatch, device := Device(refusals={"ask": NotImplementedError()}))
    device.reports.put(USBError("Input/Output Error", -1, errno.EIO))
    with pytest.raises(SessionkitError, match="Use --mouse window"):
        opened()
    assert not device.claimed
