"""Which of a session's models is in use, and which one `--model` means.

A session has one for each kind, named in its `models.toml`. Without that, it is the newest of the kind.
"""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from sessionkit.decoding.kinds import DISCRETE, KIND_NAMES, ModelKind
from sessionkit.decoding.model import Model
from sessionkit.errors import SessionkitError, warn
from sessionkit.storage.editing import edited
from sessionkit.storage.files import is_session_name, workspace_of
from sessionkit.storage.models import load_model
from sessionkit.storage.session import MODELS_FILE, Session
from sessionkit.text_files import wrong_key

LAST = "last"


def model_in_use(session: Session, kind: ModelKind | None) -> Model | None:
    """With None for any kind, it is the `foremost`."""
    if kind is None:
        return foremost(models_in_use(session))
    return _chosen(session, kind) or next(
        (each for each in _newest_first(session) if each.kind == kind), None
    )


def model_serving(session: Session, kind: ModelKind) -> Model | None:
    """The one in use in this session, or else in the latest earlier one that has any."""
    return next(
        filter(None, (model_in_use(each, kind) for each in (session, *reversed(session.earlier())))), None
    )


def models_in_use(session: Session) -> dict[ModelKind, Model]:
    """The kind that was trained last comes first."""
    newest: dict[ModelKind, Model] = {}
    for model in _newest_first(session):
        newest.setdefault(model.kind, model)
    return newest | {kind: own for kind in KIND_NAMES if (own := _chosen(session, kind))}


def foremost(models: Mapping[ModelKind, Model]) -> Model | None:
    """The race model, or without one the first."""
    return models.get(DISCRETE) or next(iter(models.values()), None)


def use_model(session: Session, model: Model) -> None:
    assert model.path
    path, own, pilot = model.path.resolve(), session.path.resolve(), session.path.parent.resolve()
    # Within the workspace the name stays true wherever that is copied to.
    if path.parent == own:
        name = path.name
    elif pilot.parent in path.parents:
        name = Path(os.path.relpath(path, pilot)).as_posix()
    else:
        name = str(path)
    with edited(session.path / MODELS_FILE, session.path.parent.parent) as table:
        table[KIND_NAMES[model.kind]] = name


def find_model(session: Session, name: str | os.PathLike[str], kind: ModelKind | None = None) -> Model:
    """By a path, a number, a name such as `model-01`, `SESSION/NAME`, or `last`. Only that one asks for `kind`."""
    if is_model_path(name):
        return _mention_if_anothers(load_model(Path(name).expanduser()), session)
    if str(name).casefold() == LAST:
        return next(iter(last_models(session, kind)))
    other, _, own = str(name).replace("\\", "/").rpartition("/")
    place = Session(session.path.with_name(other)) if other else session
    if found := place.find_model(own):
        return load_model(found)
    known = ", ".join(path.stem for path in place.models())
    raise SessionkitError(
        f"There is no model {own!r} in {place}. "
        + (f"It has: {known}." if known else "For the session before, say last. To see all: sessionkit list")
    )


def is_own_name(name: str) -> bool:
    """Whether it means a model of the session that it is said in."""
    return not is_model_path(name) and len(Path(name).parts) == 1 and name.casefold() != LAST


def is_model_path(name: str | os.PathLike[str]) -> bool:
    """Whether it is to be taken as a file's path, and needs no session."""
    path = Path(name).expanduser()
    in_a_session = len(path.parts) == 1 or (len(path.parts) == 2 and is_session_name(path.parts[0]))
    return path.is_file() or not in_a_session or (path.suffix == ".h5" and not path.stem.startswith("model-"))


def last_models(session: Session, kind: ModelKind | None) -> list[Model]:
    """Those in use in the latest earlier session that has any, with the race model first."""
    for earlier in reversed(session.earlier()):
        models = {} if kind else models_in_use(earlier)
        if first := model_in_use(earlier, kind) if kind else foremost(models):
            return [first, *(model for model in models.values() if model is not first)]
    what = f"{KIND_NAMES[kind]} model" if kind else "model"
    raise SessionkitError(
        f"No session of {session.pilot} before {session.name} has a {what}. See: sessionkit list"
    )


def model_name(model: Model, session: Session) -> str:
    """As short as it can be said in this session."""
    assert model.path
    folder = model.path.resolve().parent
    if folder.parent != session.path.parent.resolve():
        return str(model.path)
    return model.path.stem if folder.name == session.name else f"{folder.name}/{model.path.stem}"


def _mention_if_anothers(model: Model, session: Session) -> Model:
    assert model.path
    home = Session(model.path.resolve().parent)
    if workspace_of(home.path) == session.path.parent.parent.resolve() and home.pilot != session.pilot:
        warn(f"{model.path} is a model of {home.pilot}, and the pilot is {session.pilot}.")
    return model


def _newest_first(session: Session) -> Iterator[Model]:
    """A damaged one is an error only if it is the newest, as it may then be the one that is meant."""
    for index, path in enumerate(reversed(session.models())):
        try:
            yield load_model(path)
        except SessionkitError:
            if not (index or (session.path / MODELS_FILE).is_file()):
                raise


def _chosen(session: Session, kind: ModelKind) -> Model | None:
    if not (file := session.chosen_models().get(KIND_NAMES[kind])):
        return None
    if not file.is_file():
        warn(f"{file} was in use in {session.name}, but is gone. To choose another: sessionkit use MODEL")
        return None
    if (model := load_model(file)).kind != kind:
        raise wrong_key(
            session.path / MODELS_FILE, KIND_NAMES[kind], f"{file.name} is a {KIND_NAMES[model.kind]} model."
        )
    return model
