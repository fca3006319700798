from contextlib import suppress
from typing import Annotated

import typer

from sessionkit.cli import options as common
from sessionkit.cli.places import mention_models, runs_meant
from sessionkit.cli.printing import show
from sessionkit.errors import SessionkitError, each_warning_once, no_warnings


def command(
    runs: Annotated[list[str], typer.Argument(metavar="RUN...", help="Numbers, names or paths.")],
    to_pilot: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the same pilot.")] = None,
    to_session: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the same session.")] = None,
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: common.SessionName = None,
    as_json: common.AsJson = False,
) -> None:
    """Put runs under another pilot or session, with their marks. Their files are not changed."""
    from sessionkit.storage.marking import check_movable, move_runs
    from sessionkit.storage.session import Session
    from sessionkit.storage.workspace import Workspace

    if not (to_pilot or to_session):
        raise SessionkitError("Say where to: --to-pilot NAME, --to-session NAME, or both.")
    place = Workspace(workspace)
    paths = runs_meant(place, pilot, session, runs)
    check_movable(paths, place.root)
    with each_warning_once():
        homes = [Session(path.absolute().parent) for path in paths]
        targets = [
            place.session(to_pilot or home.pilot, to_session or home.name, create=True) for home in homes
        ]
    mention_models(paths)
    moved, note = move_runs(paths, targets), []
    with no_warnings(), suppress(SessionkitError):
        usual = place.pilot_folder(None).name
        note = [f"Without --pilot, commands now take {usual}."] * bool(to_pilot)
    show(
        {"paths": moved}, [*(f"{old} → {new}" for old, new in zip(paths, moved, strict=True)), *note], as_json
    )
