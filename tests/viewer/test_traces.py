"""What is sent for drawing, against plain NumPy and SciPy."""

import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from sessionkit.channels import describe
from sessionkit.recording import Recording
from sessionkit.running.views import Status
from sessionkit.storage.runs import write_run
from sessionkit.viewer import traces as module
from sessionkit.viewer.live import LiveSignal
from sessionkit.viewer.stored import StoredRun
from sessionkit.viewer.traces import DisplayFilters

RATE, OFF, BOTH = 250, DisplayFilters(), np.array([0, 1])
LAYOUT = describe(RATE, ["C3", "Status"])


def stored(samples, folder):
    write_run(path := Path(folder, f"{len(samples)}.h5"), Recording(samples.astype("f4"), LAYOUT))
    return StoredRun(path)


def whole(run, *asked):
    for _ in range(1000):
        if not (found := run.envelope(*asked)).pending:
            return found
        time.sleep(0.01)
    raise AssertionError("the overview never ended")


@pytest.mark.parametrize("step", [1, 7, 16, 100, 5000])
def test_each_stretch_has_its_least_and_greatest_sample_so_no_spike_is_lost(tmp_path, monkeypatch, step):
    monkeypatch.setattr(module, "_CHUNK_VALUES", 600)
    monkeypatch.setattr("sessionkit.viewer.stored._DIRECT_VALUES", 0)
    samples = np.random.default_rng(0).normal(0, 10, (20_011, 2)).astype("f4")
    samples[12_345, 0] = 900
    found = whole(stored(samples, tmp_path), 1003, 30_000, step, BOTH, OFF)
    parts = [samples[at : at + found.step] for at in range(found.first, len(samples), found.step)]
    assert found.first <= 1003 and step / 2 < found.step <= step and found.values.max() == 900
    assert np.array_equal(
        found.values, np.array([(each.min(axis=0), each.max(axis=0)) for each in parts]).transpose(2, 0, 1)
    )


@pytest.mark.parametrize(
    ("filters", "hertz", "gain"),
    [
        (DisplayFilters(high_pass=0.5), 10, 1),
        (DisplayFilters(high_pass=2), 0.2, 0.01),
        (DisplayFilters(notch=50), 50, 0),
        (DisplayFilters(notch=50), 20, 1),
        (DisplayFilters(8, 30), 30, 0.5**0.5),
        (DisplayFilters(low_pass=400), 60, 1),
    ],
)
def test_a_filter_has_its_gain_despite_a_large_offset_and_spares_a_trigger(tmp_path, filters, hertz, gain):
    wave = 50 * np.sin(2 * np.pi * hertz * np.arange(60 * RATE) / RATE)
    run = stored(np.column_stack([wave + 30_000, wave > 0]), tmp_path)
    eeg, trigger = run.envelope(30 * RATE, 40 * RATE, 1, BOTH, filters).values[..., 0]
    assert eeg.std() / wave.std() == pytest.approx(gain, abs=0.02)
    assert np.array_equal(trigger, wave[30 * RATE : 40 * RATE] > 0)


def test_samples_that_are_no_numbers_are_blank_and_spoil_nothing_after_them(tmp_path):
    samples = np.random.default_rng(0).normal(5000, 10, (5000, 2))
    samples[:20, 0], samples[1000:1100, 0], samples[2000, 0] = np.nan, np.nan, np.inf
    values = stored(samples, tmp_path).envelope(0, 5000, 1, BOTH, DisplayFilters(high_pass=1)).values[0, :, 0]
    assert np.array_equal(np.isnan(values), ~np.isfinite(samples[:, 0])) and np.nanmax(np.abs(values)) < 80


def test_a_live_signal_asked_for_piece_by_piece_is_filtered_as_one():
    samples, pieces, end = np.random.default_rng(0).normal(100, 10, (3000, 2)), [], 0
    signal = LiveSignal(Status("live", LAYOUT), recording=False)
    for first in range(0, len(samples), 37):
        signal.add((first, samples[first : first + 37]))
        pieces.append(signal.envelope(end, 10**6, 5, BOTH, DisplayFilters(high_pass=1)).values)
        end += 5 * pieces[-1].shape[1]
    expected = sosfilt(butter(2, 1, "highpass", fs=RATE, output="sos"), samples[:, 0] - samples[0, 0])
    np.testing.assert_allclose(np.hstack(pieces)[0, :, 1], expected.reshape(-1, 5).max(axis=1), atol=1e-4)


def test_blocks_that_never_reached_the_page_are_blank_and_old_ones_are_let_go():
    signal, kept = LiveSignal(Status("live", LAYOUT), recording=True), 120 * RATE
    signal.add((0, np.ones((kept, 2))))
    signal.add((kept + 50, np.full((50, 2), 2.0)))
    found = signal.envelope(0, 10**6, 50, BOTH, OFF)
    assert found.first == 100 and np.array_equal(found.values[0, -3:, 0], [1, np.nan, 2], equal_nan=True)


def test_memory_does_not_follow_the_length_of_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_OVERVIEW_VALUES", 10_000)
    monkeypatch.setattr("sessionkit.viewer.stored._DIRECT_VALUES", 0)
    monkeypatch.setattr(module, "_CHUNK_VALUES", 100_000)  # so that both runs are read in many whole chunks
    peaks = []
    for length in (1_600_000, 6_400_000):
        path = stored(np.zeros((length, 2)), tmp_path).path
        tracemalloc.start()
        whole(StoredRun(path), 0, length, length // 1000, BOTH, DisplayFilters(high_pass=1))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_numbered_electrodes_are_not_taken_for_the_sites_that_they_are_spelled_like():
    numbered = describe(RATE, [f"{row}{number}" for row in "ABC" for number in range(1, 17)])
    assert not any(LiveSignal(Status("live", numbered), recording=False).places())
