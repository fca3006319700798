from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from sessionkit.channels import describe
from sessionkit.display.watching import watch
from sessionkit.entries import Action, Marker
from sessionkit.paradigms.race.view import RaceView
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.protocols.scenes import CueView, Message
from sessionkit.recording import Recording
from sessionkit.storage.runs import read_run, write_run


class Viewer:
    """A screen or a console that keeps what it is given, and acts at its nth poll."""

    def __init__(self, actions=()):
        self.seen, self._actions, self._polls = [], dict(actions), 0

    def show(self, scene, tag=0):
        self.seen.append(scene.view)

    def update(self, status):
        self.seen.append(status)

    def poll(self):
        self._polls += 1
        return [self._actions[self._polls]] if self._polls in self._actions else []

    def close(self):
        pass


def watched(path, speed=1e9, actions=()):
    screen, console = Viewer(), Viewer(actions)
    watch(PARADIGMS, Path(path), speed, screen, console)
    return screen.seen, console.seen


def cues_shown(views):
    return [cue for cue, _ in groupby(getattr(view, "cue", "") for view in views) if cue]


def test_a_race_with_a_pause_and_a_moved_threshold_ends_as_it_did_live(cli, model, monkeypatch):
    live = Viewer({200: Action("pause"), 400: Action("resume"), 500: Action("threshold", "feet", 0.61)})
    monkeypatch.setattr("sessionkit.display.console.open_console", lambda: live)
    result = cli("record", "race", *model, "--fast", "--json", "--set", "pads_per_class=2").json
    views, statuses = watched(result["path"])
    assert Message("Paused") in views
    assert isinstance(views[-1], RaceView)
    assert views[-1].runners[0].finish_s == pytest.approx(result["race_time_s"], abs=0.001)
    last, last_live = statuses[-1], live.seen[-1]
    assert (last.thresholds["feet"], last.progress.share, last.simulated) == (0.61, 1, True)
    for name in ("cues", "decision", "last_command", "elapsed_s"):
        assert getattr(last, name) == getattr(last_live, name)


@pytest.fixture
def calibration(cli):
    long_cues = (
        "--set",
        "trials_per_class=2",
        "--set",
        "cue_s=9",
        "--set",
        "imagery_s=9",
        "--set",
        "cross_s=-9",
    )
    return cli("record", "calibration", "--source", "sim", "--fast", "--json", *long_cues).json["path"]


def test_cued_trials_come_back_in_order_with_their_prompts(calibration):
    views, _ = watched(calibration)
    assert cues_shown(views) == [marker.label for marker in read_run(Path(calibration)).markers if marker.cue]
    assert all(view.prompt for view in views if isinstance(view, CueView) and view.cue == "sub")


def test_stored_cues_outrank_a_seed_that_gives_others(calibration, tmp_path):
    run = read_run(Path(calibration))
    write_run(tmp_path / "other.h5", replace(run, about=replace(run.about, details={"seed": 1})))
    views, _ = watched(tmp_path / "other.h5")
    assert cues_shown(views) == [marker.label for marker in run.markers if marker.cue]


@pytest.fixture
def imported(tmp_path):
    cues = (Marker(1000, "left", True, duration=1000), Marker(4000, "my task", True, duration=1000))
    write_run(tmp_path / "run.h5", Recording(np.zeros((7000, 1), np.float32), describe(100, ["Cz"]), cues))
    return tmp_path / "run.h5"


def test_an_import_shows_its_cues(imported):
    views, _ = watched(imported)
    assert [view.symbol for view, _ in groupby(views)] == ["", "arrow-left", "", "my task", ""]


def test_pause_holds_the_playback_and_stop_ends_it(imported):
    _, statuses = watched(imported, 10, {2: Action("pause"), 5: Action("resume"), 7: Action("stop")})
    assert [status.paused for status in statuses] == [False, False, True, True, True, False, False]
    times_s = [status.elapsed_s for status in statuses]
    assert 0 < times_s[1] == times_s[4] < times_s[6] < 70


@pytest.mark.parametrize("speed", [0, -1, float("nan")])
def test_a_speed_that_would_never_end_is_refused(cli, imported, speed):
    assert "above 0" in cli("replay", imported, "--watch", f"--speed={speed}", status=2).err
