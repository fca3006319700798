"""`--decoder NET.onnx`: a network that was trained elsewhere."""

import json
import math
import os
import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sessionkit.channels import find_channels
from sessionkit.decoding.model import RATE_TOLERANCE, ExternalDecoder, Model
from sessionkit.errors import SessionkitError, needs_extra, warn
from sessionkit.external.code import DecoderCode, DecoderTask, LiveDecoder, columns_of_classes, versions_of
from sessionkit.external.predictor import Predictor, are_probabilities, users_code
from sessionkit.storage.estimators import sha256
from sessionkit.text_files import split_names
from sessionkit.times import first_few

_NUMBER_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_PROBES_UV = (1.0, 10.0, 30.0)


def _with_its_weights(file: Path) -> bytes:
    """A network may keep its weights in files beside it. Each is named after the key `location`, with its length."""
    content = file.read_bytes()
    places = re.finditer(rb"\x0a\x08location\x12([\x01-\x7f])", content)
    names = sorted({content[found.end() : found.end() + found[1][0]] for found in places})
    files = (file.parent / os.fsdecode(name) for name in names if b"\0" not in name)
    inside = (own for own in files if own.is_file() and own.resolve().is_relative_to(file.parent.resolve()))
    return content + b"".join(sha256(own.read_bytes()).encode() for own in inside)


