from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sessionkit.decoding.feeding import decode
from sessionkit.entries import Action, ClockOffset, Gap, Marker, Mouse
from sessionkit.errors import SessionkitError
from sessionkit.storage.files import atomic
from sessionkit.storage.models import load_model, save_model
from sessionkit.storage.runs import read_run, write_run
from sessionkit.storage.schema import FORMAT_VERSION
from tests.building import CLASSES, NAMES, cued_run, small_model

EVENTS = (
    Action("note", "Müde <b>\n", sample=3, arrived=3),
    Marker(1, "左", True, "0x0301", 5, 12.5, arrived=3),
    Gap(7, 100, "stall", arrived=9),
    Mouse(9, -3, 4, 1, arrived=9),
    ClockOffset("amp", 1.5, -0.25, 9, 9),
    Marker(8, "", arrived=10),
)
RUN = replace(cued_run(0, CLASSES), events=EVENTS)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_run_comes_back_as_it_went_in(tmp_path, dtype):
    run = replace(RUN, samples=RUN.samples.astype(dtype) / 3, stamps=np.arange(len(RUN.samples)) / 7)
    write_run(tmp_path / "run.h5", run)
    back = read_run(tmp_path / "run.h5")
    assert (back.events, back.layout, back.about, back.samples.dtype) == (
        EVENTS,
        run.layout,
        run.about,
        dtype,
    )
    assert np.array_equal(back.samples, run.samples)
    assert np.array_equal(back.stamps, run.stamps)


def test_plain_h5py_reads_it(tmp_path):
    write_run(tmp_path / "run.h5", RUN)
    with h5py.File(tmp_path / "run.h5") as file:
        assert np.array_equal(file["samples"], RUN.samples)
        assert (file["rate_hz"][()], tuple(file["channels"].asstr())) == (128, NAMES)
        assert read_run(tmp_path / "run.h5").events == EVENTS
        assert file["markers/label"].asstr()[0] == "左"
        assert (file["samples"].compression, file.attrs["format_version"]) == (None, 4)


@pytest.mark.parametrize("pipeline", ["mirage91", "adaptive", "basket", "switch"])
def test_a_stored_model_decodes_to_the_same_bits(tmp_path, pipeline):
    save_model(small_model(pipeline), tmp_path / "model.h5")
    loaded, run = load_model(tmp_path / "model.h5"), cued_run(0, CLASSES)
    assert decode(run, loaded).decisions.tobytes() == decode(run, small_model(pipeline)).decisions.tobytes()
    assert loaded.pipeline == small_model(pipeline).pipeline


def test_a_model_whose_arrays_do_not_fit_never_reaches_the_kernels(tmp_path):
    model = small_model("mirage91")
    with pytest.raises(SessionkitError, match="do not fit"):
        save_model(replace(model, filters=model.filters[:, :4]), tmp_path / "model.h5")
    assert not list(tmp_path.iterdir())


def test_nothing_overwrites_a_recording(tmp_path):
    path = tmp_path / "run.h5"
    write_run(path, RUN)
    before = path.read_bytes()
    with pytest.raises(SessionkitError, match="not to be overwritten"):
        write_run(path, RUN)
    with pytest.raises(SessionkitError, match="not to be overwritten"), atomic(path):
        pass
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def test_a_file_from_a_newer_version_says_so(tmp_path):
    write_run(tmp_path / "run.h5", RUN)
    with h5py.File(tmp_path / "run.h5", "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(SessionkitError, match="Upgrade sessionkit"):
        read_run(tmp_path / "run.h5")


@given(place=st.floats(0, 0.9999), cut=st.booleans())
def test_a_cut_or_altered_file_is_refused_or_unharmed(tmp_path, place, cut):
    sound, harmed = tmp_path / "sound.h5", tmp_path / "harmed.h5"
    if not sound.exists():
        write_run(sound, RUN)
    content = bytearray(sound.read_bytes())
    content[int(place * len(content))] ^= 0x55
    harmed.write_bytes(content[: int(place * len(content))] if cut else content)
    try:
        back = read_run(harmed)
    except SessionkitError as error:
        assert "harmed.h5" in str(error)
    else:  # only padding was hit
        assert not cut
        assert (back.samples.tobytes(), back.events, back.layout) == (
            RUN.samples.tobytes(),
            EVENTS,
            RUN.layout,
        )
