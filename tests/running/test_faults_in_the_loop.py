"""A part that fails is dropped, and the run ends when it would have ended."""

import pytest

from sessionkit import Workspace, read
from sessionkit.paradigms.basket.game import BasketGame
from sessionkit.paradigms.cued.trials import CuedTrials
from sessionkit.paradigms.race.built_in import BuiltInRace
from sessionkit.paradigms.rest import Fixation
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.running.monitor import Monitor
from sessionkit.running.recorder import record
from sessionkit.running.setup import RecordRequest
from tests.building import ScriptedConsole

SMALL = {"sim.channels": "C3,Cz,C4", "sim.rate_hz": 128, "trials_per_class": 1, "pads_per_class": 1}


def recorded(protocol):
    """The time limit only keeps a run that misses its end from going on for ever."""
    request = RecordRequest(protocol, "sim", fast=True, duration_s=300, changes=SMALL, seed=1)
    workspace = Workspace("sessions")
    return record(
        PARADIGMS, workspace, workspace.session(create=True), request, None, lambda: ScriptedConsole([])
    )


@pytest.mark.parametrize(
    ("protocol", "scenario", "method"),
    [
        ("calibration", CuedTrials, "advance"),
        ("calibration", CuedTrials, "scene"),
        ("calibration", CuedTrials, "next_due"),
        ("basket-calibration", BasketGame, "advance"),
        ("game-calibration", BuiltInRace, "advance"),
        ("rest", Fixation, "scene"),
    ],
)
def test_a_run_whose_paradigm_raises_still_ends_as_planned(cli, monkeypatch, protocol, scenario, method):
    sound = recorded(protocol)
    monkeypatch.setattr(scenario, method, lambda *_: 1 / 0)
    failed = recorded(protocol)
    assert failed.samples == sound.samples < 200 * 128
    assert failed.trouble == ["The paradigm failed (ZeroDivisionError: division by zero)."]


@pytest.mark.parametrize("method", ["samples", "event", "status"])
def test_a_fault_in_the_monitor_costs_no_sample_and_no_cue(cli, monkeypatch, method):
    sound = recorded("calibration")
    monkeypatch.setattr(Monitor, method, lambda *_: 1 / 0)
    failed = recorded("calibration")
    assert (failed.samples, failed.cues) == (sound.samples, sound.cues)
    assert read(failed.path).markers == read(sound.path).markers
    assert ["ZeroDivisionError" in line for line in failed.trouble] == [True]
