import time
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from sessionkit.devices.simulation.settings import SimulationSettings
from sessionkit.devices.simulation.source import SimulatedSource
from sessionkit.errors import SessionkitError
from sessionkit.protocols.scenes import CueView, Scene

RATE = 128


def pilot(seed=0, day="2026-03-02", run=0, fast=True, **changes):
    return SimulatedSource(SimulationSettings(rate_hz=RATE).changed(changes), seed, day, run, fast)


def record(source, script, block=4096, brisk=False):
    """Channels by name, for a script of (task, seconds)."""
    blocks = []
    for task, seconds in script:
        end = source.delivered + round(seconds * source.layout.rate_hz)
        while source.delivered < end:
            source.watch(Scene(CueView(), task, brisk=brisk))
            blocks.append(source.read(min(block, end - source.delivered))[0].values)
    return dict(zip(source.layout.names, np.concatenate(blocks).T, strict=True))


def power(values, low_hz, high_hz):
    """Sample by sample."""
    band = signal.butter(4, (low_hz, high_hz), "band", fs=RATE, output="sos")
    return signal.sosfiltfilt(band, values) ** 2


def same(first, second):
    return all(np.array_equal(first[name], second[name]) for name in first)


def test_the_default_cap_has_32_channels_at_512_hz_and_the_small_one_its_laplacians():
    layout = SimulatedSource(SimulationSettings(), 0, "day", 0, True).layout
    needed = {"AFz", "C5", "C1", "C2", "C6"} | {row + side for row in ("FC", "C", "CP") for side in "3z4"}
    assert (layout.rate_hz, len(layout.of_kind("eeg"))) == (512, 32)
    assert needed <= set(pilot(channels="16").layout.names) <= set(layout.names)
    assert pilot(channels="C3,Mine", ecg="true").layout.kinds == ("eeg", "eeg", "ecg")
    assert np.isfinite(pilot(channels=256).read(64)[0].values).all()


@given(st.integers(1, 700))
def test_how_it_is_read_changes_no_bit(block):
    script = [("", 0.7), ("feet", 1), ("word", 0.1), ("hand", 6.3)]
    changes = {"channels": 4, "shift": "arousal,noisy", "shift_at_s": 1.1, "shift_ramp_s": 2, "ecg": True}
    assert same(record(pilot(**changes), script, block), record(pilot(**changes), script))


@pytest.mark.parametrize("other", [{"seed": 1}, {"day": "2026-03-03"}, {"run": 1}])
def test_each_pilot_day_and_run_differs(other):
    first, second = (record(source, [("", 30)])["C3"] for source in (pilot(), pilot(**other)))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.2


def test_days_differ_more_than_runs():
    def sizes(**which):
        channels = record(pilot(**which), [("", 120)]).values()
        return np.log([power(values, 8, 30).mean() for values in channels])

    def distance(others):
        return np.mean([np.linalg.norm(sizes(**other) - sizes()) for other in others])

    assert distance({"day": day} for day in "abcd") > 2 * distance({"run": run} for run in (1, 2, 3))


def test_the_background_falls_as_one_over_f_and_neighbours_share_it():
    eeg = record(pilot(blinks_per_min=0, heart_uv=0), [("", 300)])
    hertz, density = signal.welch(eeg["AFz"], RATE, nperseg=256)
    plain = ((hertz >= 2) & (hertz <= 6)) | ((hertz >= 35) & (hertz <= 45))
    assert np.polyfit(np.log(hertz[plain]), np.log(density[plain]), 1)[0] == pytest.approx(-1, abs=0.15)
    assert np.corrcoef(eeg["C3"], eeg["C1"])[0, 1] > 0.5 > np.corrcoef(eeg["C3"], eeg["C6"])[0, 1]


def change_under(task, derive, band_hz, **changes):
    """Power during a task over power before it."""
    eeg = record(pilot(**changes), [("", 4), (task, 4)] * 40)
    trials = power(derive(eeg), *band_hz).reshape(40, 8, RATE)
    return trials[:, 5:].mean() / trials[:, 1:4].mean()


@pytest.mark.parametrize(
    ("task", "side", "low", "high"),
    [
        *(("hand", 3, 0, 0.7), ("right", 3, 0, 0.7), ("right", 4, 0.8, 1.25), ("left", 4, 0, 0.7)),
        *(("hands", 3, 0, 0.7), ("hands", 4, 0, 0.7), ("feet", 3, 1.15, 2), ("rest", 3, 0.8, 1.25)),
    ],
)
def test_movements_show_in_the_bipolar_mu_band_of_the_other_side(task, side, low, high):
    assert low < change_under(task, lambda eeg: eeg[f"FC{side}"] - eeg[f"CP{side}"], (10, 12)) < high


@pytest.mark.parametrize(
    ("task", "site"), [("word", "FC5"), ("sub", "P3"), ("aud", "CP6"), ("spatnav", "POz"), ("rot", "P4")]
)
def test_a_task_shows_best_in_a_pilot_who_is_best_at_it(task, site):
    good, poor, untrained = (
        change_under(task, lambda eeg: eeg[site], (8, 30), **changes)
        for changes in ({"best": task}, {"best": "hand"}, {"skill": 0})
    )
    assert good < 0.85 and 0.9 < untrained < 1.1
    assert 0 < untrained - poor < (untrained - good) / 2


