from pathlib import Path
from typing import Annotated

import typer

from sessionkit.cli import options as common
from sessionkit.cli.places import folder_meant
from sessionkit.cli.printing import finish, show
from sessionkit.errors import SessionkitError


def command(
    path: Annotated[
        Path | None, typer.Argument(help="A journal, a damaged run or a folder. Default: the workspace.")
    ] = None,
    workspace: common.PlainWorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: common.SessionName = None,
    as_json: common.AsJson = False,
) -> None:
    """Seal the runs that a crash left as journals, or save what is sound in a damaged run."""
    from sessionkit.storage.files import is_hdf5
    from sessionkit.storage.sealing import recover
    from sessionkit.storage.workspace import journals_in

    path = path or folder_meant(workspace, pilot, session)
    if not path.exists():
        raise SessionkitError(f"There is no {path}. Check the path, or --workspace.")
    if path.is_file() and is_hdf5(path):
        _salvage(path, as_json)
        return
    sealed, lines, trouble = [], [], []
    for journal in [path] if path.is_file() else journals_in(path):
        try:
            run = recover(journal)
        except SessionkitError as error:
            if path.is_file():
                raise
            trouble.append(str(error))
            continue
        if run is None:
            lines.append(f"{journal} is still being written, and is left alone.")
            continue
        sealed.append(run.path)
        ending = (
            "all that was sound"
            if run.losses
            else "the whole run"
            if run.ended
            else "up to where the run was cut off"
        )
        lines.append(f"Sealed {run.path}: {run.samples} samples, {ending}.")
        trouble += [
            f"{journal} was damaged {loss}. It is kept as {(run.kept or journal).name}."
            for loss in run.losses
        ]
    nothing = ["Nothing to recover: no run was left as a journal. To find damaged runs: sessionkit check"]
    show({"paths": sealed, "trouble": trouble}, lines or nothing, as_json)
    finish(trouble)


def _salvage(path: Path, as_json: bool) -> None:
    from sessionkit.storage.salvage import salvage

    if (run := salvage(path)) is None:
        show({"paths": [], "trouble": []}, [f"{path} is sound. Nothing to recover."], as_json)
        return
    trouble = [f"{path} is damaged {loss}." for loss in run.losses]
    lines = [f"Wrote {run.path}: {run.samples} samples, all that was sound. {path.name} is left as it is."]
    show({"paths": [run.path], "trouble": trouble}, lines, as_json)
    finish(trouble)
