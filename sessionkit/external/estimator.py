"""`--decoder FILE.py:FUNCTION` and `MODULE:FUNCTION`: a scikit-learn estimator, which is fitted on our trials."""

import importlib
import importlib.util
import io
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property, partial
from importlib import metadata
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from sessionkit.decoding.model import ExternalDecoder, Model
from sessionkit.errors import SessionkitError, suggestion, warn
from sessionkit.external.code import DecoderCode, DecoderTask, versions_of
from sessionkit.external.predictor import Predictor, users_code
from sessionkit.storage.estimators import fitted_estimator, sha256

_PLAIN = (int, float, str, tuple, list)
_MODULE_OF_A_FILE = "sessionkit_decoder"
"""Pickles name the module of each class. With one name for all files, a file may be moved or renamed."""


class EstimatorPredictor(Predictor):
    estimator: Any


class EstimatorCode(DecoderCode):
    is_fitted_here = True

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._place, _, self._function = text.rpartition(":")
        self._is_file = self._place.casefold().endswith(".py")
        self._file = Path(self._place).expanduser().absolute() if self._is_file else self._module_file()
        if not self._file.is_file():
            raise SessionkitError(f"--decoder: there is no file {self._place}. Check the path.")
        name = f"{self._file.name if self._is_file else self._place}:{self._function}"
        # Git and editors change line ends, which changes no code.
        self.about = ExternalDecoder(
            "estimator", name, sha256(self._file.read_bytes().replace(b"\r\n", b"\n"))
        )

    def weighs_trials(self) -> bool:
        return bool(_weight_argument(self._new()))

    def fit(
        self, task: DecoderTask, windows: np.ndarray, labels: np.ndarray, weights: np.ndarray
    ) -> Predictor:
        estimator = self._new()
        weighing = {} if (weights == 1).all() else {_weight_argument(estimator): weights}
        with self._running("in its fit on windows × channels × samples"):
            estimator.fit(windows, labels, **weighing)
        return self._predictor_of(estimator, len(task.classes))

    def finished(self, predictor: Predictor) -> tuple[ExternalDecoder, bytes]:
        assert isinstance(predictor, EstimatorPredictor)
        with self._running("while the fitted estimator was being saved with pickle"):
            pickler = _NotingPickler(buffer := io.BytesIO())
            pickler.dump(predictor.estimator)
        packages, content = metadata.packages_distributions(), buffer.getvalue()
        used = {
            name for package in ("numpy", "scipy", *pickler.packages) for name in packages.get(package, ())
        }
        return replace(self.about, fitted_hash=sha256(content), versions=versions_of(used)), content

    def checked(self, model: Model, near: Iterable[Path] = ()) -> Model:
        return replace(super().checked(model), fitted=fitted_estimator(model, near))

    def predictor(self, model: Model) -> Predictor:
        with self._running("while the fitted estimator was being loaded"):
            estimator = pickle.loads(model.fitted)
        if model.external and model.external.code_hash != self.about.code_hash:
            self._check_frozen(estimator)
        return self._predictor_of(estimator, len(model.classes))

    def _check_frozen(self, estimator: Any) -> None:
        """A pickle holds a lambda or an inner function itself, where of all other code it holds only the name."""
        with self._running("while the fitted estimator was being examined"):
            (pickler := _NotingPickler(io.BytesIO())).dump(estimator)
            source = compile(self._file.read_bytes(), self._file, "exec")
        today, now = [_gist(code) for code in _within(source)], vars(self._module)
        for function in (each for each in pickler.inner if each.__module__ == self._module.__name__):
            used = {name for code in _within(function.__code__) for name in code.co_names}
            constants = {k: v for k, v in function.__globals__.items() if k in used and isinstance(v, _PLAIN)}
            if _gist(function.__code__) not in today or any(
                repr(now.get(k)) != repr(v) for k, v in constants.items()
            ):
                raise SessionkitError(
                    f"{function.__qualname__} in {self.name} has changed, but the fitted estimator holds the old one. "
                    "Train again. For today's code to run, write it with def or class at the top level of the file."
                )

    def _after_a_change(self) -> str:
        return " The estimator that was fitted then runs with today's code. For other settings to count, train again."

    def _module_file(self) -> Path:
        _add_to_path(Path.cwd())
        with users_code(self.text, "while it was being imported"):
            try:
                spec = importlib.util.find_spec(self._place)
            except ModuleNotFoundError as error:
                if not f"{self._place}.".startswith(f"{error.name}."):
                    raise
                spec = None
        if not (spec and spec.origin):
            raise SessionkitError(
                f"--decoder: Python finds no module {self._place!r}. "
                "Install it, or name a file, as in FILE.py:FUNCTION."
            )
        return Path(spec.origin)

    @cached_property
    def _module(self) -> ModuleType:
        with users_code(self.name, "while it was being imported", self._file):
            if not self._is_file:
                return importlib.import_module(self._place)
            _add_to_path(self._file.parent)
            module = sys.modules[_MODULE_OF_A_FILE] = ModuleType(_MODULE_OF_A_FILE)
            module.__file__ = str(self._file)
            # Not by import, whose cache misses an edit within the same second.
            exec(compile(self._file.read_bytes(), self._file, "exec"), vars(module))
            return module

    @contextmanager
    def _running(self, doing: str) -> Iterator[None]:
        module = self._module
        with users_code(self.name, doing, self._file), _quiet_mne():
            sys.modules[module.__name__] = module
            yield

    def _new(self) -> Any:
        function = getattr(self._module, self._function, None)
        if not callable(function):
            own = [name for name, thing in vars(self._module).items() if callable(thing)]
            raise SessionkitError(
                f"--decoder: {self._place} has no function {self._function!r}.{suggestion(self._function, own)} "
                "Name one that takes no argument and returns a new estimator."
            )
        with self._running("to make an estimator"):
            estimator = function()
        if not hasattr(estimator, "fit"):
            raise SessionkitError(
                f"{self.name} returned a {type(estimator).__name__}, which has no fit method. "
                "It must return a scikit-learn estimator, such as a pipeline."
            )
        return estimator

    def _predictor_of(self, estimator: Any, classes: int) -> Predictor:
        """Its labels were the classes' indices."""
        call: Callable[[np.ndarray], object] | None = getattr(estimator, "predict_proba", None)
        if not call and hasattr(estimator, "decision_function"):
            settings = estimator.get_params() if hasattr(estimator, "get_params") else {}
            if classes > 2 and any(k.endswith("function_shape") and v == "ovo" for k, v in settings.items()):
                raise SessionkitError(
                    f'{self.name} scores pairs of classes. Give it decision_function_shape="ovr" or probability=True.'
                )
            warn(f"{self.name} has no predict_proba, so the softmax of its decision_function stands in.")
            call = partial(_from_scores, estimator)
        if not call:
            raise SessionkitError(
                f"The estimator of {self.name} has no predict_proba. End it with a classifier that gives "
                "probabilities, such as LogisticRegression."
            )
        known = np.ravel(getattr(estimator, "classes_", [])).tolist()
        columns = np.argsort(known).tolist() if len(known) == classes else list(range(classes))
        predictor = EstimatorPredictor(self.name, _quiet_mne()(call), columns, classes, self._file)
        predictor.estimator = estimator
        return predictor


