import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sessionkit import read, replay
from sessionkit.decoding.engine import Engine
from sessionkit.entries import Marker, Samples
from sessionkit.errors import SessionkitError
from sessionkit.recording import About
from sessionkit.storage.hdf import under
from sessionkit.storage.journal import Journal, locked
from sessionkit.storage.models import model_values, start_values
from sessionkit.storage.runs import Header
from sessionkit.storage.sealing import recover, seal_copy
from sessionkit.storage.session import run_info
from tests.building import CLASSES, cued_run, small_model

RUN, BLOCK = cued_run(0, CLASSES), 64


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    """A journal that never ended, with a marker on the first sample of each block."""
    path, model = tmp_path_factory.mktemp("journal") / "01-free.journal", small_model("mirage91")
    decoder = under("model", model_values(model)) | under("start", start_values(model.start))
    journal, engine = (
        Journal(path, Header(RUN.layout, About(), arithmetic=1), decoder),
        Engine(model, RUN.layout),
    )
    for first in range(0, len(RUN.samples), BLOCK):
        journal.add_samples(Samples(RUN.samples[first : first + BLOCK]))
        journal.add_decisions(engine.feed(RUN.samples[first : first + BLOCK]))
        journal.add_event(Marker(first, f"at {first}"))
    journal.close()
    return path.read_bytes()


def block_at(content, index):
    """Where a block's samples begin and end in the journal."""
    values = RUN.samples[index * BLOCK : (index + 1) * BLOCK].tobytes()
    return content.index(values), content.index(values) + len(values)


def left_behind(tmp_path_factory, content):
    path = tmp_path_factory.mktemp("cut") / "01-free.journal"
    path.write_bytes(content)
    return path


@given(share=st.floats(0, 1))
def test_cut_at_any_byte_every_whole_block_is_kept_and_verifies(tmp_path_factory, content, share):
    size = int(share * len(content))
    journal = left_behind(tmp_path_factory, content[:size])
    whole = sum(block_at(content, index)[1] + 8 <= size for index in range(len(RUN.samples) // BLOCK))
    if not whole:
        with pytest.raises(SessionkitError, match="no samples"):
            recover(journal)
        return
    path = recover(journal).path
    assert np.array_equal(read(path).samples, RUN.samples[: whole * BLOCK])
    result = replay(path, verify_only=True)
    assert whole == 1 or (result["verified"] and result["verified_until"] >= (whole - 1) * BLOCK)
    assert [other.name for other in path.parent.iterdir()] == [path.name]


@given(share=st.floats(0, 0.99))
@pytest.mark.long
def test_one_damaged_byte_costs_one_entry_at_most(tmp_path_factory, content, share):
    harmed = bytearray(content)
    harmed[int(share * len(content))] ^= 0xFF
    path = recover(left_behind(tmp_path_factory, harmed)).path
    run = read(path)
    assert len(run.samples) + sum(gap.missing for gap in run.gaps) == len(RUN.samples)
    assert len(run.samples) // BLOCK + len(run.markers) >= 2 * len(RUN.samples) // BLOCK - 1
    assert replay(path, verify_only=True)["verified"] is not False


def test_lost_samples_become_a_gap_and_later_markers_stay_on_their_samples(cli, tmp_path_factory, content):
    harmed = bytearray(content)
    harmed[block_at(content, 10)[0] + 5] ^= 1
    journal = left_behind(tmp_path_factory, harmed)
    result = cli("recover", journal, "--json", status=3)
    assert "samples lost with them: 64" in result.err
    run = read(result.json["paths"][0])
    assert [(gap.sample, gap.missing) for gap in run.gaps] == [(640, 64)]
    assert np.array_equal(run.samples[run.markers[20].sample], RUN.samples[20 * BLOCK])
    verdict = cli("replay", result.json["paths"][0], "--verify-only", "--json").json
    assert (verdict["verified"], verdict["verified_until"]) == (True, 640)
    assert journal.with_suffix(".damaged").read_bytes() == harmed


def test_a_run_that_was_cut_off_is_listed_as_such(tmp_path_factory, content):
    assert run_info(recover(left_behind(tmp_path_factory, content)).path).cut_off


def test_a_crash_after_the_renaming_leaves_one_file(tmp_path_factory, content):
    journal = left_behind(tmp_path_factory, content)
    sealed = seal_copy(journal, journal.with_suffix(".h5")).path.read_bytes()
    assert recover(journal).path.read_bytes() == sealed
    assert not journal.exists()


def test_a_journal_that_is_being_written_is_left_alone(tmp_path_factory, content):
    journal = left_behind(tmp_path_factory, content)
    with locked(journal):
        assert recover(journal) is None
    assert journal.read_bytes() == content


def test_another_kind_of_file_is_not_touched(cli, tmp_path):
    (tmp_path / "notes.txt").write_text("Thursday")
    assert "not a journal" in cli("recover", "notes.txt", status=2).err
    assert (tmp_path / "notes.txt").read_text() == "Thursday"


def test_a_file_sealed_from_a_partial_copy_does_not_replace_the_whole_journal(tmp_path_factory, content):
    journal = left_behind(tmp_path_factory, content[: block_at(content, 20)[0]])
    recover(journal)
    journal.write_bytes(content)
    with pytest.raises(SessionkitError, match="in the way"):
        recover(journal)
    assert journal.read_bytes() == content
