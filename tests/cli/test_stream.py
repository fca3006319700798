import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import edfio
import numpy as np
import pytest

from sessionkit.devices.lsl.source import LslSource
from sessionkit.entries import Gap, Marker
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.storage.runs import write_run
from sessionkit.storage.session import run_info
from tests.building import cued_run
from tests.senders import Log, unique


@contextmanager
def streaming(*arguments):
    name = unique("player")
    command = [sys.executable, "-m", "sessionkit", "stream", *map(str, arguments), "--name", name]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as player:
        try:
            assert any("Streaming" in line for line in player.stderr)
            yield name
        finally:
            player.kill()


def test_a_file_arrives_with_its_values_and_each_marker_at_its_sample(tmp_path):
    ramp = np.arange(6000.0)
    exact = {"physical_dimension": "uV", "physical_range": (-32768, 32767)}
    signals = [
        edfio.EdfSignal(ramp, 100, label="C3", **exact),
        edfio.EdfSignal(-ramp, 100, label="C4", **exact),
    ]
    notes = [edfio.EdfAnnotation(at / 100, None, f"at {at}") for at in range(0, 6000, 17)]
    edfio.Edf(signals, annotations=notes).write(tmp_path / "run.edf")
    with streaming(tmp_path / "run.edf") as name, Log(LslSource(name, [], ReadOptions())) as log:
        log.more(0.6)
    first = int(log.values[0, 0])
    assert np.array_equal(log.values, np.column_stack([ramp, -ramp])[first : first + len(log.values)])
    markers = [marker for marker in log.of(Marker) if marker.sample]
    assert len(markers) >= 2
    assert [marker.label for marker in markers] == [f"at {first + marker.sample}" for marker in markers]
    assert not log.of(Gap)
    assert not log.source.simulated


def test_a_run_from_a_streamed_file_is_a_rehearsal(cli):
    write_run(Path("run.h5"), cued_run())
    with streaming("run.h5") as name:
        result = cli("record", "free", f"--source=lsl:{name}", "--headless", "--duration=0.3", "--json").json
    assert result["rehearsal"] and run_info(Path(result["path"])).rehearsal


def test_the_simulated_pilot_says_that_it_is_simulated():
    with (
        streaming("sim:3", "--set", "sim.channels=C3,Cz") as name,
        Log(LslSource(name, [], ReadOptions())) as log,
    ):
        assert log.source.simulated
        assert log.source.layout.names == ("C3", "Cz")


def test_duration_ends_the_stream(cli):
    assert cli("stream", "sim", "--duration", 0.25, "--name", unique("sim"), "--json").json["samples"] == 128


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["sim", "--duration", "0"], "above 0"),
        (["absent.edf"], "absent.edf"),
        (["sim", "--set", "x=1"], "'x'"),
    ],
)
def test_bad_input_is_refused(cli, arguments, said):
    assert said in cli("stream", *arguments, status=2).err
