"""The live check, training and the post-mortem call a bad channel by the same word."""

import numpy as np
import pytest

from sessionkit.postmortem.signals import examine
from sessionkit.quality import bad_channels, check_channels
from tests.building import RATE, altered, cued_run

SPOILERS = {
    "flat": lambda channel: 0 * channel,
    "weak": lambda channel: channel / 40,
    "noisy": lambda channel: channel + np.random.default_rng(0).normal(0, 150, len(channel)),
}


@pytest.mark.parametrize("word", SPOILERS)
def test_a_bad_channel_has_one_name_everywhere(word):
    def spoil(samples):
        samples *= 2
        samples[:, 6] = SPOILERS[word](samples[:, 6])

    run = altered(cued_run(3), spoil)
    live = check_channels(run.samples[: 3 * RATE], run.layout)
    assert {index: check.quality for index, check in enumerate(live) if check.quality != "ok"} == {6: word}
    assert bad_channels(run) == {6: word}
    assert [(fault.what, fault.channels) for fault in examine(run, None).faults] == [(word, (6,))]
