"""The functions that `sessionkit` offers. Import them from there: this module is private."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sessionkit.channels import describe
from sessionkit.entries import Gap
from sessionkit.errors import SessionkitError
from sessionkit.labels import parse_labels
from sessionkit.recording import Recording
from sessionkit.storage.workspace import Workspace

if TYPE_CHECKING:
    from sessionkit.decoding.model import Model
    from sessionkit.formats.common.raw_file import ReadOptions

AnyPath = str | os.PathLike[str]


def read(
    path: AnyPath,
    *,
    labels: Mapping[Any, str] | None = None,
    channels: Sequence[str] = (),
    unit: str | None = None,
    stream: str | None = None,
    markers: str | None = None,
    rate: float | None = None,
    columns: Sequence[str | int] = (),
) -> Recording:
    """A recording in any supported format. `labels` maps markers to classes, such as {"T1": "left"}."""
    from sessionkit.formats import reading

    return reading.read(
        Path(path).expanduser(), _options(labels, channels, unit, stream, markers, rate, columns)
    )


def load_model(path: AnyPath) -> "Model":
    """From a model's file, or from a recording that it decoded."""
    from sessionkit.storage import models

    return models.load_model(Path(path).expanduser())


def train(
    workspace: Workspace | AnyPath | None = None,
    *,
    pilot: str | None = None,
    session: str | None = None,
    carry_over: str | None = None,
    pipeline: AnyPath | None = None,
    classes: Sequence[str] = (),
    exclude: Sequence[str] = (),
    include: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    others: Sequence[str] = (),
) -> "Model":
    """As `sessionkit train`. The model is saved in the session, at its `path`."""
    from sessionkit.training.run_selection import TrainRequest, train_session

    place = workspace if isinstance(workspace, Workspace) else Workspace(workspace)
    named = None if pipeline is None else str(pipeline)
    request = TrainRequest(
        carry_over,
        named,
        _names(classes),
        _names(exclude),
        _names(include),
        settings or {},
        others=_names(others),
    )
    return train_session(place, place.session(pilot, session), request)


def replay(
    path: AnyPath,
    *,
    model: "Model | AnyPath | None" = None,
    settings: Mapping[str, Any] | None = None,
    verify_only: bool = False,
    block: int | None = None,
    labels: Mapping[Any, str] | None = None,
    channels: Sequence[str] = (),
    unit: str | None = None,
    stream: str | None = None,
    markers: str | None = None,
    rate: float | None = None,
    columns: Sequence[str | int] = (),
) -> dict[str, Any]:
    """As `sessionkit replay --json` for one file, with the same keys."""
    from sessionkit.paradigms.table import PARADIGMS
    from sessionkit.postmortem.as_json import replay_json
    from sessionkit.postmortem.batch import Job, run_job

    if isinstance(path, Recording):
        raise SessionkitError("replay takes a file. Store the recording first: path = session.add(recording)")
    other = load_model(model) if isinstance(model, str | os.PathLike) else model
    options = _options(labels, channels, unit, stream, markers, rate, columns)
    (result,) = run_job(
        Job(
            PARADIGMS, Path(path).expanduser(), [dict(settings or {})], other, options, block, not verify_only
        )
    )
    return replay_json(result)


class Decoder:
    """The live decoder, for a loop of your own. Any split into blocks gives the same bits.

    `channels` names the columns of your blocks (default: the model's), and `rate` is checked against the
    model's. Give today's `rest` run, or the decoder scales and guards by the one that it was trained with.
    """

    def __init__(
        self,
        model: "Model | AnyPath",
        channels: Sequence[str] | None = None,
        rate: float | None = None,
        *,
        rest: Recording | AnyPath | None = None,
    ) -> None:
        from sessionkit.decoding.engine import Engine, warm_up
        from sessionkit.decoding.model import InitialState
        from sessionkit.trials.rest import fit_rest, patched

        self.model = model = load_model(model) if isinstance(model, str | os.PathLike) else model
        layout, start = (
            describe(rate or model.rate, _names(model.channels if channels is None else channels)),
            model.start,
        )
        if rest is not None:
            rest = rest if isinstance(rest, Recording) else read(rest)
            today = fit_rest(model.preprocessing, model.pipeline, rest)
            start = InitialState(patched(today, start.rest)[0], start.adaptation)
        for dtype in ("float32", "float64"):
            warm_up(model, layout, dtype)
        self._engine, self._width = Engine(model, layout, start), len(layout.names)

    def feed(self, block: Any) -> np.ndarray:
        """Takes samples × channels in µV. Returns a structured array with a row for each decision completed.

        Its fields are `sample`, `probabilities`, `smoothed`, `control`, `blocked` and `command`, which is an
        index into `model.classes`, or −1.
        """
        values = np.asarray(block)
        if values.ndim != 2 or values.shape[1] != self._width or values.dtype.kind not in "fiu":
            raise SessionkitError(
                f"A block is numbers, samples × {self._width} channels; this one is {values.dtype}, of shape "
                f"{values.shape}. Transpose it, or give the Decoder your channels' names."
            )
        return self._engine.feed(values)

    def gap(self) -> None:
        """Say that samples were lost here. Commands then wait for a full window."""
        self._engine.handle(Gap(self._engine.count, 0))


def _names(names: Sequence[Any]) -> tuple[str, ...]:
    """Also of one name or number, or of names with commas between."""
    single = isinstance(names, str | int | os.PathLike)
    return tuple(str(name).strip() for name in (str(names).split(",") if single else names))


def _options(
    labels: Mapping[Any, str] | None,
    channels: Sequence[str],
    unit: str | None,
    stream: str | None,
    markers: str | None,
    rate: float | None,
    columns: Sequence[str | int],
) -> "ReadOptions":
    from sessionkit.formats.common.raw_file import ReadOptions

    if not isinstance(labels, Mapping | None):
        raise SessionkitError(
            f'labels is a dict from marker to class, such as {{"T1": "left"}}, not {labels!r}.'
        )
    pairs = [f"{marker}={name}" for marker, name in (labels or {}).items()]
    return ReadOptions(parse_labels(pairs), _names(channels), unit, stream, markers, rate, _names(columns))
