import numpy as np
import pytest

from benchmarks.guard import measure
from sessionkit.decoding.decisions import GUARD, Block
from sessionkit.decoding.feeding import decode
from sessionkit.protocols.files import load_pipeline
from tests.building import RATE, altered, cued_run, small_model


def blocked(change, first_s, last_s, bits=GUARD):
    decisions = decode(altered(cued_run(4), change), small_model("mirage91")).decisions
    rows = (decisions["sample"] > first_s * RATE) & (decisions["sample"] <= last_s * RATE)
    return (decisions["blocked"][rows] & bits > 0).mean()


def blink(samples):
    samples[60 * RATE : 60 * RATE + 40, 0] += 150 * np.hanning(40)


def test_a_blink_blocks_until_it_has_left_the_feature_window():
    assert blocked(blink, 60.2, 61.3, Block.BLINK) == 1
    assert blocked(blink, 62.25, 63.25) == 0


def test_a_muscle_burst_blocks_as_a_deviation():
    def burst(samples):
        samples[60 * RATE : 60 * RATE + 32, 8] += 60 * np.random.default_rng(0).standard_normal(32)

    assert blocked(burst, 60.2, 61.25, Block.DEVIATION) == 1
    assert blocked(burst, 62, 63, Block.DEVIATION) == 0


@pytest.mark.parametrize(("columns", "factor"), [(slice(None), 10), (7, 100), (0, 8), (7, 0), (7, np.nan)])
def test_a_lasting_change_does_not_block_the_rest_of_the_race(columns, factor):
    def change(samples):
        samples[60 * RATE :, columns] *= factor

    assert blocked(change, 61, 65) == 1
    assert blocked(change, 78, 180) < 0.15


def test_it_is_as_sharp_as_before_soon_after_a_noisy_spell():
    def spell_then_blink(samples):
        samples[10 * RATE : 25 * RATE, 0] *= 20
        blink(samples)

    assert blocked(spell_then_blink, 60.3, 61.3) == 1


def test_a_dead_amplifier_blocks_for_as_long_as_it_is_dead():
    assert blocked(lambda samples: samples[60 * RATE :].fill(0), 61, 180) == 1


@pytest.mark.parametrize("person", ["S001", "S003", "S015"])
def test_on_real_runs_it_catches_artifacts_and_spares_the_rest(data, person):
    shares = {key: np.mean(values) for key, values in measure(person, load_pipeline("mirage91")).items()}
    assert shares["blinks"] >= 0.9
    assert shares["bursts"] >= 0.9
    assert shares["remaining"] < 0.15


@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_a_long_dropout_does_not_make_the_signal_look_like_an_artifact_afterwards(value):
    assert blocked(lambda samples: samples[40 * RATE : 60 * RATE].fill(value), 63, 72) < 0.2
