"""Trains a small network on a workspace's trials: python examples/onnx_network.py WORKSPACE NET.onnx

Then: sessionkit train --decoder NET.onnx

The network has spatial filters, their log power and a linear layer. It is put together by hand, so that it needs
only the package onnx. A network from PyTorch or Keras is exported with the same input, output and metadata.
"""

import sys

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

import sessionkit

workspace, out = sys.argv[1:]
# One second from the middle of each trial, filtered as the network will get it. MNE keeps volts, and it gets µV.
epochs = sessionkit.epochs(workspace, pipeline="external", filtered=True, tmin=2, tmax=3)
windows = epochs.get_data() * 1e6
fitted = sessionkit.CspLda(filters=4).fit(windows, epochs.events[:, 2])

weights = {"filters": fitted.filters_[0].T, "weights": fitted.weights_, "bias": fitted.bias_}
graph = helper.make_graph(
    [
        helper.make_node("MatMul", ["filters", "eeg"], ["sources"]),
        helper.make_node("Mul", ["sources", "sources"], ["squares"]),
        helper.make_node("ReduceMean", ["squares"], ["power"], axes=[2], keepdims=0),
        helper.make_node("Log", ["power"], ["features"]),
        helper.make_node("Gemm", ["features", "weights", "bias"], ["scores"]),
        helper.make_node("Softmax", ["scores"], ["probabilities"]),
    ],
    "log power",
    [helper.make_tensor_value_info("eeg", TensorProto.FLOAT, ["windows", *windows.shape[1:]])],
    [helper.make_tensor_value_info("probabilities", TensorProto.FLOAT, ["windows", len(epochs.event_id)])],
    [numpy_helper.from_array(values.astype(np.float32), name) for name, values in weights.items()],
)
network = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
# With these, sessionkit puts the channels and the classes in order by itself, and refuses another rate.
helper.set_model_props(
    network,
    {
        "channels": ",".join(epochs.ch_names),
        "classes": ",".join(epochs.event_id),
        "rate_hz": str(epochs.info["sfreq"]),
    },
)
onnx.save(network, out)
print(f"Wrote {out}: {len(epochs)} trials of {', '.join(epochs.event_id)}.")
