"""Decoders as a team would write them, and a short way to record with one."""

from pathlib import Path

import numpy as np

import sessionkit
from sessionkit.entries import Probabilities
from sessionkit.storage.runs import live_outputs

QUICK = {"repeats": 1, "folds": 2}
SOURCE = '''
import os, pathlib, time
import numpy as np

pathlib.Path(__file__).with_name("imported").touch()
print("A team's code may print.")


class LogPower:
    """The nearest class mean, by the log power of each channel. FAULT makes it fail from its 200th answer on."""

    calls = 0

    def fit(self, windows, labels):
        features = np.log(windows.var(axis=2))
        self.shape, self.count = windows.shape[1:], len(windows)
        self.classes_ = np.unique(labels)
        self.means = np.array([features[labels == each].mean(axis=0) for each in self.classes_])
        return self

    def predict_proba(self, windows):
        assert windows.shape[1:] == self.shape
        odds = np.exp(-4 * np.square(np.log(windows.var(axis=2))[:, None] - self.means).sum(axis=2)) + 1e-300
        answer = odds / odds.sum(axis=1, keepdims=True)
        LogPower.calls += 1
        return eval(os.environ["FAULT"]) if "FAULT" in os.environ and LogPower.calls >= 200 else answer


def make():
    return LogPower()
'''


def record(cli, *more, decoder="dec.py:make", status=0):
    words = ("record", "free", "--source=file:later.h5", "--fast", f"--decoder={decoder}", "--json")
    return cli(*words, *more, status=status)


def logged(path):
    return [event for event in sessionkit.read(path).events if isinstance(event, Probabilities)]


def commands_at(path):
    decisions = live_outputs(Path(path)).decisions
    return decisions["sample"][decisions["command"] >= 0]


def save_network(path, shape=("n", 9, 128), outputs=2, softmax=True, **metadata):
    """Its first score is the log power at C3 less that at C4, which rises for `left`. The second is its negative."""
    import onnx
    from onnx import TensorProto, helper, numpy_helper

    sizes = [size for axis, size in enumerate(shape) if not axis or size != 1]
    weights = np.zeros((sizes[1], outputs), np.float32)
    weights[[3, 5], :2] = [[1, -1], [-1, 1]]
    constants = {"weights": weights, "sizes": np.array([-1, *sizes[1:]])}
    nodes = [
        helper.make_node("Reshape", ["eeg", "sizes"], ["plain"]),
        helper.make_node("Mul", ["plain", "plain"], ["squares"]),
        helper.make_node("ReduceMean", ["squares"], ["power"], axes=[2], keepdims=0),
        helper.make_node("Log", ["power"], ["features"]),
        helper.make_node("MatMul", ["features", "weights"], ["scores"]),
        helper.make_node("Softmax" if softmax else "Identity", ["scores"], ["out"]),
    ]
    graph = helper.make_graph(
        nodes,
        "net",
        [helper.make_tensor_value_info("eeg", TensorProto.FLOAT, shape)],
        [helper.make_tensor_value_info("out", TensorProto.FLOAT, [shape[0], outputs])],
        [numpy_helper.from_array(values, name) for name, values in constants.items()],
    )
    network = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    helper.set_model_props(network, metadata)
    onnx.save(network, path)
