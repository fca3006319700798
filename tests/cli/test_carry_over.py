from dataclasses import replace

import numpy as np
import pytest

from sessionkit import Workspace, load_model
from sessionkit.channels import describe
from sessionkit.decoding.feeding import decode
from tests.building import CLASSES, NAMES, RATE, accuracy, altered, cued_run, rest_run

FIRST, SECOND, THIRD = "2026-03-01", "2026-03-02", "2026-03-03"
QUICK = ("--json", "--set", "repeats=1", "--set", "max_share=0")
MOTOR = [NAMES.index(name) for name in ("C3", "Cz", "C4")]


def add(day, *runs, pilot="anna"):
    return [Workspace().session(pilot, day, create=True).add(run) for run in runs]


def misfits(result):
    return " ".join(each["text"] for each in result.json["warnings"] if each["kind"] == "carry-over")


def sessions(result):
    return list(dict.fromkeys(run["session"] for run in result.json["runs"]))


def later_accuracy(result):
    model, run = load_model(result.json["model"]), cued_run(77)
    return accuracy(run, model, decode(run, model).decisions)


def swapped(run):
    other = {"left": "right", "right": "left"}
    return replace(run, events=tuple(replace(m, label=other.get(m.label, m.label)) for m in run.markers))


def dead(run, columns=MOTOR):
    return altered(run, lambda samples: samples.__setitem__((slice(None), columns), 0))


def test_a_day_that_fits_counts_in_full_and_gets_no_warning(cli):
    add(FIRST, cued_run(1), cued_run(2))
    add(SECOND, cued_run(3))
    result = cli("train", *QUICK)
    assert result.json["carried_weight"] > 0.8 and not misfits(result)
    assert cli("train", "--carry-over", "none", *QUICK).json["carried_weight"] is None


def test_swapped_labels_are_named_and_do_no_harm(cli):
    add(FIRST, *(swapped(cued_run(seed)) for seed in (1, 2, 3)))
    add(SECOND, cued_run(4))
    result, published = cli("train", *QUICK), cli("train", "--pipeline", "mirage91", *QUICK)
    assert result.json["carried_weight"] < 0.05 and result.json["trials"]["left"]["carried"] == 30
    assert later_accuracy(result) > 0.9 > 0.7 > later_accuracy(published)
    assert published.json["carried_weight"] == 1 and "--carry-over none" in misfits(published)
    for each in (result, published):
        assert "left and right are likely swapped" in misfits(each) and misfits(each) in each.err


def neighbourly(run):
    """On a scalp, neighbours correlate more than others."""
    places = np.random.default_rng(5).random((len(NAMES), 2))
    mixing = np.exp(-np.square(places[:, None] - places).sum(axis=2) / 0.15) + 0.3 * np.eye(len(NAMES))
    return replace(run, samples=(run.samples @ mixing).astype(np.float32))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x[:, [5, 1, 2, 3, 4, 0, 6, 7, 8]], "its C4 looks like today's AFz"),
        (lambda x: np.roll(x, 1, axis=1), "another order: 9 channels"),
        (lambda x: x - x.mean(axis=1, keepdims=True), "another reference"),
        (lambda x: 3 * x, None),
    ],
)
def test_another_order_or_reference_is_told_from_the_signals(cli, change, words):
    before = neighbourly(cued_run(1))
    add(FIRST, replace(before, samples=change(before.samples)))
    add(SECOND, neighbourly(cued_run(2)))
    said = misfits(cli("train", *QUICK))
    assert words in said if words else not said


@pytest.mark.parametrize("pipeline", ["filterbank", "adaptive", "mirage91"])
def test_channels_that_were_dead_yesterday_are_kept(cli, pipeline):
    add(FIRST, dead(rest_run()), dead(cued_run(1)))
    add(SECOND, cued_run(2), cued_run(3))
    result = cli("train", "--pipeline", pipeline, *QUICK)
    assert result.json["channels"] == list(NAMES) and result.json["trials"]["left"]["carried"] == 10
    assert "C3, Cz, C4 were flat in 2026-03-01/02-calibration" in misfits(result)
    assert later_accuracy(result) > 0.85


@pytest.mark.parametrize("bad", range(3))
def test_one_bad_run_of_a_day_costs_no_channel(cli, bad):
    paths = add(FIRST, *(dead(cued_run(n), MOTOR[:1]) if n == bad else cued_run(n) for n in range(3)))
    sealed = [path.read_bytes() for path in paths]
    result = cli("train", *QUICK)
    assert result.json["channels"] == list(NAMES) and later_accuracy(result) > 0.9
    assert f"C3 was flat in {FIRST}/0{bad + 1}-calibration" in result.err and not misfits(result)
    assert [path.read_bytes() for path in paths] == sealed


def test_runs_that_each_lack_another_channel_fill_each_other(cli):
    add(FIRST, dead(cued_run(1), MOTOR[:1]), dead(cued_run(2), MOTOR[1:2]))
    assert cli("train", *QUICK).json["channels"] == list(NAMES)
    assert "Cz" not in cli("train", "--pipeline", "mirage91", *QUICK).json["channels"]


def test_a_laplacian_goes_without_the_runs_that_lack_its_channel(cli):
    add(FIRST, dead(cued_run(1), MOTOR[:1]))
    add(SECOND, cued_run(2))
    result = cli("train", "--set", "derivation=laplacian", "--set", "sites=C3,C4", *QUICK)
    assert result.json["trials"]["left"] == {"new": 10, "carried": 0, "rejected": 10}
    assert "left out" in misfits(result)


def test_a_day_without_a_channel_in_common_is_not_carried(cli):
    add(FIRST, replace(cued_run(1), layout=describe(RATE, [None] * len(NAMES))))
    add(SECOND, cued_run(2))
    result = cli("train", *QUICK)
    assert sessions(result) == [SECOND] and "other channel names" in misfits(result)


