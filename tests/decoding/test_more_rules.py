"""Accumulation, pairs and cycles, at 16 decisions a second."""

from dataclasses import replace

import numpy as np
import pytest

from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.decisions import Block, decision_dtype
from sessionkit.decoding.feeding import decode
from sessionkit.decoding.rules import DecisionRule
from sessionkit.errors import SessionkitError
from tests.building import CLASSES, cued_run, small_model, with_classes

LEFT, RIGHT, REST = (0.9, 0.05, 0.05), (0.05, 0.9, 0.05), (0.05, 0.05, 0.9)


def decided(probabilities, blocked=None, classes=CLASSES, **changes):
    model = adjusted(with_classes(classes), {"threshold": 0.7, **changes})
    decisions = np.zeros(len(probabilities), decision_dtype(len(classes)))
    decisions["probabilities"] = decisions["smoothed"] = probabilities
    for row, reason in (blocked or {}).items():
        decisions["blocked"][row] = reason
    DecisionRule(model).run(decisions)
    sent = np.flatnonzero(decisions["command"] >= 0)
    return {int(row): model.commands[decisions["command"][row]] for row in sent}, decisions["smoothed"]


def test_accumulation_is_the_published_formula():
    first = np.random.default_rng(0).beta(0.5, 0.5, 4000)
    evidence, expected, levels = 0.5, {}, []
    for row, p in enumerate(first):
        if max(p, 1 - p) > 0.6:
            evidence = 0.96 * evidence + 0.04 * p
        levels.append(evidence)
        if max(evidence, 1 - evidence) > 0.6:
            expected[row], evidence = "left" if evidence > 0.5 else "right", 0.5
    changes = {"rule": "accumulation", "threshold": 0.6, "refractory_s": 0}
    sent, smoothed = decided(np.column_stack([first, 1 - first]), classes=("left", "right"), **changes)
    assert sent == expected and len(set(sent.values())) == 2
    np.testing.assert_allclose(smoothed[:, 0], levels, atol=1e-12)


def test_evidence_starts_again_after_the_refractory_time():
    # 0.9 − (0.9 − 1/3) × 0.96ⁿ first passes 0.7 at n = 26.
    assert decided([LEFT] * 70, rule="accumulation")[0] == {25: "left", 25 + 15 + 26: "left"}


@pytest.mark.parametrize(("top", "sends"), [(0.46, False), (0.48, True)])
def test_with_three_classes_the_level_of_rejection_is_as_far_from_chance(top, sends):
    unsure = [(top, (1 - top) / 2, (1 - top) / 2)] * 200
    assert bool(decided(unsure, rule="accumulation", threshold=0.4)[0]) == sends


@pytest.mark.parametrize(("reason", "at"), [(Block.BLINK, 26), (Block.PAUSED, 36), (Block.WINDOW, 36)])
def test_evidence_outlasts_a_blink_but_not_a_pause_or_a_gap(reason, at):
    assert decided([LEFT] * 40, {10: reason}, rule="accumulation")[0] == {at: "left"}


def test_evidence_for_rest_sends_nothing_and_does_not_pile_up():
    sent, smoothed = decided([REST] * 200, rule="accumulation")
    assert not sent and smoothed[:, 2].max() < 0.72


@pytest.mark.parametrize(("between", "second"), [(44, "both"), (45, "right")])
def test_two_different_commands_within_three_seconds_make_the_third(between, second):
    sent, _ = decided([LEFT] * 4 + [REST] * between + [RIGHT] * 4, **{"decision.pair": "both"})
    assert sent == {3: "left", 7 + between: second}


def test_the_same_command_twice_is_no_pair_and_a_pair_begins_no_other():
    sent, _ = decided([LEFT] * 32 + [RIGHT] * 16 + [LEFT] * 16, **{"decision.pair": "both"})
    assert list(sent.values()) == ["left", "left", "both", "left"]


def test_a_pause_parts_a_pair():
    sent, _ = decided([LEFT] * 16 + [RIGHT] * 16, {10: Block.PAUSED}, **{"decision.pair": "both"})
    assert list(sent.values()) == ["left", "right"]


def test_one_class_goes_round_the_cycle():
    sent, _ = decided([LEFT] * 64, **{"decision.cycle": "a,b,c", "silent": "right,rest"})
    assert list(sent.values()) == ["a", "b", "c", "a"]


def test_a_brain_switch_goes_round_the_cycle():
    model = adjusted(small_model("switch"), {"decision.cycle": "a,b"})
    commands = decode(cued_run(4, model.classes), model).decisions["command"]
    assert [model.commands[index] for index in commands[commands >= 0][:3]] == ["a", "b", "a"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"decision.pair": "left"}, "name of its own"),
        ({"decision.pair": "both", "silent": "right,rest"}, "needs two classes"),
        ({"decision.pair": "both", "decision.pair_s": 1}, "refractory_s is 1 s"),
        ({"decision.cycle": "a,b"}, r"has 2 \(left, right\)"),
        ({"decision.cycle": "a,a", "silent": "right,rest"}, "name of its own"),
        ({"rule": "switch"}, "built into a trained model"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, message):
    with pytest.raises(SessionkitError, match=message):
        adjusted(small_model("mirage91"), changes)


def test_a_rules_own_setting_chooses_it_with_the_thresholds_proposed_for_it(caplog):
    model = small_model("mirage91")
    proposed = model.provenance["proposed_thresholds"]
    there = adjusted(model, {"decision.accumulation_s": 2})
    back = adjusted(there, {"dwell_s": 0.5, "threshold.left": 0.5})
    assert (there.pipeline.decision.rule, back.pipeline.decision.rule) == ("accumulation", "race")
    assert there.thresholds == proposed["accumulation"] != model.thresholds
    assert back.thresholds == model.thresholds | {"left": 0.5}
    assert "used in place of race" in caplog.text and "tune" not in caplog.text


def test_a_setting_of_the_other_rule_and_thresholds_made_for_it_are_mentioned(caplog):
    adjusted(replace(small_model("mirage91"), provenance={}), {"rule": "accumulation", "dwell_s": 0.5})
    assert "tune --rule accumulation" in caplog.text and "dwell_s belongs to the rule race" in caplog.text


@pytest.mark.parametrize("block", [1, 37])
def test_the_size_of_the_blocks_changes_no_bit(block):
    changes = {"rule": "accumulation", "threshold": 0.6, "decision.pair": "both", "steering.enabled": True}
    model, run = adjusted(small_model("mirage91"), changes | {"decision.pair_s": 8}), cued_run(4, CLASSES * 2)
    whole = decode(run, model).decisions
    assert decode(run, model, block=block).decisions.tobytes() == whole.tobytes()
    assert set(whole["command"]) == {-1, 0, 1, 3} and whole["button"].any() and whole["axes"].any()
