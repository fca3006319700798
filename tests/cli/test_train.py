from dataclasses import replace
from pathlib import Path

import pytest

from sessionkit import Workspace, load_model
from sessionkit.entries import Marker
from sessionkit.recording import About
from tests.building import CLASSES, NAMES, altered, cued_run, rest_run

FIRST, SECOND = "2026-03-01", "2026-03-02"
QUICK = ("--set", "repeats=1", "--set", "max_share=0")


def add(day, *runs):
    return [Workspace().session("anna", day, create=True).add(run) for run in runs]


def counts(result):
    return {name: tuple(count.values()) for name, count in result.json["trials"].items()}


def files():
    return sorted(Path().rglob("*"))


def test_carry_over_joins_the_last_trials_of_the_last_session_that_has_any(cli):
    add("2026-02-20", cued_run(9))
    add(FIRST, rest_run(), *(cued_run(seed) for seed in (1, 2, 3, 4)))
    add(f"{FIRST}-evening", rest_run())
    add(SECOND, rest_run(), cued_run(5))
    assert counts(cli("train", "--json", *QUICK)) == dict.fromkeys(CLASSES, (10, 40, 0))
    result = cli("train", "--json", "--pipeline", "adaptive", *QUICK)
    assert counts(result) == dict.fromkeys(CLASSES, (10, 30, 0))
    assert result.err == ""
    runs = load_model(result.json["model"]).provenance["runs"]
    assert [(run["session"], run["run"][:2], run["carried"]) for run in runs] == [
        (FIRST, "03", True), (FIRST, "04", True), (FIRST, "05", True), (SECOND, "02", False),
    ]  # fmt: skip
    assert [trial["sample"] for trial in runs[-1]["trials"]] == [cue.sample for cue in cued_run(5).markers]
    assert counts(cli("train", "--json", "--set", "carried_trials=12", *QUICK))["left"] == (10, 12, 0)
    assert counts(cli("train", "--json", "--carry-over", "2026-02-20", *QUICK))["left"] == (10, 10, 0)
    assert counts(cli("train", "--json", "--carry-over", "none", *QUICK))["left"] == (10, 0, 0)


def test_carry_over_passes_over_a_day_of_another_paradigm(cli):
    add("2026-02-20", cued_run(1))
    add(
        FIRST,
        replace(
            cued_run(2),
            about=About("switch-calibration", protocol={"calibrates": True, "pipeline": "switch"}),
        ),
    )
    add(SECOND, cued_run(3))
    assert [run["session"] for run in cli("train", "--json", *QUICK).json["runs"]] == ["2026-02-20", SECOND]


def test_it_prints_what_it_used_and_how_well_it_did(cli):
    add(FIRST, cued_run(1))
    add(SECOND, cued_run(2))
    result = cli("train", "--pipeline", "mirage91", *QUICK)
    for words in (
        "Carried over, from 2026-03-01",
        "rejected",
        "mean probability",
        "guessing reaches",
        "model-01.h5",
    ):
        assert words in result.out
    assert "No rest run in 2026-03-02" in result.err


def test_another_montage_yesterday_costs_none_of_todays_channels(cli):
    add(FIRST, cued_run(1, names=NAMES[:2:-1]))
    add(SECOND, cued_run(2, names=NAMES[:-1]))
    result = cli("train", "--json", *QUICK)
    assert result.json["channels"] == list(NAMES[:-1])
    assert "AFz, F3, F4 were missing in 2026-03-01" in result.err and "P4 is missing" in result.err
    assert list(result.json["channels_aside"]) == ["P4"]
    assert result.json["cv_accuracy"] > 0.85


def test_a_class_that_yesterday_lacks_goes_without(cli):
    add(FIRST, cued_run(1, CLASSES[:2] * 10))
    add(SECOND, cued_run(2))
    result = cli("train", "--json", *QUICK)
    assert counts(result)["rest"] == (10, 0, 0)
    assert "no trials of rest" in result.err


@pytest.mark.parametrize("name", ["2", "02-calibration", f"sessions/anna/{SECOND}/02-calibration.h5"])
def test_a_spoiled_run_can_be_left_out(cli, name):
    _, spoiled = add(SECOND, cued_run(1), cued_run(2))
    spoiled.write_bytes(spoiled.read_bytes()[:5000])
    assert "--exclude" in cli("train", status=2).err
    assert counts(cli("train", "--json", "--exclude", name, *QUICK))["left"] == (10, 0, 0)


