from dataclasses import replace

import numpy as np
import pytest

from benchmarks.injected_faults import KINDS, with_fault
from sessionkit.entries import Gap
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.postmortem.changepoints import fit_rise, lasting
from sessionkit.postmortem.diagnosis import diagnose
from sessionkit.postmortem.findings import ABSORBED, heart_finding
from sessionkit.postmortem.heart.rate import find_heart_rate
from sessionkit.running.replaying import WhatIf, replay_file
from sessionkit.storage.models import load_model
from sessionkit.storage.runs import read_run
from tests import arena
from tests.building import replayed_in_memory


def findings(recording, pipeline=None):
    model = load_model(arena.model(pipeline)) if pipeline else None
    replayed = replayed_in_memory(recording, model)
    return diagnose(PARADIGMS, replayed).findings


@pytest.fixture(scope="module")
def sound():
    return read_run(arena.recorded("arena", "mirage91", "race.wait_s=120"))


def altered(recording, rows, columns, change):
    samples = recording.samples.copy()
    part = (slice(*(s and round(s * recording.rate) for s in rows)), columns)
    samples[part] = change(samples[part])
    return replace(recording, samples=samples)


def test_a_lost_race_is_put_down_to_the_shift_and_re_centring_would_have_helped():
    replayed = replay_file(arena.recorded("arena", "mirage91", *arena.AROUSAL), keep=True)
    diagnosis = diagnose(PARADIGMS, replayed, heart=find_heart_rate(replayed.recording))
    shift, heart = diagnosis.findings
    assert (shift.kind, shift.toward, shift.channels[0], heart.kind) == ("shift", "feet", "Cz", "heart-rate")
    assert arena.ONSET_S - 10 <= shift.onset_s <= arena.ONSET_S + 30
    assert "Re-centring would have" in shift.text and "still lay apart" in shift.text
    (recentred,) = diagnosis.what_ifs
    assert recentred.settings == ("recentre=true",)
    assert recentred.figures.accuracy > diagnosis.replay.figures.accuracy + 0.2


def test_a_shift_that_the_decoder_absorbed_is_reported_as_absorbed():
    shift = diagnose(
        PARADIGMS, replay_file(arena.recorded("arena", "adaptive", *arena.AROUSAL), keep=True)
    ).findings[0]
    assert (shift.kind, shift.toward, shift.rank) == ("shift", "feet", ABSORBED)
    assert "absorbed" in shift.text


@pytest.mark.parametrize("pipeline", ["mirage91", "adaptive", None])
def test_a_sound_run_has_no_finding(sound, pipeline):
    assert findings(sound, pipeline) == []


@pytest.mark.parametrize("what", KINDS)
@pytest.mark.parametrize(("pipeline", "from_start"), [("mirage91", False), ("adaptive", True), (None, False)])
def test_a_fault_is_named_first_and_its_symptoms_are_not_listed(sound, what, pipeline, from_start):
    spoiled, fault = with_fault(sound, what, sound.channels, np.random.default_rng(3), from_start)
    said = findings(spoiled, pipeline)
    assert len(said) == 1 and fault.found_in(said), (fault, said)


def test_a_fault_that_was_mended_is_one_finding_with_an_end(sound):
    (gain,) = findings(altered(sound, (0, 70), slice(None), lambda part: 3 * part), "mirage91")
    assert (gain.kind, gain.onset_s) == ("gain", 0)
    assert gain.end_s == pytest.approx(70, abs=3)


def test_a_channel_of_nans_is_bad_and_a_stretch_of_them_on_all_channels_is_a_gap(sound):
    (bad,) = findings(altered(sound, (50, None), 2, lambda _: np.nan), "adaptive")
    assert (bad.kind, bad.onset_s, bad.channels) == ("bad-channel", 50, (sound.channels[2],))
    for seconds in (2, 20):
        (gap,) = findings(altered(sound, (50, 50 + seconds), slice(None), lambda _: np.nan), "adaptive")
        assert (gap.kind, gap.onset_s) == ("gap", 50)


def test_lost_samples_are_counted(sound):
    (gap,) = findings(replace(sound, events=(*sound.events, Gap(1280, 384, arrived=1280))), "mirage91")
    assert (gap.kind, gap.onset_s) == ("gap", 10)
    assert "3.0 s in all" in gap.text


def test_a_pilot_whose_classes_merge_has_lost_separation_and_no_shift():
    (loss,) = findings(read_run(arena.recorded("game-calibration", "mirage91", "sim.skill=0")), "mirage91")
    assert (loss.kind, loss.onset_s) == ("lost-separation", 0)


def test_without_cues_lost_separation_shows_where_the_output_stops_swinging():
    able, unable = (
        read_run(arena.recorded("game-calibration", "mirage91", f"sim.skill={n}")) for n in (3, 0)
    )
    half = round(200 * able.rate)
    joined = replace(able, samples=np.vstack([able.samples[:half], unable.samples[half:]]), events=())
    (loss,) = findings(joined, "mirage91")
    assert loss.kind == "lost-separation" and loss.onset_s == pytest.approx(200, abs=20)


def test_a_run_from_the_training_set_is_known_again():
    replayed = replay_file(arena.calibration()[1], WhatIf(load_model(arena.model("mirage91"))), keep=True)
    assert [finding.kind for finding in diagnose(PARADIGMS, replayed).findings] == ["trained-on-this-run"]


@pytest.mark.parametrize("seconds", [0, 0.5, 3, 12, 22, 29])
def test_a_very_short_run_has_no_finding(sound, seconds):
    short = replace(sound, samples=sound.samples[: round(seconds * sound.rate)])
    assert findings(short, "adaptive") == findings(short) == []


@pytest.mark.parametrize(
    ("bpm", "onset_s"),
    [([97] * 40, None), ([70] * 20 + [82] * 20, None), ([70] * 20 + [110] * 20, 100), ([135] * 40, 0)],
)
def test_only_a_marked_rise_or_a_very_high_heart_rate_is_a_finding(bpm, onset_s):
    finding = heart_finding([(5.0 * index, float(rate)) for index, rate in enumerate(bpm)])
    assert (finding and finding.onset_s) == onset_s


def test_a_step_and_a_ramp_are_told_apart_in_noise():
    times_s, noise = np.arange(400.0), np.random.default_rng(0).normal(0, 0.15, 400)
    assert fit_rise(times_s, (times_s >= 100) + noise) == pytest.approx((100, 0), abs=2)
    assert fit_rise(times_s, np.clip((times_s - 100) / 180, 0, 1) + noise) == pytest.approx(
        (100, 180), abs=10
    )


def test_only_stretches_that_last_are_marked():
    evidence = np.repeat([-1.0, 1, -1, 1, -1, 1], [20, 3, 20, 10, 30, 12])
    assert np.flatnonzero(lasting(evidence, 8)).tolist() == [*range(43, 53), *range(83, 95)]
