from pathlib import Path
from typing import Annotated

import typer

from sessionkit.cli import options as common
from sessionkit.cli.places import expanded, folder_meant, hint_at_journals
from sessionkit.cli.printing import DIFFERENCE, progress_bar, show
from sessionkit.errors import SessionkitError
from sessionkit.times import counted


def command(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PATH]...", help="Files or folders. Default: the workspace."),
    ] = None,
    workspace: common.PlainWorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: common.SessionName = None,
    as_json: common.AsJson = False,
) -> None:
    """Check recordings and models against their checksums."""
    files = [
        file
        for path in expanded(paths or ()) or [folder_meant(workspace, pilot, session)]
        for file in _files(path)
    ]
    with progress_bar("Checking") as progress:
        problems = {}
        for done, file in enumerate(files):
            progress(done, len(files))
            problems[file] = _problems(file, alone=len(files) == 1)
    damaged = sum(map(bool, problems.values()))
    lines = [f"{file}: {problem}" for file, found in problems.items() for problem in found[:5]]
    lines.append(
        f"Checked {counted(len(files), 'file')}: {f'{damaged} damaged' if damaged else 'all sound'}."
    )
    if damaged:
        lines.append(
            "Use a backup copy. From a damaged run, this saves all that is sound: sessionkit recover RUN.h5"
        )
    result = [{"path": file, "sound": not found, "problems": found} for file, found in problems.items()]
    show({"sound": not damaged, "files": result}, lines, as_json)
    if damaged:
        raise typer.Exit(DIFFERENCE)


def _files(path: Path) -> list[Path]:
    if path.suffix == ".journal":
        raise SessionkitError(f"{path} is not sealed yet. Sealing checks it: sessionkit recover {path}")
    if path.is_file():
        return [path]
    hint_at_journals(path)
    files = sorted(file for file in path.rglob("*.h5") if not file.name.startswith("."))
    if not files:
        raise SessionkitError(f"There is no recording or model at {path}. Check the path, or --workspace.")
    return files


def _problems(file: Path, alone: bool) -> list[str]:
    from sessionkit.storage.hdf import DamagedFileError, find_damage

    try:
        return [str(damage) for damage in find_damage(file)]
    except DamagedFileError as error:
        return [error.what]
    except SessionkitError as error:
        if alone:
            raise
        return [str(error)]
