"""White noise and shuffled labels, through every command and report that gives an accuracy or a verdict."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom, binomtest

from sessionkit import Workspace
from sessionkit.entries import Action
from sessionkit.storage.runs import write_run
from sessionkit.trials.chance import Accuracy, chance_level
from tests.building import cued_run, rest_run

PAIR = ("left", "rest")
QUICK = ("--set", "repeats=1")


def meaningless(seed, labels=PAIR * 10):
    """For an even seed white noise, and for an odd one a good pilot whose labels are shuffled."""
    run, random = cued_run(seed, labels), np.random.default_rng([seed, 1])
    if seed % 2 == 0:
        return replace(run, samples=random.normal(0, 10, run.samples.shape).astype(np.float32))
    shuffled = random.permutation(labels).tolist()
    return replace(
        run, events=tuple(replace(m, label=label) for m, label in zip(run.markers, shuffled, strict=True))
    )


def day(name, runs, pilot="anna"):
    session = Workspace("sessions").session(pilot, name, create=True)
    return [session.add(run) for run in runs]


def verdicts(cli, seed):
    """For each command, whether it found better than chance. Yesterday was a good day."""
    pilot = ("--pilot", f"p{seed}", "--json")
    day("2026-03-01", [cued_run(1000 + seed, PAIR * 10)], pilot[1])
    day("2026-03-02", [meaningless(seed), meaningless(seed + 100)], pilot[1])
    found = {}
    for pipeline, changes in {
        "basket": ("--set", "derivation=laplacian"),
        "switch": ("--set", "sites=C4"),
        "mirage91": (),
        "adaptive": (),
    }.items():
        model = cli("train", "--pipeline", pipeline, *QUICK, *changes, *pilot).json
        found[f"train {pipeline}"] = model["cv_accuracy"] > model["chance_level"]
    found["info"] = "no better than guessing" not in cli("info", model["model"]).out
    found["compare"] = cli("compare", "--pipeline", "mirage91", *pilot).json["proposed"] is not None
    found["prescreening"] = cli("report", "prescreening", *QUICK, "--set", "shuffles=19", *pilot).json["go"]
    found["screening"] = cli("report", "screening", *QUICK, *pilot).json["above_chance"]
    found["feedback"] = ": above chance" in cli("report", "feedback", *QUICK, *pilot[:2]).out
    found["switch"] = "switch works" in cli("report", "switch", *pilot[:2]).out
    write_run(Path(f"{seed}.h5"), meaningless(seed + 200))
    replayed = cli("replay", f"{seed}.h5", "--model", model["model"], "--verify-only", "--json").json
    found["replay"] = replayed["accuracy"] > chance_level(20, 2)
    return found


@pytest.mark.long
def test_at_most_about_one_in_twenty_comes_out_above_chance(cli, monkeypatch):
    # Drawing the figures would be most of the time, and decides no verdict.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, file, **options: file.write("<svg/>"))
    rounds = [verdicts(cli, seed) for seed in range(6)]
    above = {name: sum(found[name] for found in rounds) for name in rounds[0]}
    assert sum(above.values()) <= math.ceil(len(rounds) * len(above) / 20), above
    assert binom.sf(max(above.values()) - 1, len(rounds), 0.05) > 0.05 / len(above), above


def test_a_good_yesterday_does_not_hide_a_bad_today(cli):
    day("2026-03-01", [cued_run(seed, PAIR * 10) for seed in (1, 2, 3)])
    day("2026-03-02", [meaningless(4)])
    result = cli("train", *QUICK, "--json").json
    assert [counts["carried"] >= 28 for counts in result["trials"].values()] == [True, True]
    assert result["cv_accuracy"] < result["chance_level"] == pytest.approx(14 / 20)
    assert "of 20 trials" in cli("info", result["model"]).out


@pytest.mark.parametrize("today", ["rest", "spoiled"])
def test_without_new_trials_the_figure_is_said_to_be_yesterdays(cli, today):
    run = cued_run(2, PAIR)
    spoiled = replace(run, events=(*run.events, *(Action("bad-trial", sample=m.sample) for m in run.markers)))
    day("2026-03-01", [cued_run(1, PAIR * 10)])
    day("2026-03-02", [rest_run() if today == "rest" else spoiled])
    assert "no new trials, so that figure is of 2026-03-01" in cli("train", *QUICK).out


def test_a_class_with_one_new_trial_is_too_few_to_tell(cli):
    day("2026-03-01", [cued_run(1, PAIR * 10)])
    day("2026-03-02", [cued_run(2, ("left", "rest", "rest"))])
    assert "too few trials to tell" in cli("train", *QUICK).out


def test_a_switch_gives_its_nested_accuracy_everywhere(cli):
    day("2026-03-02", [meaningless(2)])
    model = cli("train", "--pipeline", "switch", *QUICK, "--json").json
    report = cli("report", "switch", "--json").json
    assert (
        model["cv_accuracy"]
        == cli("info", model["model"], "--json").json["cv_accuracy"]
        == report["nested_accuracy"]
    )
    assert report["best_accuracy"] > report["chance_level"] > report["nested_accuracy"]


def test_one_trial_of_feedback_is_too_few_to_tell(cli):
    day("2026-03-02", [cued_run(1, PAIR * 10), cued_run(2, ("left",), kind="feedback")])
    assert (
        "of 1 trial (95% interval 21% to 100%) were right: too few trials to tell"
        in cli("report", "feedback", *QUICK).out
    )


@pytest.mark.parametrize("classes", [2, 3, 4, 7])
def test_guessing_passes_the_chance_level_at_most_once_in_twenty_for_every_count(classes):
    for trials in range(1, 200):
        needed = math.floor(chance_level(trials, classes) * trials + 1e-9) + 1
        assert binom.sf(needed - 1, trials, 1 / classes) <= 0.05


def test_the_interval_is_wilsons():
    assert Accuracy(17 / 20, [10, 10]).interval == pytest.approx(
        tuple(binomtest(17, 20).proportion_ci(method="wilson"))
    )