class _NotingPickler(cloudpickle.Pickler):
    """Unlike plain pickle it takes a lambda. It notes those, and the packages of all that it saves."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.packages: set[str] = set()
        self.inner: list[FunctionType] = []

    def reducer_override(self, thing: Any) -> Any:
        self.packages.add(str(type(thing).__module__).partition(".")[0])
        if isinstance(thing, FunctionType) and "<" in thing.__qualname__:
            self.inner.append(thing)
        return super().reducer_override(thing)


def _within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        yield from _within(constant) if isinstance(constant, CodeType) else ()


def _gist(code: CodeType) -> list[object]:
    """What it does, wherever in its file it stands."""
    return [
        (
            own.co_qualname,
            own.co_code,
            own.co_names,
            [c for c in own.co_consts if not isinstance(c, CodeType)],
        )
        for own in _within(code)
    ]


def _add_to_path(folder: Path) -> None:
    """Last, so that the user's files can import each other and cannot stand in for a library."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


@contextmanager
def _quiet_mne() -> Iterator[None]:
    """Its estimators print several lines in each fit."""
    with sys.modules["mne"].use_log_level("warning") if "mne" in sys.modules else nullcontext():
        yield


def _weight_argument(estimator: Any) -> str:
    """The keyword by which its fit takes a weight for each window, or an empty string."""
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return (inner := _weight_argument(last)) and f"{name}__{inner}"
    return "sample_weight" * has_fit_parameter(estimator, "sample_weight")


def _from_scores(estimator: Any, windows: np.ndarray) -> np.ndarray:
    from scipy.special import softmax

    scores = np.asarray(estimator.decision_function(windows))
    return np.asarray(softmax(np.column_stack([-scores, scores]) / 2 if scores.ndim == 1 else scores, axis=1))
