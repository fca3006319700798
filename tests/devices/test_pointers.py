import os
import socket
import subprocess
import sys
from contextlib import closing, suppress
from xml.dom import minidom

import numpy as np
import pytest

from sessionkit.decoding.decisions import decision_dtype
from sessionkit.devices.pointers.qualiworld import QualiWorld
from sessionkit.devices.pointers.system import SystemPointer
from sessionkit.errors import SessionkitError

TURNING = (0.25, -1)


def decisions(*rows):
    """Each row is the mode, the pointer, the radar and the click."""
    made = np.zeros(len(rows), decision_dtype(2, fused=True))
    for name, column in zip(("mode", "pointer", "radar", "click"), zip(*rows, strict=True), strict=True):
        made[name] = column
    return made


def heard_by_qualiworld(*rows):
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(0.2)
        with closing(QualiWorld(f"udp://127.0.0.1:{listener.getsockname()[1]}")) as pointer:
            pointer.send(decisions(*rows))
        heard = []
        with suppress(TimeoutError):
            while True:
                document = minidom.parseString(listener.recv(2000))
                assert (document.encoding, document.documentElement.tagName) == ("UTF-8", "QWMessage")
                (command,) = document.documentElement.childNodes
                assert command.tagName == "Command"
                place = [f"{child.tagName}={child.firstChild.data}" for child in command.childNodes]
                heard.append(" ".join([command.getAttribute("Name"), command.getAttribute("Value"), *place]))
    return heard


def test_qualiworld_hears_each_move_and_click_once():
    rows = [(2, (10, 20), TURNING, 0)] * 2 + [(2, (11.6, 20), TURNING, 0), (2, (11.6, 20), TURNING, 1)]
    assert heard_by_qualiworld(*rows) == [
        "KeyEvent F1",
        "MouseEvent MouseMove PosX=10 PosY=20",
        "MouseEvent MouseMove PosX=11 PosY=20",
        "MouseEvent LeftClick PosX=11 PosY=20",
    ]


def test_qualiworlds_own_radar_gets_both_clicks_and_is_switched_off_at_the_end():
    radar = [(TURNING, 0), ((0.25, 0), 0), ((0.25, 5), 0), (TURNING, 1), (TURNING, 0)]
    assert heard_by_qualiworld(*((3, (645, 360), *row) for row in radar)) == [
        "KeyEvent F6",
        "MouseEvent LeftClick",
        "MouseEvent LeftClick",
        "KeyEvent F1",
    ]


@pytest.mark.parametrize("spec", ["", "qualiworld", "tcp://127.0.0.1:1", "udp://127.0.0.1:99999", "udp://:1"])
def test_an_unknown_pointer_is_refused_with_the_choices(spec):
    with pytest.raises(SessionkitError, match="--pointer takes system"):
        QualiWorld(spec)


def test_without_pynput_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pynput", None)
    with pytest.raises(SessionkitError, match=r"sessionkit\[pointer\]"):
        SystemPointer((1280, 720))


# In a process of its own, since pynput ties itself to one display. A window over the screen hears the clicks.
POINTING = """
import sys, numpy as np
from Xlib import X, display
from sessionkit.devices.pointers.system import SystemPointer
desktop = display.Display()
root = desktop.screen().root
root.create_window(0, 0, 1280, 720, 0, X.CopyFromParent, event_mask=X.ButtonPressMask).map()
desktop.sync()
pointer = SystemPointer((1280, 720))
for row in np.load(sys.argv[1]).reshape(-1, 1):
    pointer.send(row)
    print("at", root.query_pointer().root_x, root.query_pointer().root_y)
    while desktop.pending_events():
        if (event := desktop.next_event()).type == X.ButtonPress:
            print("click", event.detail, event.root_x, event.root_y)
"""


def test_the_system_pointer_moves_and_clicks_on_a_real_x_server(program, tmp_path):
    pytest.importorskip("Xlib")
    rows = [(1, (100, 200), TURNING, 0), (1, (300, 50), TURNING, 1), (4, (640, 360), TURNING, 0)]
    rows += [(4, (840, 360), (0.25, 200), 0), (4, (840, 360), TURNING, 1)]
    np.save(tmp_path / "rows.npy", decisions(*rows))
    server = [program("Xvfb"), "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1280x720x24"]
    with subprocess.Popen(server, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as xvfb:
        try:
            environment = os.environ | {"DISPLAY": f":{xvfb.stdout.readline().strip()}"}
            command = [sys.executable, "-c", POINTING, tmp_path / "rows.npy"]
            done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
        finally:
            xvfb.terminate()
    said = [line for line in done.stdout.splitlines() if line.startswith(("at", "click"))]
    assert said == [
        "at 100 200",
        "at 300 50",
        "click 1 300 50",
        "at 712 360",
        "at 840 360",
        "at 840 360",
        "click 1 840 360",
    ], done.stderr