def test_an_import_can_be_left_out_by_the_name_of_its_file(cli):
    add(SECOND, cued_run(1), replace(cued_run(2), about=About("calibration", source="file:b.xdf")))
    assert "from b.xdf" in cli("list").out
    assert counts(cli("train", "--json", "--exclude", "b.xdf", *QUICK))["left"] == (10, 0, 0)


def test_feedback_runs_and_races_count_only_when_included(cli):
    race = cued_run(3, kind="game")
    crowded = (*race.events, Marker(race.markers[0].sample + 100, "other", cue=True))
    add(SECOND, cued_run(1), cued_run(2, kind="feedback"), replace(race, events=crowded))
    assert counts(cli("train", "--json", *QUICK))["left"] == (10, 0, 0)
    assert counts(cli("train", "--json", "--include", "feedback", *QUICK))["left"] == (20, 0, 0)
    both = counts(
        cli("train", "--json", "--include", "feedback,races", "--classes", ",".join(CLASSES), *QUICK)
    )
    assert both[race.markers[0].label] == (29, 0, 1)


def test_screening_runs_count_only_where_there_are_no_others(cli):
    add(SECOND, replace(cued_run(1), about=About("screening", protocol={"calibrates": True})))
    assert counts(cli("train", "--json", *QUICK))["left"] == (10, 0, 0)
    add(SECOND, cued_run(2, CLASSES * 6))
    assert counts(cli("train", "--json", *QUICK))["left"] == (6, 0, 0)


def test_five_trials_a_class_are_enough_even_with_an_outlier(cli):
    run = cued_run(1, CLASSES * 5)
    add(SECOND, altered(run, lambda samples: samples[run.markers[0].sample + 200 :][:50].__imul__(40)))
    assert counts(cli("train", "--json", "--pipeline", "mirage91")) == dict.fromkeys(CLASSES, (5, 0, 0))


def test_a_copied_run_and_a_repeated_cue_count_once(cli):
    run = cued_run(1)
    add(FIRST, run)
    add(
        SECOND,
        run,
        replace(run, events=run.events + tuple(replace(c, sample=c.sample + 2) for c in run.markers)),
    )
    result = cli("train", "--json", *QUICK)
    assert counts(result)["left"] == (10, 0, 0)
    assert "holds the same samples" in result.err


def test_the_pilots_chosen_classes_are_the_default(cli):
    add(SECOND, cued_run(1))
    Workspace().choose_classes("anna", ["right", "rest"])
    assert cli("train", "--json", *QUICK).json["classes"] == ["right", "rest"]


@pytest.mark.parametrize(
    ("runs", "options", "cause"),
    [
        ([cued_run(1)], ["--classes", "left,feet"], "No trials of 'feet'"),
        ([cued_run(1)], ["--classes", "left"], "2 to 16 classes"),
        ([cued_run(1, CLASSES * 4)], [], "Too few trials of left: 4"),
        ([cued_run(1)], ["--carry-over", "last"], "no earlier session"),
        ([cued_run(1)], ["--exclude", "7"], "No run '7'"),
        ([cued_run(1)], ["--include", "races"], "no such run"),
        ([cued_run(1)], ["--pilot", "../anna"], "no slash"),
        ([cued_run(1)], ["--session", "monday"], "starts with its date"),
        ([cued_run(1)], ["--pipeline", "mirage19"], "mirage91"),
        ([cued_run(1)], ["--pipeline", "screening"], "both ways"),
        ([cued_run(1)], ["--pipeline", "basket"], "two classes"),
        ([cued_run(1)], ["--set", "bands_hz=[[8,70]]"], "needs a rate over 140"),
        ([cued_run(1), cued_run(2, rate=256)], [], "128 Hz"),
        ([cued_run(1)], ["--set", "silent=rets"], "no class 'rets'"),
        (
            [replace(cued_run(1), events=tuple(Marker(190 * i, CLASSES[i % 3], True) for i in range(60)))],
            [],
            "too short",
        ),
        ([rest_run()], [], "No calibration run"),
        ([replace(cued_run(1), events=(Marker(5, "T1"),))], [], "--label"),
        ([altered(cued_run(1), lambda samples: samples.fill(0))], [], "No EEG channel is usable"),
    ],
)
def test_bad_input_gets_its_cause_and_changes_nothing(cli, runs, options, cause):
    add(SECOND, *runs)
    before = files()
    assert cause in cli("train", *options, status=2).err
    assert files() == before
