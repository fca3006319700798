"""The functions that `sessionkit` offers. Import them from there: this module is private."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sessionkit.channels import describe
from sessionkit.entries import Gap
from sessionkit.errors import SessionkitError, each_warning_once
from sessionkit.labels import parse_labels
from sessionkit.recording import Recording
from sessionkit.storage.workspace import Workspace

if TYPE_CHECKING:
    from mne import EpochsArray

    from sessionkit.decoding.model import Model
    from sessionkit.external.code import DecoderCode
    from sessionkit.formats.common.raw_file import ReadOptions
    from sessionkit.running.recorder import Recorded
    from sessionkit.running.setup import RecordRequest
    from sessionkit.running.views import Scope, Screen
    from sessionkit.storage.session import Session
    from sessionkit.training.run_selection import TrainRequest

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
    decoder: AnyPath | None = None,
) -> "Model":
    """As `sessionkit train`. The model is saved in the session, at its `path`."""
    from sessionkit.training.run_selection import train_session

    place = _workspace(workspace)
    request = _train_request(carry_over, pipeline, classes, exclude, include, settings, others)
    return train_session(place, place.session(pilot, session), replace(request, code=code_of(decoder)))


def epochs(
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
    tmin: float = 0.0,
    tmax: float | None = None,
    filtered: bool = False,
) -> "EpochsArray":
    """The trials that `train` would use with these arguments, as MNE's epochs in volts. Nothing is saved.

    They run from `tmin` to `tmax` seconds after the cue, and by default to the end of what training reads. Their
    metadata has `session`, `run`, `carried`, `weight` and `sample`. With `filtered`, they have been through the
    pipeline's causal band-pass, which for `pipeline="external"` is what a decoder of your own gets.
    """
    from sessionkit.training.as_epochs import as_epochs
    from sessionkit.training.fitting import select_trials
    from sessionkit.training.run_selection import select_days

    place = _workspace(workspace)
    request = _train_request(carry_over, pipeline, classes, exclude, include, settings, others)
    with each_warning_once():
        days, names, chosen = select_days(place, place.session(pilot, session), request, {})
        return as_epochs(select_trials(days, names, chosen), names, tmin, tmax, filtered)


def record(
    protocol: AnyPath,
    *,
    source: str = "lsl",
    workspace: Workspace | AnyPath | None = None,
    pilot: str | None = None,
    session: str | None = None,
    model: "Model | AnyPath | None" = None,
    decoder: AnyPath | None = None,
    settings: Mapping[str, Any] | None = None,
    duration: float | None = None,
    fast: bool = False,
    headless: bool = False,
    fullscreen: bool = False,
    monitor: int = 0,
    wait: bool = False,
    game: str = "builtin",
    mouse: str | None = None,
    pointer: Sequence[str] = (),
    labels: Mapping[Any, str] | None = None,
    channels: Sequence[str] = (),
    unit: str | None = None,
    stream: str | None = None,
    markers: Sequence[str] = (),
    rate: float | None = None,
    columns: Sequence[str | int] = (),
) -> dict[str, Any]:
    """As `sessionkit record --json`, with the same keys. What the run lost or did without is under `trouble`."""
    from sessionkit.running.setup import RecordRequest

    if not isinstance(model, str | os.PathLike | None):
        model = model.path
    request = RecordRequest(
        str(protocol),
        source,
        _names(markers),
        None if model is None else str(model),
        game,
        mouse,
        _names(pointer),
        duration,
        fast,
        dict(settings or {}),
        _options(labels, channels, unit, stream, None, rate, columns),
        wait=wait,
        code=code_of(decoder),
    )
    place, screen = _workspace(workspace), None if headless else (fullscreen, monitor)
    return record_run(place, place.ongoing_session(pilot, session), request, screen).for_json()


def record_run(
    place: Workspace,
    session: "Session",
    request: "RecordRequest",
    screen: tuple[bool, int] | None,
    scope: "Scope | None" = None,
) -> "Recorded":
    """For `record` and the command alike. `screen` says whether the pilot's fills a monitor, and which."""
    from sessionkit.display.console import open_console
    from sessionkit.paradigms.table import PARADIGMS
    from sessionkit.running import recorder

    def open_screen() -> "Screen":
        from sessionkit.display.screen import PilotScreen

        assert screen
        return PilotScreen(*screen, request.mouse == "window")

    headless = request.fast or not screen
    if request.mouse == "window" and headless:
        raise SessionkitError("--mouse window needs the pilot's screen. Leave out --headless and --fast.")
    return recorder.record(
        PARADIGMS, place, session, request, None if headless else open_screen, open_console, scope
    )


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
    decoder: AnyPath | None = None,
) -> dict[str, Any]:
    """As `sessionkit replay --json` for one file, with the same keys."""
    from sessionkit.paradigms.table import PARADIGMS
    from sessionkit.postmortem.as_json import replay_json
    from sessionkit.postmortem.batch import Job, run_job

    if isinstance(path, Recording):
        raise SessionkitError("replay takes a file. Store the recording first: path = session.add(recording)")
    other = load_model(model) if isinstance(model, str | os.PathLike) else model
    options = _options(labels, channels, unit, stream, markers, rate, columns)
    changes, file = [dict(settings or {})], Path(path).expanduser()
    (result,) = run_job(
        Job(PARADIGMS, file, changes, other, options, block, not verify_only, code_of(decoder))
    )
    return replay_json(result)


class Decoder:
    """The live decoder, for a loop of your own. Any split into blocks gives the same bits.

    `channels` names the columns of your blocks (default: the model's), and `rate` is checked against the
    model's. Give today's `rest` run, or the decoder scales and guards by the one that it was trained with.
    A model that was trained with a `decoder` of your own needs it here too.
    """

    def __init__(
        self,
        model: "Model | AnyPath",
        channels: Sequence[str] | None = None,
        rate: float | None = None,
        *,
        rest: Recording | AnyPath | None = None,
        decoder: AnyPath | None = None,
    ) -> None:
        from sessionkit.decoding.engine import Engine, warm_up
        from sessionkit.decoding.model import InitialState
        from sessionkit.external.code import needs_code
        from sessionkit.trials.rest import fit_rest, patched

        self.model = model = load_model(model) if isinstance(model, str | os.PathLike) else model
        code = code_of(decoder)
        if code and not code.made(model):
            raise SessionkitError(
                f"This model was not trained with {code.name}. Leave out decoder, or train one."
            )
        if model.external and not code:
            raise needs_code(model)
        model = code.attached(model) if code else model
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


def _workspace(workspace: Workspace | AnyPath | None) -> Workspace:
    return workspace if isinstance(workspace, Workspace) else Workspace(workspace)


def code_of(decoder: AnyPath | None) -> "DecoderCode | None":
    """What `decoder=` and `--decoder` name."""
    from sessionkit.external.table import decoder_code

    return None if decoder is None else decoder_code(decoder)


def _train_request(
    carry_over: str | None,
    pipeline: AnyPath | None,
    classes: Sequence[str],
    exclude: Sequence[str],
    include: Sequence[str],
    settings: Mapping[str, Any] | None,
    others: Sequence[str],
) -> "TrainRequest":
    from sessionkit.training.run_selection import TrainRequest

    named = None if pipeline is None else str(pipeline)
    chosen = (_names(classes), _names(exclude), _names(include))
    return TrainRequest(carry_over, named, *chosen, settings or {}, others=_names(others))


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
