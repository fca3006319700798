import shutil
import sys
from pathlib import Path

import pytest

import sessionkit
from sessionkit.external.table import decoder_code
from tests.building import NAMES
from tests.external.decoders import record, save_network


def accuracy(cli, *more):
    words = ("replay", "later.h5", "--model=1", "--decoder=net.onnx", "--verify-only", "--json")
    return cli(*words, *more).json["accuracy"]


@pytest.mark.parametrize("shape", [("n", 9, 128), (1, 9, 128), (4, 1, 9, 128), ("n", 9, 128, 1)])
def test_the_usual_shapes_of_input_are_taken(cli, lab, shape):
    save_network("net.onnx", shape)
    assert accuracy(cli) == 1


def test_scores_get_a_softmax_and_each_guess_is_said(cli, lab):
    save_network("net.onnx", softmax=False)
    done = cli("train", "--decoder=net.onnx", "--set=repeats=1", "--json")
    assert done.json["cv_accuracy"] == 1 and not (lab / "model-03.pickle").exists()
    for words in ("their softmax is taken", "classes left, right, in this order", "in this order: AFz, F3"):
        assert words in done.err


@pytest.mark.parametrize(
    ("metadata", "right"),
    [
        ({"classes": "RIGHT, left"}, 0),
        ({"channels": ",".join(NAMES[i] for i in (0, 1, 2, 5, 4, 3, 6, 7, 8))}, 0),
        ({"classes": '["left", "right"]', "channels": str(list(NAMES)), "rate_hz": "128.0"}, 1),
    ],
)
def test_the_metadata_puts_classes_and_channels_in_order(cli, lab, metadata, right):
    save_network("net.onnx", **metadata)
    assert accuracy(cli) == right


@pytest.mark.parametrize(
    ("network", "words"),
    [
        ({"shape": ("n", 8, 128)}, "takes 8 channels, and the signal has 9"),
        ({"shape": ("n", 128, 9)}, "the other way round"),
        ({"shape": ("n", 9, 256)}, "--set window_s=2"),
        ({"rate_hz": "250"}, "for a rate of 250 Hz, and the signal has 128 Hz"),
        ({"outputs": 3}, "has 3 outputs"),
        ({"channels": ",".join([*NAMES[:8], "Oz"])}, "missing or bad: Oz"),
    ],
)
def test_a_network_that_does_not_fit_is_refused_before_the_run(cli, lab, network, words):
    save_network("net.onnx", **network)
    assert words in record(cli, decoder="net.onnx", status=2).err
    assert not list(lab.glob("03-*"))


def test_a_network_runs_without_any_training_and_its_recording_verifies_without_it(cli, lab):
    shutil.rmtree("sessions")
    save_network("net.onnx", ("n", 9, 256), classes="left,right")
    done = record(cli, "--set=window_s=2", decoder="net.onnx")
    assert "the artifact guard is off" in done.err and "thresholds start at 0.7" in done.err
    assert sessionkit.replay(done.json["path"], decoder="net.onnx")["decoder"]["rerun"]["differing"] == 0
    Path("net.onnx").unlink()
    result = sessionkit.replay(done.json["path"])
    assert (result["verified"], result["accuracy"], result["model"]) == (True, 1, None)


def test_a_damaged_file_and_a_missing_extra_get_their_remedies(cli, lab, monkeypatch):
    Path("net.onnx").write_bytes(b"no network")
    assert "failed to open as an ONNX network" in record(cli, decoder="net.onnx", status=2).err
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    assert 'pip install "sessionkit[onnx]"' in record(cli, decoder="net.onnx", status=2).err


def test_weights_in_a_file_beside_the_network_count_as_part_of_it(cli):
    import onnx

    save_network("whole.onnx")
    onnx.save(
        onnx.load("whole.onnx"), "net.onnx", save_as_external_data=True, location="w.data", size_threshold=0
    )
    before = decoder_code("net.onnx").about.code_hash
    Path("w.data").write_bytes(Path("w.data").read_bytes()[::-1])
    assert decoder_code("net.onnx").about.code_hash != before


def test_a_known_task_is_one_class_in_any_letter_case(cli):
    save_network("net.onnx", classes="Rest,Wiggle")
    assert decoder_code("net.onnx").classes == ("rest", "Wiggle")
