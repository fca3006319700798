import numpy as np

from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.decisions import decision_dtype
from sessionkit.decoding.rules import DecisionRule
from tests.building import small_model


def commands(smoothed, blocked=(), **changes):
    """{decision: class index}, at 16 decisions a second, for the classes left, right and rest."""
    decisions = np.zeros(len(smoothed), decision_dtype(3))
    decisions["smoothed"] = smoothed
    decisions["blocked"][list(blocked)] = 1
    DecisionRule(adjusted(small_model("mirage91"), {"threshold": 0.4, **changes})).run(decisions)
    return {int(row): int(decisions["command"][row]) for row in np.flatnonzero(decisions["command"] >= 0)}


def test_a_class_sends_after_its_dwell_and_again_each_second():
    assert commands([(0.9, 0.1, 0)] * 40) == {3: 0, 19: 0, 35: 0}


def test_a_class_that_dips_starts_its_dwell_again():
    assert commands(([(0.9, 0.1, 0)] * 3 + [(0.3, 0.3, 0.3)]) * 5) == {}


def test_of_several_the_one_furthest_over_its_own_threshold_wins():
    assert commands([(0.55, 0.45, 0)] * 5, **{"threshold.right": 0.2}) == {3: 1}


def test_the_silent_class_sends_nothing():
    assert commands([(0, 0, 1)] * 40) == {}


def test_nothing_leaves_while_blocked():
    assert commands([(0.9, 0.1, 0)] * 20, blocked=range(2, 10)) == {13: 0}


def test_the_switch_clicks_on_rising_edges_outside_its_refractory_time():
    decisions = np.zeros(80, decision_dtype(2))
    decisions["control"][[5, 6, 7, 12, 13, *range(40, 80)]] = 2.0
    DecisionRule(adjusted(small_model("switch"), {"threshold.right": 1.0, "refractory_s": 1.0})).run(
        decisions
    )
    assert np.flatnonzero(decisions["command"] == 0).tolist() == [5, 40]
