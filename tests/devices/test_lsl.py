import os
import subprocess
import sys
import time

import numpy as np
import pytest

from sessionkit.devices.lsl.choice import choose_streams
from sessionkit.devices.lsl.source import LslSource
from sessionkit.devices.lsl.streams import LslStream
from sessionkit.entries import ClockOffset, Gap, Marker, Samples
from sessionkit.errors import SessionkitError
from sessionkit.formats.common.raw_file import ReadOptions
from tests.senders import Amplifier, Log, outlet, unique


def breaks(log):
    """Where the counter leaps, and by how much."""
    steps = np.diff(log.values[:, 0])
    return [(int(at) + 1, int(steps[at]) - 1) for at in np.flatnonzero(steps != 1)]


def test_units_marker_kinds_and_foreign_clocks_are_brought_together(caplog):
    import pylsl

    numbers = outlet(unique("codes"), "Marker", form="int32")
    raw_file = outlet(unique("wall"), "Markers")
    with Amplifier(unit="millivolts") as amplifier:
        amplifier.spoil = lambda values: values * [1, 1e-3, 1e-3, 1e-3]
        with Log(LslSource(None, [], ReadOptions(labels={"2": "feet"}))) as log:
            log.more(0.2)
            counter = int(log.values[10, 0])
            numbers.push_sample([2], amplifier.stamp(counter))
            before = log.source.delivered
            raw_file.push_sample([b"caf\xe9"], pylsl.local_clock() + 1.7e9)
            log.until(lambda: len(log.of(Marker)) == 2)
            now = time.perf_counter() - pylsl.local_clock() + amplifier.stamp(counter)
            assert log.source.sample_at(now) == pytest.approx(10, abs=1)
    text, cue = sorted(log.of(Marker), key=lambda marker: marker.label)
    assert (cue.sample, cue.label, cue.cue, cue.raw) == (10, "feet", True, "2")
    assert text.label == "café"
    assert before - 1 <= text.sample <= len(log.values)
    assert "placed as they arrive" in caplog.text
    assert "Taking markers from codes-" in caplog.text
    assert log.source.layout.names == ("counter", "C3", "Cz", "C4")
    assert log.values[:, 1:].std() == pytest.approx(10, rel=0.25)
    assert np.array_equal(log.of(Samples)[0].stamps[:1], amplifier.stamp(log.values[:1, 0].astype(float)))
    assert len({offset.stream for offset in log.of(ClockOffset)}) == 3
    assert not log.source.simulated


def test_a_stall_and_a_clock_reset_are_warned_of_and_logged_before_what_follows(caplog):
    with Amplifier() as amplifier, Log(LslSource(amplifier.name, [], ReadOptions())) as log:
        log.more(0.1)
        amplifier.silent = True
        log.until(lambda: "NO SIGNAL" in caplog.text)
        amplifier.silent = False
        log.until(lambda: log.of(Gap)).more(0.1)
        amplifier.clock_shift = -500
        log.until(lambda: len(log.of(Gap)) == 2).more(0.1)
    stall, reset = log.of(Gap)
    assert breaks(log) == [(stall.sample, stall.missing)]
    earlier = log[: next(index for index, entry in enumerate(log) if entry is stall)]
    assert sum(len(entry.values) for entry in earlier if isinstance(entry, Samples)) == stall.sample
    stamps = np.concatenate([block.stamps for block in log.of(Samples)])
    assert np.flatnonzero(np.diff(stamps) < 0).tolist() == [reset.sample - 1]
    assert "clock" in reset.reason
    assert f"lost {stall.missing} samples" in caplog.text


def test_samples_dropped_without_a_word_are_found_from_the_stamps(caplog):
    with Amplifier() as amplifier, Log(LslSource(amplifier.name, [], ReadOptions())) as log:
        log.more(0.1)
        amplifier.drop_next = 3
        log.until(lambda: log.of(Gap))
    assert [(gap.sample, gap.missing) for gap in log.of(Gap)] == breaks(log)
    assert "lost 3 samples" in caplog.text


def test_a_stall_is_a_gap_only_if_the_sender_does_not_make_up_for_it(caplog):
    import pylsl

    with Amplifier() as amplifier, Log(LslSource(amplifier.name, [], ReadOptions())) as log:
        for stall in (1, 2):
            log.more(0.1)
            with amplifier.pause:
                paused_at = pylsl.local_clock()
                log.until(lambda stall=stall: caplog.text.count("NO SIGNAL") == stall)
                amplifier.behind = (stall == 2) * (pylsl.local_clock() - paused_at)
                before = log.source.delivered
        log.more(0.1)
    assert breaks(log) == []
    lost = pytest.approx(amplifier.behind * amplifier.rate, rel=0.4)
    assert [(gap.sample, gap.missing) for gap in log.of(Gap)] == [(before, lost)]


