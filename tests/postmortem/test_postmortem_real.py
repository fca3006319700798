"""A small part of benchmarks/postmortem.py, and the real overnight shift."""

import numpy as np
import pytest

from benchmarks.injected_faults import KINDS, with_fault
from benchmarks.postmortem import findings, models
from benchmarks.recordings import run, splits
from sessionkit.training.dataset import SessionData


@pytest.mark.long
def test_faults_added_to_a_real_run_are_found_and_the_untouched_run_raises_no_alarm(data):
    seen = {str(number): run(f"eegmmidb/S007R{number:02d}.edf") for number in (4, 12)}
    pair, recording = models([SessionData("day", seen)], ("left", "right")), run("eegmmidb/S007R08.edf")
    assert [findings(recording, model) for model in pair] == [[], []]
    random, missed = np.random.default_rng(0), []
    for index, what in enumerate(KINDS):
        spoiled, fault = with_fault(recording, what, pair[0].channels, random)
        missed += [fault] * (not fault.found_in(findings(spoiled, pair[index % 2])))
    assert missed == []


def test_the_real_overnight_shift_is_found_from_the_first_sample(data):
    (split,) = splits("bci4als overnight")
    published, _ = models(split.days, split.classes)
    first = findings(split.tests[0], published)[0]
    assert (first.kind, first.onset_s) == ("shift", 0)
    assert first.toward in split.classes and "Re-centring would have" in first.text