def test_it_says_which_days_were_passed_over_and_can_carry_feedback(cli):
    add("2026-02-20", cued_run(1))
    add(FIRST, cued_run(2, kind="feedback"))
    add(SECOND, rest_run())
    add(THIRD, cued_run(3))
    result = cli("train", *QUICK)
    assert sessions(result) == ["2026-02-20", THIRD]
    assert [each["session"] for each in result.json["passed_over"]] == [SECOND, FIRST]
    assert f"{FIRST} is passed over" in result.err and "--include feedback" in result.err
    assert f"{SECOND} is passed over, as it has no run with cues" in cli("train", *QUICK[1:]).out
    assert sessions(cli("train", "--include", "feedback", *QUICK)) == [FIRST, THIRD]
    assert sessions(cli("train", "--include", "feedback", "--session", SECOND, *QUICK)) == [FIRST]


def test_every_earlier_session_gets_its_own_weight(cli):
    add(FIRST, cued_run(1))
    add(SECOND, swapped(cued_run(2)))
    add(THIRD, cued_run(3))
    result = cli("train", "--carry-over", "all", *QUICK)
    weights = load_model(result.json["model"]).provenance["carried_weights"]
    assert weights[FIRST] > 0.5 > 0.05 > weights[SECOND]
    assert SECOND in misfits(result) and FIRST not in misfits(result)


def test_other_pilots_help_only_when_asked(cli):
    add(FIRST, cued_run(1), pilot="ben")
    add(FIRST, cued_run(2, ("left", "right") * 10), pilot="cleo")
    add(SECOND, cued_run(3))
    own = ("train", "--pilot", "anna", *QUICK)
    assert sessions(cli(*own)) == [SECOND]
    result = cli(*own, "--others", "all")
    assert sessions(result) == [f"ben/{FIRST}", SECOND] and "cleo is passed over" in result.err
    assert sum(load_model(result.json["model"]).provenance["scored_trials"].values()) == 30
    for wrong, words in ((("nobody",), "no pilot 'nobody'"), (("ben", "--pipeline", "mirage91"), "weighs")):
        refused = cli(*own, "--others", *wrong, status=2)
        assert words in refused.err


@pytest.mark.usefixtures("rough_figures")
@pytest.mark.long
def test_compare_tries_the_further_choices(cli):
    few = CLASSES * 5
    add(FIRST, cued_run(1, few), pilot="ben")
    for seed, day in enumerate((FIRST, SECOND), 2):
        add(day, cued_run(seed, few))
    add(THIRD, cued_run(5, few), cued_run(6, few))
    rows = cli("compare", "--pilot", "anna", "--pipeline", "filterbank", "--others", "ben", "--json").json[
        "extra_rows"
    ]
    best = {row["extra"]: row["accuracy"] for row in rows if row["new_trials"] == 5 and row["carry_over"]}
    assert set(best) == {"all sessions", "other pilots", "learning"} and min(best.values()) > 0.8


def test_one_small_class_does_not_stop_the_check(cli):
    add(FIRST, *(swapped(cued_run(seed)) for seed in (1, 2, 3)))
    add(SECOND, cued_run(4, ("left", "right") * 10 + ("rest",) * 2))
    result = cli("train", *QUICK)
    assert "likely swapped" in misfits(result) and later_accuracy(result) > 0.85
    add(THIRD, cued_run(5, CLASSES * 2))
    assert "too few trials to check" in cli("train", "--carry-over", FIRST, *QUICK).err


def test_a_false_start_does_not_hide_the_day_before_it(cli):
    add(FIRST, cued_run(1))
    add(SECOND, cued_run(2, CLASSES[:2]))
    add(THIRD, cued_run(3))
    result = cli("train", *QUICK)
    assert sessions(result) == [FIRST, THIRD] and "too few trials of today's classes" in result.err


def test_a_day_that_stands_alone_is_checked_against_todays_rest_run(cli):
    before = neighbourly(cued_run(1))
    add(FIRST, replace(before, samples=np.roll(before.samples, 1, axis=1)))
    add(SECOND, neighbourly(rest_run()))
    assert "another order" in misfits(cli("train", *QUICK))


def test_a_run_of_today_with_most_channels_dead_is_left_out(cli):
    add(FIRST, dead(cued_run(1), [0, 1, 2, 3]), cued_run(2))
    result = cli("train", *QUICK)
    assert result.json["channels"] == list(NAMES) and result.json["trials"]["left"]["rejected"] == 10


@pytest.mark.usefixtures("rough_figures")
@pytest.mark.long
def test_saved_choices_apply_only_where_they_fit(cli):
    add(FIRST, cued_run(1), pilot="ben")
    add(FIRST, cued_run(2, kind="feedback"))
    add(SECOND, cued_run(3), cued_run(4, kind="feedback"))
    cli("config", "others=all", "include=feedback")
    own = ("--pilot", "anna", *QUICK)
    assert sessions(cli("train", *own)) == [f"ben/{FIRST}", FIRST, SECOND]
    assert sessions(cli("train", "--pipeline", "mirage91", *own)) == [FIRST, SECOND]
    assert sessions(cli("train", "--others", "none", "--include", "none", *own)) == [SECOND]
    assert any(row["carry_over"] for row in cli("compare", "--pipeline", "mirage91", *own).json["rows"])


def test_classes_that_are_plain_markers_are_carried_too(cli):
    for seed, day in enumerate((FIRST, SECOND)):
        run = cued_run(seed)
        add(day, replace(run, events=tuple(replace(marker, cue=False) for marker in run.markers)))
    assert sessions(cli("train", "--classes", "left,right", *QUICK)) == [FIRST, SECOND]
