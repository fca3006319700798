"""What the pilot's screen is told before a run, and when the signal is lost."""

import time

import pytest

from sessionkit import Workspace
from sessionkit.devices.simulation.source import SimulatedSource
from sessionkit.entries import Action
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.protocols.briefing import TASK_TEXTS, Briefing
from sessionkit.protocols.scenes import CueView, Message
from sessionkit.running.recorder import record
from sessionkit.running.setup import RecordRequest
from sessionkit.running.views import Flip
from tests.building import small_model

SMALL = {"sim.channels": "AFz,F3,F4,C3,Cz,C4,P3,Pz,P4", "sim.rate_hz": 128}


class Watcher:
    """A screen that keeps each view, and is closed at the first for which `until` holds."""

    def __init__(self, until):
        self.views, self._news, self._until = [], [], until

    def show(self, scene, tag=0):
        self.views.append(scene.view)
        self._news += [Flip(tag, time.perf_counter())] * bool(tag) + [Action("stop")] * self._until(
            self.views
        )

    def poll(self):
        news, self._news = self._news, []
        return news

    def close(self):
        pass


def views_of(tmp_path, protocol, changes, until, fast=True):
    workspace, screen = Workspace(tmp_path), Watcher(until)
    session = workspace.session(create=True)
    if protocol in ("race", "basket"):
        session.add_model(small_model("basket" if protocol == "basket" else "mirage91"))
    request = RecordRequest(protocol, "sim", duration_s=20, fast=fast, changes=SMALL | changes)
    record(PARADIGMS, workspace, session, request, lambda: screen)
    return screen.views


@pytest.mark.parametrize("protocol", ["calibration", "screening", "game-calibration", "race", "basket"])
def test_a_run_with_cues_opens_with_what_each_asks_for(tmp_path, protocol):
    changes = {"look.tasks.left": "Linke Hand", "look.tasks.feet": "Füße", "look.words.ready": "Gleich"}
    first, then = views_of(tmp_path, protocol, changes, lambda views: len(views) > 1)[:2]
    assert isinstance(first, Briefing) and not isinstance(then, Briefing)
    texts = [task.text for task in first.tasks]
    assert first.heading == "Gleich" and len({"Linke Hand", "Füße"} & set(texts)) == 1
    assert len(texts) > 1 and set(texts) <= {*TASK_TEXTS.values(), "Linke Hand", "Füße"}


def test_a_lost_signal_takes_the_place_of_the_cue_until_it_is_back(tmp_path, monkeypatch):
    read, lost = (
        SimulatedSource.read,
        Message("Kein Signal", "Relax. The run goes on when the signal is back."),
    )
    silent = [False]

    def until(views):
        silent[0] = lost not in views and bool(getattr(views[-1], "cue", ""))
        return lost in views[:-1]

    monkeypatch.setattr(
        SimulatedSource, "read", lambda *given: time.sleep(0.05) or [] if silent[0] else read(*given)
    )
    changes = {
        "lead_in_s": 0,
        "cross_s": -0.2,
        "beep": False,
        "cue_s": 5,
        "look.words.no_signal": "Kein Signal",
    }
    views = views_of(tmp_path, "calibration", changes, until, fast=False)
    before, after = views[views.index(lost) - 1], views[views.index(lost) + 1]
    assert isinstance(before, CueView) and before.cue and after == before
