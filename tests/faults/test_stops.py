"""Runs that are ended from outside, or have to share."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest

from sessionkit.storage.runs import read_run

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
FREE = ("record", "free", "--source", "sim", "--headless")


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_ends_the_run_in_a_sealed_file(start, cli, name):
    recorder = start(*FREE, "--json")
    recorder.until_recording()
    recorder.popen.send_signal(getattr(signal, name))
    result = recorder.ends(0).json
    run = read_run(Path(result["path"]))
    assert len(run.samples) == result["samples"] > 0
    assert "recovered" not in run.about.details
    assert cli("recover", "--json").json["paths"] == []


def test_a_closed_terminal_leaves_a_sealed_file(start, tmp_path):
    operator, terminal = os.openpty()
    os.set_blocking(operator, False)
    owning = "import fcntl, termios; fcntl.ioctl(0, termios.TIOCSCTTY, 0)"
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    recorder = start(
        *FREE, before=owning, start_new_session=True, env=os.environ | {"TERM": "xterm"}, **streams
    )
    os.close(terminal)
    recorder.until_recording()
    os.close(operator)
    recorder.popen.wait(120)
    (path,) = tmp_path.glob("sessions/*/*/*")
    assert path.name == "01-free.h5"
    assert "recovered" not in read_run(path).about.details


def test_a_full_disk_stops_the_run_and_what_was_written_is_recovered(start, cli):
    limit = 3_000_000
    # The limit is for each file. On a full disk, there is no room for the sealed one beside the journal.
    full = (
        "from resource import RLIMIT_FSIZE, setrlimit; from sessionkit.storage import hdf; writing = hdf.writing; "
        f"setrlimit(RLIMIT_FSIZE, ({limit}, {limit})); "
        "hdf.writing = lambda *given: setrlimit(RLIMIT_FSIZE, (99_999, 99_999)) or writing(*given)"
    )
    run = (*FREE, "--fast", "--session", "2026-03-02", "--json")
    recorder = start(*run, "--duration", 3600, before=full).ends(3)
    said = recorder.err
    assert "disk" in said
    assert "sessionkit recover" in said
    assert "disk" in start("recover", before=full).ends(2).err
    (path,) = cli("recover", "--json").json["paths"]
    kept = read_run(Path(path)).samples
    assert kept.nbytes > 0.9 * limit and recorder.json["samples"] <= len(kept)
    whole = cli(*run, "--duration", len(kept) / 512, "--workspace", "again").json["path"]
    assert np.array_equal(kept, read_run(Path(whole)).samples)


def test_two_recorders_make_two_files_and_recover_leaves_their_journals_alone(start, cli):
    recorders = [start(*FREE, "--json") for _ in range(2)]
    recorders[0].until_recording(journals=2)
    assert cli("recover").out.count("still being written") == 2
    assert "recover" not in cli("list").err
    recorders[0].until_recording(journals=2)
    for recorder in recorders:
        recorder.popen.terminate()
    results = [recorder.ends(0).json for recorder in recorders]
    assert sorted(Path(result["path"]).name for result in results) == ["01-free.h5", "02-free.h5"]
    for result in results:
        assert len(read_run(Path(result["path"])).samples) == result["samples"]
