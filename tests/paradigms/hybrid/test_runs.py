"""The hybrid pointer from the command line to the replay."""

import socket
from pathlib import Path

import numpy as np
import pytest

from sessionkit.entries import Action, Gap
from sessionkit.formats.reading import read
from sessionkit.paradigms.hybrid.buttons import lay_out
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.running.loop import Loop
from sessionkit.running.recorder import record
from sessionkit.running.setup import RecordRequest
from sessionkit.storage.runs import RunFile
from sessionkit.storage.workspace import Workspace
from tests.switches import SIM, SMALL, train_switch
from tests.usb_bus import Device, plug_in, wait_until


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return train_switch(tmp_path_factory.mktemp("switch"))


class Operator:
    """A console that is polled once a decision. `script` maps its number to actions, or a function."""

    def __init__(self, script):
        self._script, self._turn = script, 0

    def poll(self):
        self._turn += 1
        step = self._script.get(self._turn, [])
        return step() if callable(step) else step

    def update(self, status):
        pass

    def close(self):
        pass


def operate(folder, model, script, duration_s, mouse=None, **changes):
    place = Workspace(folder / "sessions")
    settings = SMALL | {"gdf": False} | changes
    request = RecordRequest(
        "hybrid", "sim", model=model, mouse=mouse, duration_s=duration_s, fast=True, changes=settings
    )
    return record(
        PARADIGMS,
        place,
        place.session("ada", "2026-03-02", create=True),
        request,
        None,
        lambda: Operator(script),
    )


def decisions_of(path):
    with RunFile(Path(path)) as run:
        return run.decisions()


@pytest.mark.parametrize("mode", [1, 2, 3, 4])
@pytest.mark.long
def test_the_simulated_user_completes_the_buttons_in_each_mode(cli, model, mode):
    held = (f"--set=start_mode={mode}", "--set=start_held=true", "--set=gdf=false")
    result = cli("record", "hybrid", *SIM, "--model", model, *held, "--json").json
    assert (result["finished"], result["buttons"], len(result["button_times_s"])) == (True, 22, 22)
    assert set(decisions_of(result["path"])["mode"]) == {mode}
    markers = read(result["path"]).markers
    hits = [marker for marker in markers if marker.label != "stray-click"]
    assert [hit.label for hit in hits] == [f"button-{name}" for name in ("start", *range(1, 21), "end")]
    assert len(markers) == result["clicks"]
    assert result["test_time_s"] == pytest.approx((hits[-1].sample - hits[0].sample) / 256, abs=1e-3)
    for hit, button in zip(hits, lay_out((1280, 720)), strict=True):
        (x, y), (left, top, width, height) = map(int, hit.raw.split(",")), button.box
        assert left <= x <= left + width and top <= y <= top + height


@pytest.mark.parametrize(
    ("before", "after", "noisy"),
    [
        (2, 1, ["mouse"]),
        (2, 4, ["joystick"]),
        (1, 2, ["brain"]),
        (3, 4, ["brain", "joystick"]),
        (1, 3, ["joystick"]),
        (4, 3, ["mouse", "joystick"]),
    ],
)
@pytest.mark.usefixtures("rough_figures")
def test_noise_forces_a_change_of_mode_that_replays_and_is_explained(
    cli, tmp_path, model, before, after, noisy
):
    script = {1: [Action("mode", value=before)], 48: [Action("noise", name, 1) for name in noisy]}
    run = operate(tmp_path, model, script, 16)
    decisions = decisions_of(run.path)[1:]
    assert decisions["mode"][np.diff(decisions["mode"], prepend=0) != 0].tolist() == [before, after]
    assert cli("replay", run.path, "--verify-only", "--block", 5, "--json").json["verified"] is True
    change = cli("report", "hybrid", run.path, "--json").json["runs"][0]["changes"][-1]
    assert (change["before"], change["after"], change["by"]) == (before, after, "quality")
    assert change["why"].startswith(f"The {noisy[0]}") and "noise was being injected" in change["why"]


def test_the_gdf_holds_inputs_outputs_mode_and_qualities(cli, model):
    result = cli("record", "hybrid", *SIM, "--model", model, "--set=start_noise=eeg", "--json").json
    gdf, decisions = read(Path(result["path"]).with_suffix(".gdf")), decisions_of(result["path"])
    channel = dict(zip(gdf.channels, gdf.samples[decisions["sample"] - 1].T, strict=True))
    assert result["finished"] and set(channel["mode"]) == {1, 2}
    assert channel["quality eeg"] == pytest.approx(decisions["qualities"][:, 3], abs=1e-3)
    assert channel["sent click"].sum() == result["clicks"]
    assert channel["sent x"] - 640 == pytest.approx(channel["mouse x"])
    assert channel["mouse buttons"].max() == 1


def test_a_recording_sends_to_qualiworld_and_its_replay_does_not(cli, model):
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.setblocking(False)
        options = ("--pointer", f"udp://127.0.0.1:{listener.getsockname()[1]}", "--set=start_mode=2")
        result = cli("record", "hybrid", *SIM, "--model", model, *options, "--duration", 6, "--json").json
        heard = []
        with pytest.raises(BlockingIOError):
            for _ in range(1000):
                heard.append(listener.recv(2000))
        assert sum(b"LeftClick" in datagram for datagram in heard) == result["clicks"] > 0
        assert cli("replay", result["path"], "--verify-only", "--json").json["verified"] is True
        with pytest.raises(BlockingIOError):
            listener.recv(2000)


def test_a_usb_mouse_steers_and_its_unplugging_is_logged(cli, tmp_path, monkeypatch, model):
    plug_in(monkeypatch, device := Device())

    def move():
        device.reports.put([0, 100, 236])
        seen = device.time_outs
        wait_until(lambda: device.reports.empty() and device.time_outs > seen + 1)

    def unplug():
        device.plugged = False
        wait_until(lambda: "close" in device.steps)

    run = operate(tmp_path, model, {5: move, 20: unplug}, 3, "usb")
    assert decisions_of(run.path)["pointer"][-1].tolist() == [740, 340]
    assert [(gap.sample, gap.input) for gap in read(run.path).events if isinstance(gap, Gap)] == [
        (336, "mouse")
    ]
    assert cli("replay", run.path, "--verify-only", "--json").json["verified"] is True


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_an_exception_in_the_middle_of_a_run_gives_the_driver_back(tmp_path, monkeypatch, model, error):
    plug_in(monkeypatch, device := Device())

    def fail(*_):
        assert not device.has_driver
        raise error

    monkeypatch.setattr(Loop, "_take", fail)
    with pytest.raises(error):
        operate(tmp_path, model, {}, 3, "usb")
    assert device.has_driver and not device.claimed
