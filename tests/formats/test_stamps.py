import numpy as np
import pytest

from sessionkit.formats.common.stamps import place, sample_times

RATE = 250


def taken(seconds, true_rate=RATE):
    return 5000 + np.arange(round(seconds * true_rate)) / true_rate


def exact(times):
    return times


def jittered(times):
    return times + np.random.default_rng(1).normal(0, 0.002, len(times))


def in_chunks(times):
    """Each chunk is stamped when it arrives, a little late, and its earlier samples are dated back."""
    delays = np.random.default_rng(1).exponential(0.005, len(times) // 10 + 1)
    return times + np.repeat(delays, 10)[: len(times)]


def in_bursts(times):
    """All that waited gets the same stamp, about twice a second."""
    flushes = times[0] + np.cumsum(np.random.default_rng(1).uniform(0.2, 0.7, len(times)))
    return flushes[np.searchsorted(flushes, times)]


STAMPERS = pytest.mark.parametrize(
    ("stamp", "slack"), [(exact, 0), (jittered, 3), (in_chunks, 2), (in_bursts, 3)]
)


@STAMPERS
@pytest.mark.parametrize("true_rate", [RATE, 249.9, 250.2, 247])
def test_a_rate_a_little_off_moves_no_marker_in_an_hour_and_is_no_loss(stamp, slack, true_rate):
    times = taken(3600, true_rate)
    line = sample_times(stamp(times), RATE)
    samples = np.arange(1000, len(times) - 1000, 9973)
    assert line.gaps == ()
    assert np.abs(place(times[samples], line) - samples).max() <= slack
    assert line.rate_hz == pytest.approx(true_rate, rel=1e-4)


@STAMPERS
def test_a_lasting_deficit_is_a_gap_and_markers_after_it_follow_their_samples(stamp, slack):
    times = np.delete(taken(120), np.r_[10_000:10_500, 20_000:22_500])
    line = sample_times(stamp(times), RATE)
    assert [gap.missing for gap in line.gaps] == pytest.approx([500, 2500], abs=2 * slack)
    assert [gap.sample for gap in line.gaps] == pytest.approx([10_000, 19_500], abs=60 * slack)
    samples = np.array([5000, 15_000, 25_000])
    assert np.abs(place(times[samples], line) - samples).max() <= slack


def test_exact_stamps_show_every_single_lost_sample_even_at_the_ends():
    gaps = sample_times(np.delete(taken(20), [5, 2000, 2010, 4990]), RATE).gaps
    assert [(gap.sample, gap.missing) for gap in gaps] == [(5, 1), (1999, 1), (2008, 1), (4987, 1)]


def test_steady_packet_loss_is_not_mistaken_for_a_slower_rate():
    times = taken(60)[np.arange(60 * RATE) % 100 >= 10]
    assert sum(gap.missing for gap in sample_times(times, RATE).gaps) == 149 * 10


@pytest.mark.parametrize("stall_s", [0.5, 8])
def test_a_stall_that_is_made_up_for_is_no_loss_and_moves_no_marker(stall_s):
    times = taken(60)
    stamps = np.where((times > 5020) & (times < 5020 + stall_s), 5020 + stall_s, times)
    line = sample_times(stamps, RATE)
    assert line.gaps == ()
    assert place(times[[5050, 9000]], line) == pytest.approx([5050, 9000], abs=1)


@pytest.mark.parametrize("stray", [0.0, np.nan, 9e9])
@pytest.mark.parametrize("where", [0, 700, -1])
def test_one_stray_stamp_changes_nothing(stray, where):
    stamps = taken(10)
    stamps[where] = stray
    line = sample_times(stamps, RATE)
    assert line.gaps == ()
    assert place(taken(10)[[300, 2000]], line).tolist() == [300, 2000]


def test_after_a_reset_of_both_clocks_the_order_tells_where_a_marker_belongs():
    line = sample_times(np.r_[taken(10), taken(10)], RATE)
    assert [(gap.sample, gap.missing) for gap in line.gaps] == [(2500, 0)]
    assert place(np.array([5002, 5008, 5002.0]), line).tolist() == [500, 2000, 3000]