class OnnxCode(DecoderCode):
    """Its input is windows × channels × samples, with or without a further axis of length 1.

    The file's metadata may give its `channels`, its `classes` and its `rate_hz`.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._file = Path(text).expanduser()
        if not self._file.is_file():
            raise SessionkitError(f"--decoder: there is no file {text}. Check the path.")
        code_hash = sha256(_with_its_weights(self._file))
        self.about = ExternalDecoder(
            "onnx", self._file.name, code_hash, versions=versions_of(["onnxruntime"])
        )

    @property
    def _output_names(self) -> tuple[str, ...]:
        return self._listed("classes")

    def takes_channels(self, count: int) -> bool:
        return (len(self._listed("channels")) or self._sizes[1]) in (None, count)

    def fit(
        self, task: DecoderTask, windows: np.ndarray, labels: np.ndarray, weights: np.ndarray
    ) -> Predictor:
        return self._predictor_for(task)

    def predictor(self, model: Model) -> Predictor:
        return self._predictor_for(DecoderTask.of_model(model))

    def open_live(self, model: Model) -> LiveDecoder:
        self.predictor(model)  # Here its warnings reach the operator.
        return super().open_live(model)

    @cached_property
    def _session(self) -> Any:
        try:
            import onnxruntime
        except ImportError:
            raise needs_extra("A network", "onnxruntime", "onnx") from None
        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        # Its idle threads would keep every core busy, beside a recording.
        options.intra_op_num_threads, options.log_severity_level = 1, 4
        with users_code(self.name, "to open as an ONNX network"):
            return onnxruntime.InferenceSession(str(self._file), options, ["CPUExecutionProvider"])

    @cached_property
    def _input(self) -> Any:
        inputs = self._session.get_inputs()
        if len(inputs) != 1 or inputs[0].type not in _NUMBER_TYPES:
            has = ", ".join(f"{each.name} ({each.type})" for each in inputs) or "none"
            raise SessionkitError(
                f"{self.name} must have one input, of floating-point numbers. It has: {has}. Export it again."
            )
        return inputs[0]

    @cached_property
    def _spare_axis(self) -> tuple[int, ...]:
        shape = self._input.shape
        spare = [axis for axis in (1, 3, 2) if len(shape) == 4 and shape[axis] == 1]
        if len(shape) != 3 and not spare:
            raise SessionkitError(
                f"{self.name} takes an input of the shape {shape}, and gets windows × channels × samples. "
                "Export it with that shape. One more axis of length 1 may be there."
            )
        return tuple(spare[:1])

    @cached_property
    def _sizes(self) -> list[int | None]:
        """The numbers of windows, channels and samples that it takes, where they are fixed."""
        sizes = (size for axis, size in enumerate(self._input.shape) if axis not in self._spare_axis)
        return [size if isinstance(size, int) and size > 0 else None for size in sizes]

    def _listed(self, key: str) -> tuple[str, ...]:
        """Metadata, as a JSON list or with commas between."""
        text = self._session.get_modelmeta().custom_metadata_map.get(key, "")
        try:
            return tuple(map(str, json.loads(text))) if text.startswith("[") else split_names(text)
        except ValueError:
            return tuple(name.strip("'") for name in split_names(text.strip("[]")))

    def _predictor_for(self, task: DecoderTask) -> Predictor:
        rows = self._rows(task)
        self._check_time(task)
        noise = np.random.default_rng(0).standard_normal((len(_PROBES_UV), len(rows), task.window))
        with users_code(self.name, f"on {len(rows)} channels × {task.window} samples"):
            outputs = self._outputs(noise * np.array(_PROBES_UV)[:, None, None])
        if not outputs:
            raise SessionkitError(
                f"{self.name} has no output with a number for each class. Export it with its probabilities as a "
                'plain array. For skl2onnx, that takes options={"zipmap": False}.'
            )
        widths = {name: probe.shape[1] for name, probe in outputs.items()}
        name = max(
            outputs, key=lambda n: (widths[n] == len(task.classes), are_probabilities(outputs[n]).all())
        )
        named = self.classes if len(self.classes) == widths[name] else ()
        columns = columns_of_classes(named, widths[name], task.classes, self.name)
        if gives_scores := not are_probabilities(outputs[name]).all():
            warn(f"The outputs of {self.name} are no probabilities, so their softmax is taken.")

        def call(windows: np.ndarray) -> np.ndarray:
            from scipy.special import softmax

            found = self._outputs(windows[:, rows])[name]
            return np.asarray(softmax(found, axis=1)) if gives_scores else found

        return Predictor(self.name, call, columns, widths[name])

    def _outputs(self, windows: np.ndarray) -> dict[str, np.ndarray]:
        """Those of floating-point numbers, each as windows × values."""
        names = [each.name for each in self._session.get_outputs() if each.type in _NUMBER_TYPES]
        given = np.expand_dims(windows, self._spare_axis).astype(_NUMBER_TYPES[self._input.type])
        # A network that was exported for a fixed number of windows gets each of them so many times.
        batches = [each[None].repeat(self._sizes[0], 0) for each in given] if self._sizes[0] else [given]
        kept = 1 if self._sizes[0] else len(given)
        answers = [self._session.run(names, {self._input.name: batch}) for batch in batches] if names else []
        return {
            name: np.concatenate([own[i].reshape(len(batches[0]), -1)[:kept] for own in answers], dtype=float)
            for i, name in enumerate(names)
        }

    def _rows(self, task: DecoderTask) -> list[int]:
        """For each of its channels, which of the task's signals it is."""
        named, wanted = self._listed("channels"), self._sizes[1]
        found = find_channels(named, task.signals)
        if missing := [name for name, index in zip(named, found, strict=True) if index is None]:
            raise SessionkitError(
                f"{self.name} needs channels that are missing or bad: {first_few(missing)}. The usable ones are "
                f"{first_few(task.signals, 20)}. Check the electrodes, or name the channels with --channels."
            )
        rows = [index for index in found if index is not None] or list(range(len(task.signals)))
        if wanted not in (None, len(rows)):
            turned = " Its last two axes seem to be the other way round." * (self._sizes[2] == len(rows))
            raise SessionkitError(
                f"{self.name} takes {wanted} channels, and the signal has {len(rows)} usable ones "
                f"({first_few(task.signals, 20)}).{turned} Use a network for this cap, or list its channels under "
                "the key channels of its metadata."
            )
        if not named:
            warn(
                f"{self.name} does not name its channels. It gets them in this order: {first_few(task.signals, 20)}."
            )
        return rows

    def _check_time(self, task: DecoderTask) -> None:
        for text in self._listed("rate_hz")[:1]:
            rate_hz = float(text) if text.replace(".", "", 1).isdecimal() else math.nan
            if not abs(rate_hz / task.rate_hz - 1) <= RATE_TOLERANCE:
                raise SessionkitError(
                    f"{self.name} is for a rate of {text} Hz, and the signal has {task.rate_hz:g} Hz. "
                    "Record at its rate, or train it at this one."
                )
        if (samples := self._sizes[2]) and samples != task.window:
            raise SessionkitError(
                f"{self.name} takes {samples} samples, and a window of {task.window / task.rate_hz:g} s at a rate of "
                f"{task.rate_hz:g} Hz has {task.window}. If it was trained at this rate, add --set "
                f"window_s={samples / task.rate_hz:.6g}. Otherwise train it at this rate."
            )
