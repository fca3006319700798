"""The recorder as a process, against real LSL senders."""

from pathlib import Path

import numpy as np
import pytest

from sessionkit.entries import ClockOffset
from sessionkit.storage.runs import read_run
from tests.senders import Amplifier, unique


def test_a_run_has_every_sample_once_and_markers_at_their_stamps_and_verifies(start, cli, small_model):
    """One sender is exact. The other is 0.1% fast, which is a sample every four seconds."""
    with Amplifier(markers=True) as exact, Amplifier(markers=True, drift=0.001) as fast:
        common = ("record", "free", "--model", small_model, "--duration", 6.5, "--json")
        recorders = {
            one: start(*common, "--source", f"lsl:{one.name}", "--markers", f"lsl:{one.name}-markers")
            for one in (exact, fast)
        }
        paths = {one: recorder.ends(0).json["path"] for one, recorder in recorders.items()}
    for amplifier, path in paths.items():
        run = read_run(Path(path))
        counter = run.samples[:, 0].astype(int)
        assert np.array_equal(counter, counter[0] + np.arange(1625))
        assert np.array_equal(run.stamps, amplifier.stamp(counter))
        inside = [m for m in run.markers if counter[0] <= int(m.label[1:]) <= counter[-1]]
        assert [m.label for m in inside] == [f"m{counter[m.sample]}" for m in inside]
        assert len(inside) >= 30
        assert set(np.diff([m.sample for m in inside])) == {50}
        assert not run.gaps
        assert sum(isinstance(event, ClockOffset) for event in run.events) > 2
        assert cli("replay", path, "--verify-only", "--json").json["verified"] is True


@pytest.mark.long
def test_an_absent_marker_stream_or_a_silent_source_is_refused_before_anything_is_written(start, tmp_path):
    with Amplifier() as sending, Amplifier() as silent:
        silent.silent = True
        unmarked = start("record", "free", "--source", f"lsl:{sending.name}", "--markers", "lsl:presenter")
        unfed = start("record", "free", "--source", f"lsl:{silent.name}")
        assert "no marker stream called 'presenter'" in unmarked.ends(2).err
        assert "sent no samples" in unfed.ends(2).err
    assert not (tmp_path / "sessions").exists()


@pytest.mark.long
def test_a_timed_run_whose_amplifier_dies_ends_and_says_what_is_missing(start, tmp_path):
    with Amplifier() as amplifier:
        recorder = start("record", "free", "--source", f"lsl:{amplifier.name}", "--duration", 3, "--json")
        recorder.until_recording(500)
    result = recorder.ends(3).json
    assert "NO SIGNAL" in recorder.err
    (gap,) = read_run(tmp_path / result["path"]).gaps
    assert gap.sample == result["samples"]
    assert gap.missing > 0


@pytest.mark.long
def test_the_streamed_pilot_is_filed_as_simulated_and_no_cue_comes_back_doubled(start, tmp_path):
    name = unique("pilot")
    player = start("stream", "sim", "--name", name)
    player.until(lambda: "Streaming" in player.err)
    run = ("record", "calibration", "--source", f"lsl:{name}", "--headless", "--set", "lead_in_s=0", "--json")
    first = start(*run, "--set", "cross_s=-2")
    first.until_recording()
    second = start(*run, "--set", "cross_s=-1", "--duration", 1.5).ends(0)
    recorded = read_run(tmp_path / second.json["path"])
    assert recorded.about.simulated
    assert recorded.about.details["marker_streams"] == []
    assert sum(marker.cue for marker in recorded.markers) == 1