def test_an_unknown_class_has_a_rhythm_of_its_own():
    def sizes(task):
        return np.log([power(values, 8, 30).mean() for values in record(pilot(), [(task, 60)]).values()])

    rest, one, other = sizes("rest"), sizes("Füße"), sizes("up")
    assert max((one - rest).min(), (other - rest).min(), (one - other).min()) < -0.3


def test_no_reaction_comes_within_a_quarter_of_a_second():
    cued, idle = (record(pilot(), [("", 1.1), (task, 2)])["C3"] for task in ("hand", ""))
    assert 1.35 <= np.flatnonzero(cued != idle)[0] / RATE < 2


@pytest.mark.parametrize(
    ("script", "brisk"),
    [([("feet", 1), ("", 3)] * 20, False), ([("feet", 80)], True)],
    ids=["cued", "hybrid"],
)
def test_a_brisk_movement_of_the_feet_is_followed_by_a_rebound_in_the_set_band(script, brisk):
    eeg = record(pilot(rebound_hz="[28, 32]"), script, brisk=brisk)
    laplacian = eeg["Cz"] - (eeg["C1"] + eeg["C2"] + eeg["FCz"] + eeg["CPz"]) / 4
    inside, outside = (
        power(laplacian, *band).reshape(20, 8, -1).mean((0, 2)) for band in ((28, 32), (18, 24))
    )
    assert inside.argmax() in (3, 4) and inside.max() > 4 * inside[7]
    assert outside.max() < 1.5 * outside[7]


def test_blinks_come_at_the_set_rate_and_at_the_front():
    eeg = record(pilot(blinks_per_min=10), [("", 300)])
    peaks = signal.find_peaks(eeg["AFz"], height=60, distance=RATE // 2)[0]
    assert 40 <= len(peaks) <= 60
    assert eeg["Oz"][peaks].mean() < 0.1 * eeg["AFz"][peaks].mean()


def test_the_heart_speeds_up_over_the_ramp_and_shows_on_the_scalp():
    eeg = record(pilot(ecg=True, shift="arousal", shift_at_s=60, shift_ramp_s=60), [("", 180)])
    beats = signal.find_peaks(eeg["ECG"], height=600)[0]
    assert np.histogram(beats / RATE, [0, 60, 120, 180])[0] == pytest.approx([97, 114.5, 132], abs=1.5)
    assert (eeg["CP5"] - eeg["FC6"])[beats].mean() > 8


def test_electrode_and_amplifier_faults_start_at_their_time():
    clean = record(pilot(), [("", 20)])
    start, faulty = 10 * RATE, {}
    for kind in ("gain", "flat", "noisy", "hum"):
        faulty[kind] = record(pilot(shift=kind, shift_at_s=10, shift_channel="cz"), [("", 20)])
        assert all(np.array_equal(faulty[kind][name][:start], clean[name][:start]) for name in clean)
    assert all(np.array_equal(faulty["gain"][name][start:], 2 * clean[name][start:]) for name in clean)
    assert not faulty["flat"]["Cz"][start:].any() and np.array_equal(faulty["flat"]["C3"], clean["C3"])
    assert (faulty["noisy"]["Cz"] - clean["Cz"])[start:].std() == pytest.approx(60, rel=0.1)
    hum = [power(eeg["C3"][start:], 49, 51).mean() for eeg in (faulty["hum"], clean)]
    assert hum[0] > 100 * hum[1]


def test_arousal_looks_like_its_class_and_leaves_the_tasks_their_effect():
    aroused = {"shift": "arousal", "shift_at_s": 0}

    def beta(task, **changes):
        return power(record(pilot(**changes), [(task, 60)])["Cz"], 16, 23).mean()

    assert beta("", **aroused) < beta("feet") < 0.8 * beta("")
    assert change_under("hand", lambda eeg: eeg["C3"], (8, 30), **aroused) < 0.7


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"shift": "flat", "shift_channel": "Q9"}, "no channel 'Q9'"),
        ({"shift": "wobble"}, "arousal"),
        ({"channels": "0"}, "1 to 256"),
        ({"rebound_hz": "[30, 20]"}, "low, high"),
    ],
)
def test_a_bad_setting_is_refused(changes, said):
    with pytest.raises(SessionkitError, match=said):
        pilot(**changes)


def test_memory_does_not_grow_with_the_run():
    source, held = pilot(channels=4), []
    tracemalloc.start()
    for _ in range(3):
        record(source, [("hand", 4), ("feet", 1)] * 24)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[2] - held[1] < 20_000


def test_unless_fast_it_never_runs_ahead_of_the_clock():
    source = pilot(fast=False)
    before_s = time.perf_counter()
    source.start()
    while source.delivered < RATE // 4:
        source.read(4096)
        assert source.delivered <= (time.perf_counter() - before_s) * RATE + 1
