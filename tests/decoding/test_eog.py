from dataclasses import replace

import numpy as np

from sessionkit.channels import describe
from sessionkit.decoding.decisions import Block
from sessionkit.decoding.feeding import decode
from tests.building import CLASSES, NAMES, RATE, cued_run, small_model

RUN = cued_run(4, CLASSES * 3)


def with_eog(values):
    return replace(
        RUN, samples=np.column_stack([values, RUN.samples]), layout=describe(RATE, ("VEOG", *NAMES))
    )


def blinks_s(run, pipeline="filterbank", block=None):
    decisions = decode(run, small_model(pipeline), block=block).decisions
    return set((decisions["sample"][decisions["blocked"] & Block.BLINK > 0] / RATE).tolist())


def test_a_blink_in_an_eog_channel_blocks_until_it_has_left_the_window():
    eog = 5000 + np.random.default_rng(0).normal(0, 10, RUN.length)
    eog[20 * RATE : 20 * RATE + 40] += 250 * np.hanning(40)
    added = blinks_s(with_eog(eog)) - blinks_s(RUN)
    assert 20 < min(added) < 20.3 and 21.2 < max(added) < 22
    assert blinks_s(with_eog(eog), block=5) == blinks_s(with_eog(eog))
    assert blinks_s(with_eog(eog), "adaptive") == blinks_s(RUN, "adaptive")


def test_a_loose_or_dead_eog_electrode_does_not_cost_the_race():
    assert (
        7 < max(blinks_s(with_eog(np.random.default_rng(0).normal(0, 900, RUN.length))) - blinks_s(RUN)) < 10
    )
    noisy = with_eog(np.random.default_rng(0).normal(0, 150, RUN.length))
    assert len(blinks_s(noisy) - blinks_s(RUN)) / 16 < 0.1 * RUN.length / RATE
    assert blinks_s(with_eog(np.full(RUN.length, np.nan))) == blinks_s(RUN)
