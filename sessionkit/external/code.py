"""What the three kinds of `--decoder` have in common."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Self

import numpy as np

from sessionkit.decoding.model import ExternalDecoder, Model, Preprocessing, window_samples
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.entries import Probabilities
from sessionkit.errors import SessionkitError, warn
from sessionkit.external.predictor import Predictor
from sessionkit.labels import TASKS, marker_key

_MOST_FAULTS = 8


@dataclass(frozen=True)
class DecoderTask:
    """What a decoder is given, and what it is asked for."""

    signals: tuple[str, ...]
    rate_hz: float
    window: int
    """In samples."""
    classes: tuple[str, ...]

    @classmethod
    def of(cls, preprocessing: Preprocessing, pipeline: Pipeline, classes: tuple[str, ...]) -> Self:
        rate_hz = preprocessing.rate_hz
        return cls(preprocessing.signals, rate_hz, window_samples(pipeline, rate_hz), classes)

    @classmethod
    def of_model(cls, model: Model) -> Self:
        return cls.of(model.preprocessing, model.pipeline, model.classes)


class LiveDecoder:
    """A team's own decoder during a run. Nothing that it does can hold up the caller."""

    def __init__(self) -> None:
        self._faults: dict[str, str] = {}

    @property
    def trouble(self) -> list[str]:
        return list(self._faults.values())

    def ask(self, sample: int, window: np.ndarray) -> None:
        """`window` ends at `sample`. It replaces an earlier one that is still waiting for its turn."""

    def answers(self, count: int, wait_s: float) -> list[Probabilities]:
        """Those since the last call. `count` samples are logged. It waits so long for that to the last question."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def note(self, fault: str) -> None:
        """Faults that differ only in their numbers are said once."""
        if (kind := re.sub(r"[-+.\de]", "", fault)) not in self._faults and len(self._faults) < _MOST_FAULTS:
            self._faults[kind] = fault
            warn(f"{fault} No command leaves until it answers again. The recording goes on.")


class DecoderCode:
    """To make one runs nothing of the user's but the `__init__.py` files of a package that it names."""

    about: ExternalDecoder
    is_fitted_here = False
    """Whether it learns from our trials. The others need no training."""
    runs_offline = True

    def __init__(self, text: str) -> None:
        self.text = text

    @property
    def name(self) -> str:
        return self.about.name

    @property
    def classes(self) -> tuple[str, ...]:
        """Those that it names itself, if any. A task that we know is spelled as we do, so that `Rest` is silent."""
        return tuple(key if (key := marker_key(name)) in TASKS else name for name in self._output_names)

    @property
    def _output_names(self) -> tuple[str, ...]:
        return ()

    def takes_channels(self, count: int) -> bool:
        return True

    def made(self, model: Model | None) -> bool:
        """Whether this is the model's decoder: by its name, or under another name by its content."""
        own, theirs = self.about, model and model.external
        if not theirs or theirs.kind != own.kind:
            return False
        functions = {each.name.rpartition(":")[2] for each in (own, theirs)} if self.is_fitted_here else {""}
        return own.name == theirs.name or (own.code_hash == theirs.code_hash != "" and len(functions) == 1)

    def weighs_trials(self) -> bool:
        return False

    def fit(
        self, task: DecoderTask, windows: np.ndarray, labels: np.ndarray, weights: np.ndarray
    ) -> Predictor:
        """One that is not fitted here is only checked against the task."""
        raise NotImplementedError

    def finished(self, predictor: Predictor) -> tuple[ExternalDecoder, bytes]:
        """What a model keeps of a result of `fit`, and the bytes to keep beside it."""
        return self.about, b""

    def predictor(self, model: Model) -> Predictor:
        raise self.cannot_replay()

    def cannot_replay(self) -> SessionkitError:
        """For one that does not run offline."""
        return SessionkitError(
            f"{self.name} is another program, which cannot be run on stored samples from here. Leave out --decoder, "
            "or play the run to that program (sessionkit stream RUN) and record it again."
        )

    def open_live(self, model: Model) -> LiveDecoder:
        """Raises if it cannot serve this model. `model` comes from `checked`."""
        from sessionkit.external.process import DecoderProcess

        return DecoderProcess(self.text, model)

    def checked(self, model: Model, near: Iterable[Path] = ()) -> Model:
        """`model`, ready for `predictor`. It warns where the code or a library is no longer that of the model."""
        was = model.external
        assert was
        if was.code_hash != self.about.code_hash:
            warn(
                f"{self.name} has changed since the model or the recording was made.{self._after_a_change()}"
            )
        now = versions_of(was.versions)
        if changed := [
            f"{n} {v} (now {now.get(n, 'missing')})" for n, v in was.versions.items() if now.get(n) != v
        ]:
            warn(
                f"{self.name} was trained or recorded with other versions of its libraries: {', '.join(changed)}."
            )
        return model

    def as_it_runs(self, model: Model) -> ExternalDecoder:
        """What a recording keeps: the model's fitted estimator, with today's code and libraries."""
        assert model.external
        versions = versions_of(model.external.versions)
        return replace(self.about, fitted_hash=model.external.fitted_hash, versions=versions)

    def attached(self, model: Model, near: Iterable[Path] = (), apart: bool = False) -> Model:
        """`model`, with the code that lets the engine decode any run with it. `near` are files of its runs.

        With `apart`, code of the user's runs in a process of its own.
        """
        from sessionkit.external.process import PredictorApart

        model = self.checked(model, near)
        is_apart = apart and self.is_fitted_here
        return replace(model, predict=PredictorApart(self.text, model) if is_apart else self.predictor(model))

    def _after_a_change(self) -> str:
        return " Its thresholds may no longer suit it."


def versions_of(distributions: Iterable[str]) -> dict[str, str]:
    """Of those that are installed. None is imported for it."""
    found = {}
    for name in sorted(filter(None, distributions)):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def columns_of_classes(named: Sequence[str], count: int, classes: Sequence[str], origin: str) -> list[int]:
    """For each class, which of a decoder's `count` outputs is its probability. `named` are their names, if any."""
    keys = [name.strip().casefold() for name in named]
    found = [keys.index(name.casefold()) for name in classes if name.casefold() in keys]
    if len(found) == len(classes):
        return found
    if found or count != len(classes):
        has = f"the outputs {', '.join(named)}" if found else f"{count} output{'s' * (count != 1)}"
        raise SessionkitError(
            f"{origin} has {has}, and one is needed for each of the classes {', '.join(classes)}. "
            "Choose other classes with train --classes, or without a model with --set classes=A,B"
        )
    called = f"calls its outputs {', '.join(named)}" if any(named) else "does not name its outputs"
    warn(f"{origin} {called}. They are taken as the classes {', '.join(classes)}, in this order.")
    return list(range(count))


def needs_code(model: Model) -> SessionkitError:
    """For a model whose own decoder is not among those that the user gave."""
    assert model.external
    name, subject = model.external.name, model.path or "This model"
    if model.external.kind == "lsl":
        remedy = f"That works only during a run: sessionkit record --decoder {name}"
    else:
        remedy = (
            f"Code runs only when you name it, so add --decoder {name}, with the file's folder if it has one."
        )
    return SessionkitError(f"{subject} gets its probabilities from {name}. {remedy}")
