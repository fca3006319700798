import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sessionkit import Workspace, load_model
from sessionkit.channels import describe
from sessionkit.decoding.model import Model, Preprocessing
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.entries import Marker
from sessionkit.paradigms.race import tuning as search
from sessionkit.paradigms.race.settings import RaceSettings
from sessionkit.paradigms.race.statistics import RecordedRace
from sessionkit.paradigms.race.tuning_costs import TuningRun
from sessionkit.recording import About, Recording
from sessionkit.storage.model_choice import model_in_use
from sessionkit.storage.runs import RunFile
from sessionkit.trials.control import ControlScorer
from tests.paradigms.race.built_races import CLASSES, RATE_HZ, built_race


def rule_only(**changes):
    """All of a model that its decision rule reads."""
    preprocessing = Preprocessing(RATE_HZ, (), (), None, None, None, None, -1)
    return Model(Pipeline().changed(changes), CLASSES, preprocessing, None, False, None, None, None, None)


def tune(model, races):
    def as_run(race):
        cues = tuple(Marker(pad.first, pad.task, cue=True) for pad in race.pads)
        run = Recording(np.zeros((len(race.decisions), 1)), describe(RATE_HZ, ["C3"]), cues, About("game"))
        return TuningRun(race.decisions, ControlScorer(run, model), race)

    return search.tune(model, [as_run(race) for race in races])


def race_with(levels):
    """From 2 to 6 s on each pad its class is at its level. Otherwise feet idles at 0.55."""
    race = built_race(CLASSES * 2)
    smoothed = race.decisions["smoothed"]
    smoothed[:] = [0.1, 0.55, 0.1, 0.1]
    for pad in race.pads:
        smoothed[pad.first + 2 * RATE_HZ : pad.first + 6 * RATE_HZ, CLASSES.index(pad.task)] = levels[
            pad.task
        ]
    return race


LEVELS = {"hand": 0.4, "feet": 0.9, "sub": 0.7, "rest": 0.1}


def test_tuning_raises_a_biased_classs_threshold_and_lowers_a_weak_ones():
    tuning = tune(rule_only(), [race_with(LEVELS)] * 2)
    hand, feet, sub, _ = tuning.new.thresholds
    assert tuning.before.pads.wrong > 50 and tuning.before.pads.missed == 4
    assert 0.1 < hand < 0.4 and 0.55 <= feet < 0.9 and sub < 0.7
    assert (tuning.after.pads.wrong, tuning.after.pads.missed, tuning.after.pads.triggered) == (0, 0, 12)
    assert tuning.held_out.pads == tuning.after.pads


def test_a_longer_dwell_is_found_where_only_length_tells_a_task_from_a_flicker():
    race = race_with(dict.fromkeys(CLASSES, 0.99))
    race.decisions["smoothed"][:, 1][race.decisions["smoothed"][:, 1] == 0.55] = 0.1
    for pad in race.pads[3::4]:
        for first in (pad.first + 5, pad.first + 18):
            race.decisions["smoothed"][first : first + 6, 0] = 1.0
    tuning = tune(rule_only(), [race])
    assert tuning.before.pads.wrong > 0 == tuning.after.pads.wrong
    assert tuning.new.pace_s == 0.5 and tuning.held_out is None


def test_settings_that_cannot_be_bettered_stay():
    model = rule_only(threshold={"hand": 0.31, "feet": 0.72, "sub": 0.43, "rest": 0.5}, dwell_s=0.0625)
    tuning = tune(model, [race_with(LEVELS)])
    assert tuning.new == tuning.old and tuning.after.pads.median_s == pytest.approx(2.06, abs=0.01)


def test_a_held_out_race_has_no_say_in_its_own_settings():
    weak = race_with(LEVELS | {"sub": 0.2})
    tuning = tune(rule_only(threshold={"hand": 0.3, "feet": 0.7}), [race_with(LEVELS), weak])
    assert (tuning.after.pads.missed, tuning.held_out.pads.missed) == (0, 2)


def test_no_command_is_tuned_through_the_guard():
    race = race_with(LEVELS)
    race.decisions["blocked"] = np.uint8(1)
    assert tune(rule_only(), [race]).after.pads.right == 0


def test_tuning_judges_by_the_rules_that_the_race_was_run_under():
    """Where a boost gains nothing, there is no reason to lower a threshold for one."""
    model, race = rule_only(threshold={"hand": 0.9, "feet": 0.7, "sub": 0.5}), race_with(LEVELS)
    no_boost = replace(race, rules=RaceSettings(boost_s=RaceSettings().action_s[0]))
    assert tune(model, [race]).new.thresholds[0] < 0.4
    assert tune(model, [no_boost]).new.thresholds[0] == 0.9


def test_a_stored_race_brings_its_own_rules():
    with RunFile(Path(__file__).parents[3] / "fixtures/mirage91-v1.h5") as run:
        run.about.protocol["race"]["boost_s"] = 3.5
        assert RecordedRace.of(run, run.model, run.decisions()).rules.boost_s == 3.5


def test_tuning_knows_when_it_did_worse_in_races_that_it_had_not_seen():
    usual, biased = race_with(LEVELS), race_with(LEVELS)
    biased.decisions["smoothed"][:, 0] += 0.55
    model = rule_only(threshold={"hand": 0.9, "feet": 0.7, "sub": 0.5})
    assert tune(model, [usual, biased]).worse
    assert not tune(model, [usual, usual]).worse


def test_a_tuned_model_that_did_worse_is_written_but_not_used(cli, monkeypatch):
    fixtures, session = (
        Path(__file__).parents[3] / "fixtures",
        Workspace("sessions").session("simulated-adaptive", "2026-01-01", create=True),
    )
    old = session.add_model(load_model(fixtures / "formats/model-v1.h5"))
    shutil.copy(fixtures / "adaptive-v1.h5", session.path / "03-race.h5")
    honest = search.tune
    monkeypatch.setattr(search, "tune", lambda *all_: replace(honest(*all_), worse=True))
    result = cli("tune", "--json")
    assert "old model stays in use" in result.err
    assert Path(result.json["model"]).name == "model-02.h5"
    assert model_in_use(session, None).path == old
