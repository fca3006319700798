"""Which pilot, session and model a command acts on."""

import time
import unicodedata
from pathlib import Path

import pytest

from sessionkit import Workspace
from sessionkit.storage.journal import locked
from tests.building import cued_run, small_model
from tests.today import TODAY

FREE = ("record", "free", "--source", "sim", "--fast", "--duration", 1, "--json")
YESTERDAY = "2026-06-14"


def models(day, *pipelines):
    session = Workspace("sessions").session("anna", day, create=True)
    return [str(session.add_model(small_model(name))) for name in pipelines]


def test_each_kind_has_its_own_model_in_use(cli):
    race, _, basket = models(TODAY, "mirage91", "adaptive", "basket")
    cli("use", "model-01")
    assert cli("use", 3, "--json").json["model"] == basket
    shown = cli("use", "--json").json
    assert (shown["model"], shown["models"]) == (race, {"race": race, "basket": basket})
    assert cli("list").out.count("in use") == 2
    assert "It has: model-01, model-02, model-03" in cli("use", 4, status=2).err


def test_without_a_choice_or_with_one_that_is_gone_it_is_the_newest(cli):
    first, second, third = models(TODAY, "mirage91", "adaptive", "mirage91")
    Path(third).unlink()
    shown = cli("use", "--json")
    assert shown.json["model"] == second and "is gone" in shown.err
    Path(first).with_name("models.toml").unlink()
    assert cli("use", "--json").json["model"] == second


def test_a_model_is_named_in_any_way_wherever_one_is_taken(cli):
    old, _ = models(YESTERDAY, "mirage91", "adaptive")
    cli("use", 1)
    (new,) = models(TODAY, "adaptive")
    run = Workspace("sessions").session().add(cued_run(labels=("left",)))
    for name, meant in {
        "1": new,
        "model-01": new,
        "last": old,
        f"{YESTERDAY}/model-01": old,
        old: old,
    }.items():
        assert cli("replay", run, "--model", name, "--verify-only", "--json").json["model"] == meant
    assert cli("replay", run, "--verify-only", "--json").json["model"] is None


def test_choosing_a_model_for_a_day_that_has_not_begun_leaves_the_newest_session(cli):
    first, old = models(YESTERDAY, "adaptive", "mirage91")
    assert cli("use", "last", "--json").json == {
        "model": old,
        "models": {"race": old},
        "pilot": "anna",
        "session": TODAY,
    }
    assert Workspace("sessions").session().name == YESTERDAY
    cli("use", 1)
    assert [cli("use", "--session", day, "--json").json["model"] for day in (YESTERDAY, TODAY)] == [
        old,
        first,
    ]


@pytest.mark.parametrize(("later_h", "session"), [(2.9, YESTERDAY), (3.1, TODAY)])
def test_a_session_goes_on_past_midnight_for_three_hours(cli, monkeypatch, later_h, session):
    cli(*FREE, "--session", YESTERDAY)
    now_s = time.time()
    monkeypatch.setattr("sessionkit.storage.workspace.time.time", lambda: now_s + later_h * 3600)
    assert Path(cli(*FREE).json["path"]).parent.name == session
    assert Workspace("sessions").session(create=True).name == TODAY


def test_train_speaks_of_a_session_in_the_future_and_of_a_run_that_is_being_recorded(cli):
    path = Workspace("sessions").session("anna", "2062-06-15", create=True).add(cued_run())
    journal = path.with_name("02-calibration.journal")
    with locked(journal):
        journal.touch()
        said = cli("train", "--set", "repeats=1").err
    assert "2062-06-15 is dated in the future" in said and "02-calibration is still being recorded" in said


def test_a_name_is_one_pilot_in_either_unicode_form(cli):
    paths = [
        cli(*FREE, "--pilot", unicodedata.normalize(form, "Zoë")).json["path"] for form in ("NFD", "NFC")
    ]
    assert Path(paths[0]).parent == Path(paths[1]).parent


def test_a_guess_of_the_pilot_is_said_unless_one_is_saved(cli):
    for pilot in ("anna", "ben"):
        cli(*FREE, "--pilot", pilot)
    assert "PILOT: ben" in cli(*FREE).err
    cli("config", "pilot=anna")
    done = cli(*FREE)
    assert "PILOT" not in done.err and Path(done.json["path"]).parts[1] == "anna"
