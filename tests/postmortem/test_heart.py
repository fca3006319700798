import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.heart import bump, errors_bpm, fainter, heart_rate, recording_of, varying_beats, with_ecg
from sessionkit.channels import describe
from sessionkit.devices.simulation.settings import SimulationSettings
from sessionkit.devices.simulation.source import SimulatedSource
from sessionkit.entries import Gap, Marker
from sessionkit.formats.reading import read
from sessionkit.postmortem.heart.rate import HeartRate, find_heart_rate
from sessionkit.recording import Recording

RATE = 250


def simulated(seconds, **settings):
    source = SimulatedSource(SimulationSettings(**settings), 1, "2026-01-01", 1, fast=True)
    blocks = [source.read(int(10 * source.layout.rate_hz))[0].values for _ in range(seconds // 10)]
    return Recording(np.concatenate(blocks), source.layout)


def noise_with(times_s, wave, seconds=60, names=("C3", "Cz", "C4", "Pz"), rate=RATE):
    """White noise of 5 µV, and `wave` (a function of the time since) at each of these times."""
    now_s = np.arange(seconds * rate) / rate
    samples = np.random.default_rng(0).normal(0, 5, (len(now_s), len(names)))
    samples += np.outer(sum(wave(now_s - time_s) for time_s in times_s), np.linspace(1, -0.5, len(names)))
    return Recording(samples.astype(np.float32), describe(rate, names))


def beat(since_s):
    return 30 * bump(since_s, 0.01) + 15 * bump(since_s - 0.22, 0.035)


def bpm_of(recording):
    return np.array(heart_rate(recording))[:, 1]


@pytest.mark.parametrize(("person", "true_bpm"), [("05", 96.9), ("27", 56.2)])
def test_the_eeg_alone_gives_the_rate_of_a_real_ecg(data, person, true_bpm):
    whole = read(data / "eegmat" / f"Subject{person}_1.edf")
    from_ecg = bpm_of(whole)
    assert from_ecg.mean() == pytest.approx(true_bpm, abs=0.5)
    for count in (20, 19):  # with the ear-to-ear channel, and the scalp alone
        eeg = Recording(whole.samples[:, :count], describe(whole.rate, whole.channels[:count]))
        assert bpm_of(eeg) == pytest.approx(from_ecg, abs=1)


def test_real_eeg_with_its_phases_shuffled_has_no_heartbeat(data):
    whole = read(data / "eegmat" / "Subject05_1.edf")
    spectrum = np.fft.rfft(whole.samples[:, :20], axis=0)
    turned = spectrum * np.exp(2j * np.pi * np.random.default_rng(0).random((len(spectrum), 1)))
    assert heart_rate(Recording(np.fft.irfft(turned, axis=0), describe(500, whole.channels[:20]))) is None


def test_it_follows_a_simulated_rise():
    run = simulated(120, shift=("arousal",), shift_at_s=20, shift_ramp_s=80)
    times_s, bpm = np.array(heart_rate(run)).T
    assert len(bpm) == 23
    assert bpm == pytest.approx(np.interp(times_s, [20, 100], [97, 132]), abs=3)


@pytest.mark.parametrize("bpm", [38, 60, 120, 190])
@pytest.mark.parametrize("rate", [125, 512])
def test_a_tall_t_wave_never_doubles_the_rate_nor_a_quick_heart_halves_it(bpm, rate):
    run = noise_with(np.arange(0.3, 30, 60 / bpm), beat, 30, rate=rate)
    assert bpm_of(run) == pytest.approx(bpm, abs=1.5)


def test_beats_that_alternate_in_height_all_count():
    times_s = np.arange(0.3, 60, 0.6)
    run = noise_with(times_s[::2], lambda since_s: 1.5 * beat(since_s) + 1.1 * beat(since_s - 0.6))
    assert bpm_of(run) == pytest.approx(100, abs=1)


@pytest.mark.parametrize(
    "settings", [{}, {"blinks_per_min": 60, "hum_uv": 80}, {"rate_hz": 125, "channels": 3}]
)
def test_a_simulated_pilot_without_a_heartbeat_gives_none(settings):
    assert heart_rate(simulated(60, heart_uv=0, **settings)) is None


@pytest.mark.parametrize(
    "wave",
    [
        lambda since_s: 0 * since_s,
        lambda since_s: 300 * bump(since_s, 0.06),
        lambda since_s: 200 * np.cos(np.pi * since_s / 0.3) * (np.abs(since_s) < 0.15),
        lambda since_s: 40 * bump(since_s, 0.1) * np.sin(2 * np.pi * 20 * since_s),
        lambda since_s: np.sin(2 * np.pi * 50 * since_s),
    ],
    ids=["noise", "soft blinks", "hard blinks", "beta bursts", "hum"],
)
def test_other_things_that_come_once_a_second_are_no_heartbeat(wave):
    assert heart_rate(noise_with(np.arange(0.5, 60), wave)) is None


def test_sharp_responses_to_cues_are_no_heartbeat():
    cues_s = np.arange(0.5, 59, 0.9)
    run = noise_with(cues_s + 0.1, beat)
    assert bpm_of(run) == pytest.approx(66.7, abs=1)
    assert heart_rate(replace(run, events=tuple(Marker(round(s * RATE), "flash") for s in cues_s))) is None


@pytest.mark.parametrize("ecg", [0.0, np.nan, "noise"])
def test_the_eeg_stands_in_for_a_dead_ecg_channel(ecg):
    run = noise_with(np.arange(0.3, 60, 0.8), beat, names=("C3", "Cz", "C4", "ECG"))
    run.samples[:, 3] = np.random.default_rng(1).normal(0, 50, len(run.samples)) if ecg == "noise" else ecg
    assert bpm_of(run) == pytest.approx(75, abs=1)


def test_holes_spikes_offsets_flat_channels_and_gaps_leave_the_rate():
    run = noise_with(np.arange(0.3, 90, 0.8), beat, 90)
    samples = run.samples + 40_000
    samples[:, 1], samples[3000:6000], samples[9000, 0], samples[12_000, 3] = 7.0, np.nan, np.inf, 1e6
    cuts = [15_000, 17_000, 19_000]
    samples = np.delete(samples, [cut + i for cut in cuts for i in range(60)], axis=0)
    gaps = tuple(Gap(cut - 60 * number, 60) for number, cut in enumerate(cuts))
    times_s, bpm = np.array(heart_rate(Recording(samples, run.layout, gaps))).T
    assert len(bpm) >= 12 and 20.0 not in times_s
    assert bpm == pytest.approx(75, abs=1)


@pytest.mark.parametrize("fill", [0.0, np.nan])
@pytest.mark.parametrize("length", [0, 1, 500, 5000])
def test_empty_short_and_dead_runs_give_none(length, fill):
    assert heart_rate(Recording(np.full((length, 2), fill), describe(RATE, ["C3", "ECG"]))) is None


def test_ten_seconds_of_ecg_are_enough():
    run = noise_with(np.arange(0.3, 10, 0.8), lambda since_s: -30 * beat(since_s), 10, names=("ECG",))
    assert heart_rate(run) == [(5.0, pytest.approx(75, abs=0.5))]


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(("left", "seconds"), [(0.1, 60), (1, 30)])
def test_a_real_trace_that_hardly_shows_at_any_electrode_gives_the_rate_of_the_ecg(left, seconds):
    rates = heart_rate(recording_of(fainter("Subject05", left)[: 500 * seconds, :19], 500))
    assert len(rates) == seconds // 5 - 1
    assert errors_bpm(rates, with_ecg("Subject05")[2] / 500) == pytest.approx(0, abs=0.5)


def test_beats_smaller_than_the_noise_of_each_channel_are_followed():
    times_s = varying_beats(120, np.random.default_rng(0))
    run = noise_with(times_s, lambda since_s: 4 * bump(since_s, 0.01), 120, [f"E{n}" for n in range(16)])
    rates = heart_rate(run)
    assert len(rates) >= 12
    assert errors_bpm(rates, times_s) == pytest.approx(0, abs=1)


def test_a_heart_that_follows_the_breath_closely_is_followed():
    times_s = np.cumsum(np.exp(0.15 * np.sin(1.7 * np.arange(62))))
    assert errors_bpm(heart_rate(noise_with(times_s, beat)), times_s) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_sharp_spikes_at_random_times_are_no_heartbeat(seed):
    times_s = np.cumsum(0.2 + np.random.default_rng(seed).exponential(0.6, 100))
    assert heart_rate(noise_with(times_s, beat)) is None


def test_a_t_wave_halfway_between_faint_beats_never_doubles_the_rate():
    run = noise_with(np.arange(0.3, 40, 0.6), lambda s: 15 * bump(s, 0.01) + 22 * bump(s - 0.3, 0.025), 40)
    assert [bpm for _, bpm in heart_rate(run) or [] if abs(bpm - 100) > 1] == []


@pytest.mark.long
def test_a_long_run_has_every_window_and_needs_little_memory():
    now_s = np.arange(40 * 60 * 64) / 64
    phase = (now_s + now_s**2 / 9600) % 1  # from 60 to 90 bpm
    samples = np.random.default_rng(0).normal(0, 1, (len(now_s), 24))
    run = recording_of(samples + 5 * bump(phase - 0.5, 0.012)[:, None], 64)
    heart_rate(replace(run, samples=run.samples[:640]))  # so that imports are not counted
    tracemalloc.start()
    rates = heart_rate(run)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times_s, bpm = np.array(rates).T
    assert times_s.tolist() == list(range(5, 2400, 5))
    assert bpm == pytest.approx(60 + times_s / 80, abs=0.3)
    assert peak_bytes < 70e6


def test_a_rate_comes_without_a_reason():
    run = noise_with(np.arange(0.3, 20, 0.8), beat, 20)
    assert find_heart_rate(run) == HeartRate([(s, pytest.approx(75, abs=0.5)) for s in (5, 10, 15)], "")


def with_cues(run, cues_s):
    return replace(run, events=tuple(Marker(round(s * RATE), "flash") for s in cues_s))


def lost_after(run, seconds):
    run.samples[seconds * RATE :] = np.nan
    return run


SECONDS = np.arange(0.5, 60)


@pytest.mark.parametrize(
    ("make", "cause", "remedy"),
    [
        (lambda: noise_with(SECONDS, beat, 5), "too short", "at least 8 s"),
        (lambda: noise_with(SECONDS, beat, rate=50), "50 Hz is too low", "60 Hz or more"),
        (lambda: recording_of(np.zeros((5000, 2)), RATE), "has a signal", "check the electrodes"),
        (lambda: noise_with([-9], beat), "in these EEG channels", "add an ECG channel"),
        (lambda: noise_with([-9], beat, names=("C3", "ECG")), "in the ECG channel", "check its electrodes"),
        (lambda: noise_with(SECONDS, lambda s: 300 * bump(s, 0.03)), "blinks", "add an ECG channel"),
        (lambda: with_cues(noise_with(SECONDS, beat), SECONDS - 0.1), "locked to the cues", "add an ECG"),
        (
            lambda: lost_after(noise_with(np.arange(0.3, 120, 0.45), beat, 120), 32),
            "less than 30%",
            "add an ECG channel",
        ),
    ],
)
def test_without_a_rate_one_sentence_names_the_cause_and_the_remedy(make, cause, remedy):
    found = find_heart_rate(make())
    assert found.rates is None
    assert cause in found.why_not and remedy in found.why_not and found.why_not.count(".") == 1
