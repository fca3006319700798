import numpy as np
import pytest

from sessionkit.devices.lsl.stamp_line import StampLine

RATE = 250


def follow(stamps, rate=RATE, block=50):
    line, gaps = StampLine(rate, 0), []
    for start in range(0, len(stamps), block):
        line.add(stamps[start : start + block])
        gaps += line.losses()
    return line, [(gap.sample, gap.missing) for gap in gaps + line.last_losses()]


def even(seconds, drift=0.0):
    return 5000 + np.arange(seconds * RATE) / (RATE * (1 + drift))


def chunked(times, jitter_s=0.004, chunk=10):
    """Stamped as LSL does by default: each chunk on sending, and backward from there at the nominal rate."""
    sent = times[chunk - 1 :: chunk]
    sent = sent + np.random.default_rng(0).exponential(jitter_s, len(sent))
    return (sent[:, None] - np.arange(chunk)[::-1] / RATE).ravel()


def bursty(times, every_s=3.0, hold_s=0.6):
    """A radio link that holds samples back, which are then stamped as they arrive."""
    phase = (times - times[0]) % every_s
    return np.where(phase > every_s - hold_s, times - phase + every_s, times)


@pytest.mark.parametrize("drift", [0.001, -0.001])
def test_an_hour_at_a_rate_slightly_off_has_only_the_gap_that_it_has(drift):
    stamps = chunked(np.delete(even(3600, drift), np.s_[800_000:800_100]))
    ((sample, missing),) = follow(stamps, block=1000)[1]
    assert sample == 800_000
    assert missing == pytest.approx(100, abs=2)


@pytest.mark.parametrize("lost", [1, 7, 5000])
def test_exact_stamps_tell_each_lost_sample(lost):
    assert follow(np.delete(even(40, 0.001), np.s_[1234 : 1234 + lost]))[1] == [(1234, lost)]


def test_exact_stamps_tell_a_loss_just_before_the_end():
    assert follow(np.delete(even(4), np.s_[980:983]))[1] == [(980, 3)]


def test_bursts_are_no_gap():
    assert follow(bursty(even(60)))[1] == []


def test_a_loss_among_bursts_is_one():
    ((sample, missing),) = follow(bursty(np.delete(even(60), np.s_[7600:7900])))[1]
    assert (sample, missing) == (7600, 300)


def test_a_wrongly_declared_rate_is_learnt_and_not_taken_for_endless_gaps():
    line, gaps = follow(chunked(even(120, -0.07), jitter_s=0.001))
    assert [sample for sample, _ in gaps if sample > 3 * RATE] == []
    assert line.measured
    assert 1 / line.period_s == pytest.approx(RATE * 0.93, rel=0.002)


def test_a_marker_inside_a_burst_goes_to_the_sample_taken_then():
    times = even(12)
    line, _ = follow(bursty(times))
    assert line.place(times[1400], wait=True) == 1400


def test_a_marker_waits_for_a_link_that_is_slow_to_catch_up():
    times = even(20)
    late_s = np.interp(times - times[0], [9, 10, 13, 14], [0, 0.5, 0.5, 0])
    stamps = bursty(times, every_s=0.7, hold_s=0.3) + late_s
    placed = [follow(stamps[: seconds * RATE])[0].place(times[2600], wait=True) for seconds in (12, 18)]
    assert placed == [None, 2600]


def test_a_marker_inside_a_gap_goes_to_the_sample_before_it():
    times = even(8)
    line, _ = follow(np.delete(times, np.s_[500:700]))
    assert [line.place(times[at], wait=True) for at in (499, 690, 700, 710)] == [499, 499, 500, 510]


def test_a_marker_waits_for_its_sample_unless_it_cannot():
    times = even(4)
    line, _ = follow(times[:500])
    assert line.place(times[520], wait=True) is None
    assert line.place(times[520], wait=False) == 520


@pytest.mark.parametrize(("run", "lost_s"), [("07/run002", 63.5), ("07/run007", 2.7), ("08/run011", 0)])
def test_a_real_wireless_amplifier_loses_what_its_stamps_lack_overall(data, run, lost_s):
    import pyxdf

    raw = {"dejitter_timestamps": False, "synchronize_clocks": False}
    streams, _ = pyxdf.load_xdf(data / f"bci4als/2022-04-{run}.xdf", select_streams=[{"type": "EEG"}], **raw)
    gaps = follow(streams[0]["time_stamps"], 125, 25)[1]
    assert sum(missing for _, missing in gaps) / 125 == pytest.approx(lost_s, rel=0.15)
