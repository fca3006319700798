"""The checksums of these runs are sound, so only the comparison of outputs can fail them."""

import numpy as np
import pytest

from sessionkit import replay
from sessionkit.decoding.feeding import decode
from sessionkit.entries import Samples
from sessionkit.recording import About
from sessionkit.storage.hdf import find_damage, under
from sessionkit.storage.journal import Journal
from sessionkit.storage.models import model_values, start_values
from sessionkit.storage.runs import Header
from sessionkit.storage.sealing import recover
from tests.building import CLASSES, RATE, cued_run, small_model

RUN = cued_run(0, CLASSES)
HOP = RATE // 16


@pytest.fixture
def live():
    return decode(RUN, small_model("mirage91")).decisions


def stored(folder, samples, decisions):
    """A run that ended in good order, and that claims these live outputs."""
    model = small_model("mirage91")
    decoder = under("model", model_values(model)) | under("start", start_values(model.start))
    header = Header(RUN.layout, About(), arithmetic=model.arithmetic)
    journal = Journal(folder / "01-free.journal", header, decoder)
    journal.add_samples(Samples(samples))
    journal.add_decisions(decisions)
    journal.end({}, True, {})
    journal.close()
    path = recover(journal.path).path
    assert not find_damage(path)
    return path


def test_outputs_that_follow_from_the_samples_verify(tmp_path, live):
    assert replay(stored(tmp_path, RUN.samples, live), verify_only=True)["verified"] is True


@pytest.mark.parametrize("field", ["sample", "probabilities", "smoothed", "control", "blocked", "command"])
def test_a_difference_in_any_one_field_fails_and_is_named(tmp_path, live, field):
    replayed = live[field][100].tolist()
    live[field][100] += 1
    result = replay(stored(tmp_path, RUN.samples, live), verify_only=True)
    assert result["verified"] is False
    difference = result["first_difference"]
    assert (difference["sample"], difference["field"]) == (101 * HOP, field)
    assert (difference["live"], difference["replayed"]) == (live[field][100].tolist(), replayed)


@pytest.mark.parametrize("surplus", [1, 300])
def test_live_outputs_without_samples_behind_them_fail(tmp_path, live, surplus):
    result = replay(stored(tmp_path, RUN.samples[: -surplus * HOP], live), verify_only=True)
    assert result["verified"] is False
    assert result["first_difference"]["text"].startswith(f"{surplus} live output")


def test_live_outputs_that_end_before_the_samples_fail(tmp_path, live):
    result = replay(stored(tmp_path, RUN.samples, np.delete(live, -1)), verify_only=True)
    assert (result["verified"], result["first_difference"]["sample"]) == (False, len(RUN.samples))
