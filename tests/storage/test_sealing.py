"""A run reaches the disk while it is recorded, and its journal stays until a sound file is there too."""

import os
import threading

import h5py
import numpy as np
import pytest

from sessionkit import read
from sessionkit.entries import Samples
from sessionkit.errors import SessionkitError
from sessionkit.recording import About
from sessionkit.storage.journal import Journal
from sessionkit.storage.runs import Header
from sessionkit.storage.sealing import recover
from tests.building import CLASSES, cued_run

RUN = cued_run(0, CLASSES)
BLOCKS = np.split(RUN.samples, 48)


class Disk:
    """Keeps what a power cut would leave of a folder: each file as it was when it was last synced."""

    def __init__(self, folder, fsync):
        self.folder, self.fsync = folder, fsync
        self.contents, self.synced = {}, threading.Condition()

    def sync(self, descriptor):
        self.fsync(descriptor)
        status = os.fstat(descriptor)
        with self.synced:
            for path in self.folder.iterdir():
                if os.path.samestat(path.stat(), status):
                    self.contents[status.st_ino] = path.read_bytes()
            self.synced.notify_all()

    def content(self, path):
        return self.contents.get(path.stat().st_ino, b"")

    def comes_to_hold(self, path, block):
        """The limit only ends a test that would otherwise hang."""
        with self.synced:
            return self.synced.wait_for(lambda: block.tobytes() in self.content(path), timeout=20)


@pytest.fixture
def disk(tmp_path, monkeypatch):
    disk = Disk(tmp_path, os.fsync)
    monkeypatch.setattr(os, "fsync", disk.sync)
    return disk


@pytest.fixture
def journal(tmp_path, disk):
    journal = Journal(tmp_path / "01-free.journal", Header(RUN.layout, About()), {})
    yield journal
    journal.close()


def test_a_journal_is_synced_again_and_again_while_the_run_goes_on(journal, disk):
    for block in BLOCKS[:2]:
        journal.add_samples(Samples(block))
        assert disk.comes_to_hold(journal.path, block)


def test_closing_a_journal_syncs_its_last_samples(journal, disk):
    journal.add_samples(Samples(BLOCKS[0]))
    assert disk.comes_to_hold(journal.path, BLOCKS[0])
    journal.add_samples(Samples(BLOCKS[1]))
    journal.close()
    assert BLOCKS[1].tobytes() in disk.content(journal.path)


def test_a_sealed_run_is_wholly_on_the_disk(journal, disk):
    journal.add_samples(Samples(RUN.samples))
    journal.close()
    path = recover(journal.path).path
    assert disk.content(path) == path.read_bytes()


def test_a_file_that_does_not_read_back_is_dropped_and_its_journal_is_kept(journal, tmp_path, monkeypatch):
    journal.add_samples(Samples(RUN.samples))
    journal.close()
    close = h5py.File.close

    def close_on_a_faulty_disk(file):
        path = next(tmp_path.glob(".*.partial.h5")) if file and file.mode == "r+" else None
        close(file)
        if path:
            content = bytearray(path.read_bytes())
            content[content.index(RUN.samples[1000].tobytes())] ^= 1
            path.write_bytes(content)

    with monkeypatch.context() as patch:
        patch.setattr(h5py.File, "close", close_on_a_faulty_disk)
        with pytest.raises(SessionkitError, match="did not read back"):
            recover(journal.path)
    assert list(tmp_path.glob("*.h5")) == []
    assert np.array_equal(read(recover(journal.path).path).samples, RUN.samples)
