"""Finding the workspace and the files that a command means."""

import shlex
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from sessionkit.errors import SessionkitError, warn
from sessionkit.storage.files import check_replaceable, is_hdf5, is_our_page, matching, workspace_of

if TYPE_CHECKING:
    from sessionkit.decoding.model import Model
    from sessionkit.storage.workspace import Workspace


def hint_at_journals(folder: Path, beside: Iterable[Path] = ()) -> None:
    """Those in a workspace, and right beside some files, whose folders may be too large to search."""
    from sessionkit.storage.workspace import is_abandoned, journals_in

    near = [journal for parent in {file.parent for file in beside} for journal in parent.glob("*.journal")]
    for journal in {path.resolve(): path for path in (*journals_in(folder), *near)}.values():
        if is_abandoned(journal):
            warn(f"A run was cut off. Seal it: sessionkit recover {journal}")


def folder_meant(root: Path, pilot: str | None, session: str | None) -> Path:
    """The workspace, or as much of it as the options name."""
    from sessionkit.storage.workspace import Workspace

    if not (pilot or session):
        return root.expanduser()
    folder = Workspace(root).session(pilot, session).path
    return folder if session else folder.parent


def expanded(paths: Iterable[Path]) -> list[Path]:
    """With patterns filled in, which Windows' shells leave to the program."""
    return [match for path in paths for match in matching(path) or [path.expanduser()]]


def check_page(page: Path | None, option: str, force: bool) -> None:
    """Before the work starts, and so that a slip of the hand cannot replace a recording."""
    if page is None:
        return
    if page.suffix.lower() not in (".html", ".htm") or page.is_dir():
        raise SessionkitError(
            f"{option} takes a file name that ends in .html, such as page.html, not {page}."
        )
    if not page.parent.is_dir():
        raise SessionkitError(f"There is no folder {page.parent}. Make it, or give another {option}.")
    check_replaceable(page, is_our_page, force)


def distinct(paths: Iterable[Path]) -> tuple[Path, ...]:
    """The files that these paths and patterns name, each once."""
    found = expanded(paths)
    for path in found:
        if not path.is_file():
            raise SessionkitError(f"There is no file {path}. See the runs with: sessionkit list")
    return tuple({path.resolve(): path for path in found}.values())


def runs_meant(
    place: "Workspace", pilot: str | None, session: str | None, names: Iterable[str]
) -> list[Path]:
    """Each once. A path to a run needs no session."""
    paths: list[Path] = []
    for name in names:
        files = [path for path in matching(Path(name)) if path.is_file() and is_hdf5(path)]
        paths += files or [place.session(pilot, session).run_named(name)]
    return list({path.resolve(): path for path in paths}.values())


def runs_or_files(
    names: Iterable[str], root: Path, pilot: str | None, session: str | None
) -> tuple[Path, ...]:
    """As `distinct`, where a run of the session may also be given by its number or its name."""
    from sessionkit.storage.workspace import Workspace

    return distinct(
        Path(name)
        if Path(name).suffix
        or len(Path(name).parts) > 2
        or any(each.exists() for each in expanded([Path(name)]))
        else Workspace(root).session(pilot, session).run_named(name)
        for name in names
    )


def mention_models(runs: Iterable[Path]) -> None:
    """For runs that no longer count as they did."""
    from sessionkit.storage.marking import models_trained_on

    for run in runs:
        if models := [path.stem for path in models_trained_on(run)]:
            folder = run.absolute().parent
            again = shlex.join(
                ["sessionkit", "train", "--pilot", folder.parent.name, "--session", folder.name]
            )
            warn(f"{run.stem} is still in the training of {', '.join(models)}. To redo that: {again}")


def model_meant(name: str, root: Path, pilot: str | None, session: str | None, run: Path) -> "Model":
    """For a command that is given runs: a model's name is said in the run's own session, unless options name one."""
    from sessionkit.storage.model_choice import find_model, is_model_path
    from sessionkit.storage.models import load_model
    from sessionkit.storage.session import Session
    from sessionkit.storage.workspace import Workspace

    if is_model_path(name):
        return load_model(Path(name).expanduser())
    at_home = workspace_of(run.parent) and is_hdf5(run) and not (pilot or session)
    kind = None
    with suppress(SessionkitError):
        kind = load_model(run).kind if is_hdf5(run) else None
    folder = run.parent if len(run.parts) > 2 else run.absolute().parent
    return find_model(Session(folder) if at_home else Workspace(root).session(pilot, session), name, kind)
