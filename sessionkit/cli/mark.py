from typing import Annotated

import typer

from sessionkit.cli import options as common
from sessionkit.cli.places import mention_models, runs_meant
from sessionkit.cli.printing import show
from sessionkit.errors import SessionkitError
from sessionkit.text_files import split_names


def command(
    run: Annotated[str, typer.Argument(metavar="RUN", help="Its number, name or path, or SESSION/RUN.")],
    exclude: Annotated[
        bool, typer.Option("--exclude", help="Leave it out of training, reports and datasets.")
    ] = False,
    include: Annotated[bool, typer.Option("--include", help="Take --exclude back.")] = False,
    bad_trial: Annotated[
        list[str] | None, typer.Option(metavar="N", help="Spoil this trial, counted from 1. Repeatable.")
    ] = None,
    bad_channel: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Train without this channel. Repeatable.")
    ] = None,
    note: Annotated[list[str] | None, typer.Option(metavar="TEXT", help="Add a note.")] = None,
    clear: Annotated[bool, typer.Option("--clear", help="First remove all of its marks.")] = False,
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: common.SessionName = None,
    as_json: common.AsJson = False,
) -> None:
    """Exclude a run, spoil a trial, call a channel bad or add a note. The run's file is not changed."""
    from sessionkit.storage.marking import mark_run
    from sessionkit.storage.workspace import Workspace

    if exclude and include:
        raise SessionkitError("Give either --exclude or --include.")
    trials, channels = (split_names(",".join(each or ())) for each in (bad_trial, bad_channel))
    if wrong := [text for text in trials if not (text.isdecimal() and len(text) < 10)]:
        raise SessionkitError(f"--bad-trial takes a trial's number, counted from 1, not {wrong[0]!r}.")
    (path,) = runs_meant(Workspace(workspace), pilot, session, [run])
    excluded = exclude if exclude or include else None
    marks = mark_run(path, excluded, [int(text) for text in trials], channels, note or (), clear)
    show(
        {"path": path, "marks": marks.for_json()},
        [f"{path}: {'; '.join(marks.phrases) or 'no marks'}"],
        as_json,
    )
    if exclude or trials or channels:
        mention_models([path])