def test_only_the_same_stream_is_rejoined(caplog):
    first = Amplifier(markers=True)
    with first, Log(LslSource(first.name, [f"{first.name}-markers"], ReadOptions())) as log:
        log.more(0.1)
        first.close()
        log.until(lambda: "NO SIGNAL" in caplog.text and "NO MARKERS" in caplog.text)
        before = log.source.delivered
        with Amplifier(first.name, rate=500), Amplifier(first.name, labels=("counter", "C4", "Cz", "C3")):
            log.until(lambda: "rate has changed" in caplog.text and "labelling has changed" in caplog.text)
        assert log.source.delivered == before
        with Amplifier(first.name, markers=True):
            log.until(lambda: any(marker.sample > before for marker in log.of(Marker)))
            log.until(lambda: breaks(log))
    (gap,) = log.of(Gap)
    assert (gap.sample, gap.reason) == (before, "disconnected")
    assert gap.missing > 0
    assert [at for at, _ in breaks(log)] == [before]
    last = log.of(Marker)[-1]
    assert last.label == f"m{log.values[last.sample, 0]:.0f}"


def stream(name, kind="EEG", rate=250.0, dtype="float32", source_id="", host="lab"):
    return LslStream(name, kind, 1, rate, dtype, source_id, host, unique("uid"), None)


def test_a_recorders_own_cues_are_taken_only_by_name():
    cues = stream("sessionkit-cues", "Markers", 0, None, "sessionkit-recorder-1-cues")
    reach = [stream("amp"), stream("gaze", "Gaze"), stream("game", "Markers", 0, None), cues]
    assert choose_streams(reach, None, []) == (reach[0], [reach[2]])
    assert choose_streams(reach, "GAZE", ["sessionkit-cues"]) == (reach[1], [cues])


@pytest.mark.parametrize(
    ("reach", "name", "said"),
    [
        ([], None, "sessionkit stream sim"),
        ([stream("a"), stream("b")], None, r"lsl:NAME: a \(EEG.*; b \(EEG"),
        ([stream("a", source_id="x1"), stream("a", source_id="x2")], "a", "lsl:ID.*x1.*x2"),
        ([stream("a")], "b", r"In reach: a \("),
        ([stream("a", rate=0)], "a", "no regularly sampled stream"),
    ],
)
def test_an_unclear_choice_lists_what_there_is(reach, name, said):
    with pytest.raises(SessionkitError, match=said):
        choose_streams(reach, name, [])


def test_only_a_stream_of_the_same_computer_is_a_successor_whatever_its_id():
    assert not stream("amp", source_id="openbcigui", host="next door").succeeds(
        stream("amp", source_id="openbcigui")
    )
    assert stream("amp", source_id="random-2").succeeds(stream("amp", source_id="random-1"))
    assert not stream("Muse", "Accelerometer").succeeds(stream("Muse"))


def test_a_second_device_of_the_same_name_is_not_joined_when_ours_drops_out(caplog):
    ours = Amplifier(source_id="SN1")
    with ours, Amplifier(ours.name, source_id="SN2"), Log(LslSource("SN1", [], ReadOptions())) as log:
        log.more(0.1)
        ours.close()
        log.until(lambda: "NO SIGNAL" in caplog.text)
        with Amplifier(ours.name, source_id="SN1", rate=500):
            log.until(lambda: "rate has changed" in caplog.text)
    assert "is back after" not in caplog.text


def test_streams_of_one_name_are_told_apart_by_their_hosts():
    reach = [stream("amp", host="ours.lab.example"), stream("amp", host="theirs")]
    assert choose_streams(reach, "amp@OURS", [])[0] is reach[0]
    with pytest.raises(SessionkitError, match="lsl:NAME@HOST"):
        choose_streams(reach, None, [])


def test_without_liblsl_only_lsl_fails(tmp_path):
    broken = tmp_path / "liblsl.so"
    broken.write_text("not a library")

    def run(*arguments):
        command = [sys.executable, "-m", "sessionkit", *arguments]
        return subprocess.run(
            command, env=os.environ | {"PYLSL_LIB": str(broken)}, capture_output=True, text=True
        )

    assert run("sources", "--help").returncode == 0
    failed = run("sources", "--source", "lsl")
    assert failed.returncode == 2
    assert "Install liblsl" in failed.stderr
    assert "Traceback" not in failed.stderr


def test_a_unit_that_a_flat_start_left_unchecked_is_corrected_once_the_signal_moves(caplog):
    with Amplifier(labels=("C3", "Cz", "C4", "Pz")) as amplifier:
        amplifier.spoil = lambda values: 0 * values
        with Log(LslSource(amplifier.name, [], ReadOptions())) as log:
            amplifier.spoil = lambda values: 1e-6 * values
            log.until(lambda: "fit only V" in caplog.text)
            log.more(0.5)
    assert np.concatenate([block.values for block in log.of(Samples)])[-100:, 1:].std() == pytest.approx(
        10, rel=0.3
    )
