"""A disk that fills up, a drive without locks, and other programs at the journal."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from sessionkit import read
from sessionkit.entries import Samples
from sessionkit.recording import About
from sessionkit.running import recorder
from sessionkit.storage.hdf import LongDataset
from sessionkit.storage.journal import Journal
from sessionkit.storage.runs import Header, write_run
from sessionkit.storage.sealing import recover
from tests.building import SMALL_SIM, cued_run

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files and limits")
FIXTURES = Path(__file__).parents[2] / "fixtures"
RUN = cued_run(1, ("left", "right"))


def replaced_by_a_copy(journal):
    shutil.copy(journal, "copy")
    Path("copy").replace(journal)


MEDDLING = {
    "replaced by another program": replaced_by_a_copy,
    "deleted or moved": Path.unlink,
    "deleted or moved away": lambda journal: shutil.rmtree(journal.parents[2]),
    "renamed": lambda journal: journal.parent.rename(journal.parent.with_name("2026-06-15-morning")),
    "was renamed": lambda journal: journal.parents[2].rename("moved"),
}


@pytest.mark.parametrize("words", MEDDLING)
def test_all_that_was_recorded_is_sealed_whatever_happens_to_the_journal(cli, monkeypatch, words):
    add_samples = Journal.add_samples

    def meddle_once(journal, block):
        add_samples(journal, block)
        if journal.count == 2048:
            MEDDLING[words](journal.path)

    monkeypatch.setattr(Journal, "add_samples", meddle_once)
    result = cli("record", "free", *SMALL_SIM, "--duration", 48, "--json")
    assert words in result.err
    assert len(read(result.json["path"]).samples) == 48 * 128
    assert list(Path().rglob("*.journal*")) == []


def test_a_deleted_journal_is_back_in_time_for_a_crash(tmp_path):
    journal = Journal(tmp_path / "01-free.journal", Header(RUN.layout, About()), {})
    journal.add_samples(Samples(RUN.samples))
    journal.path.unlink()
    for _ in range(400):
        if journal.path.exists() and journal.path.stat().st_size > RUN.samples.nbytes:
            break
        time.sleep(0.05)
    assert np.array_equal(read(journal.path).samples, RUN.samples)
    journal.close()


def test_a_file_that_holds_less_than_was_counted_is_reported(cli, monkeypatch):
    seal = recorder.seal

    def shorten_and_seal(journal):
        os.truncate(journal, journal.stat().st_size // 2)
        return seal(journal)

    monkeypatch.setattr(recorder, "seal", shorten_and_seal)
    assert (
        "counted 6144 samples, but the file holds 2048"
        in cli("record", "free", *SMALL_SIM, "--duration", 48, status=3).err
    )


def test_a_drive_without_locks_records_and_still_knows_a_live_journal(cli, monkeypatch, tmp_path):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", no_locks)
    assert cli("record", "free", *SMALL_SIM, "--duration", 2, "--json").json["samples"] == 256
    journal = Journal(tmp_path / "01-free.journal", Header(RUN.layout, About()), {})
    journal.add_samples(Samples(RUN.samples))
    assert recover(journal.path) is None
    journal.close()
    assert recover(journal.path).samples == RUN.length


FILLING = """
import resource, shutil, signal, sys
from pathlib import Path
from sessionkit import load_model
from sessionkit.cli.main import run
from sessionkit.storage.models import save_model

fixtures = Path(sys.argv[1])
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
shutil.copy(fixtures / "formats/journal-v1.journal", "01-race.journal")
model = load_model(fixtures / "formats/model-v1.h5")
for limit in (0, 1500, 9000, 40_000, 70_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    source = str(fixtures / "adaptive-v1.h5")
    for command in (["recover", "01-race.journal"], ["import", source], ["export", source, "out.edf"]):
        assert run(command) == 2, command
    try:
        save_model(model, Path("model.h5"))
    except OSError as error:
        print(error.filename)
"""


def test_every_writer_ends_with_a_message_on_a_full_disk_and_leaves_nothing(tmp_path):
    done = subprocess.run(
        [sys.executable, "-B", "-c", FILLING, FIXTURES],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stdout.split()) == (0, ["model.h5"] * 5), done.stderr
    assert done.stderr.count("Error:") == 15
    assert "Traceback" not in done.stderr
    files = [path.name for path in tmp_path.rglob("*") if path.is_file() and path.suffix != ".lock"]
    assert files == ["01-race.journal"]


def test_ctrl_c_reaches_the_writer_outside_hdf5_and_leaves_nothing(tmp_path, monkeypatch):
    flush, passed = LongDataset.flush, []

    def interrupted(dataset):
        signal.raise_signal(signal.SIGINT)
        passed.append(True)
        flush(dataset)

    monkeypatch.setattr(LongDataset, "flush", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write_run(tmp_path / "run.h5", RUN)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (passed, list(tmp_path.iterdir())) == ([True], [])
