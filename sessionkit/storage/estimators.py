"""The file beside a model that holds a team's fitted estimator. Here it is only bytes, and is never unpickled."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from sessionkit.decoding.model import Model
from sessionkit.errors import SessionkitError
from sessionkit.storage.files import atomic, workspace_of

SUFFIX = ".pickle"


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def keep_estimator(model: Model, path: Path) -> None:
    """Write it beside the model's file `path`. A tuned model gets a copy of the old one's, if that is there."""
    if not (model.external and model.external.fitted_hash):
        return
    try:
        content = fitted_estimator(model, [path])
    except SessionkitError:
        return
    with atomic(path.with_suffix(SUFFIX)) as temporary:
        temporary.write_bytes(content)


def fitted_estimator(model: Model, near: Iterable[Path] = ()) -> bytes:
    """The bytes that have the model's hash. They are sought beside the model, and beside the files `near`."""
    assert model.external
    if model.fitted:
        return model.fitted
    for path in _candidates([*filter(None, [model.path]), *near]):
        with suppress(OSError):
            if sha256(content := path.read_bytes()) == model.external.fitted_hash:
                return content
    own = model.path.with_suffix(SUFFIX) if model.path else None
    lack = f"{own} has been changed" if own and own.is_file() else f"{own or f'Its {SUFFIX} file'} is missing"
    raise SessionkitError(
        f"The fitted estimator of {model.external.name} cannot be loaded. {lack}. "
        "Put the file that training wrote beside the model or the recording, or train again."
    )


def _candidates(files: list[Path]) -> Iterator[Path]:
    """Those of the files' own names first, then of their folders, then of their pilots' other sessions."""
    folders = list(dict.fromkeys(file.absolute().parent for file in files))
    yield from (own for file in files if (own := file.with_suffix(SUFFIX)).is_file())
    for folder in folders:
        yield from filter(Path.is_file, sorted(folder.glob(f"model-*{SUFFIX}")))
    for folder in filter(workspace_of, folders):
        yield from filter(Path.is_file, sorted(folder.parent.glob(f"*/model-*{SUFFIX}")))
