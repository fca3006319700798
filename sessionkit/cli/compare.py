from pathlib import Path
from typing import Annotated

import typer

from sessionkit.cli import options as common
from sessionkit.cli.defaults import saved_options
from sessionkit.cli.places import check_page
from sessionkit.cli.printing import progress_bar, show, table
from sessionkit.errors import SessionkitError
from sessionkit.text_files import split_names


def command(
    ctx: typer.Context,
    pipeline: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME|PATH", help="Repeatable. Default: filterbank, adaptive and mirage91."),
    ] = None,
    last: Annotated[int, typer.Option(min=1, metavar="N", help="Score the newest N sessions.")] = 3,
    out: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="Default: in the session's folder.")
    ] = None,
    include: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND", help="Take these runs as calibration too: feedback, races, all."),
    ] = None,
    others: common.Others = None,
    force: common.Force = False,
    classes: common.Classes = None,
    changes: common.Changes = None,
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: common.SessionName = None,
    as_json: common.AsJson = False,
) -> None:
    """Find how little calibration the pilot needs, from the pilot's own sessions."""
    from sessionkit.evaluation.comparison import compare
    from sessionkit.evaluation.comparison_report import comparison_report, comparison_table
    from sessionkit.protocols.files import load_pipeline
    from sessionkit.reports.page import write_page
    from sessionkit.settings import parse_changes
    from sessionkit.storage.workspace import Workspace
    from sessionkit.training.run_selection import DEFAULT_PIPELINE
    from sessionkit.training.session_runs import is_kind_of_run

    check_page(out, "--out", force)
    place = Workspace(workspace)
    newest = place.session(pilot, session)
    names = dict.fromkeys(pipeline or (DEFAULT_PIPELINE, "adaptive", "mirage91"))
    pipelines = [load_pipeline(name).changed(parse_changes(changes or ())) for name in names]
    if len({each.name for each in pipelines}) < len(pipelines):
        raise SessionkitError("Two of the pipelines have the same name. Change `name` in one of the files.")
    kinds = [name for name in split_names(",".join(include or ())) if name != "none"]
    if (wrong := [name for name in kinds if not is_kind_of_run(name)]) and "include" not in saved_options(
        ctx
    ):
        raise SessionkitError(
            f"--include takes a kind of run here, such as feedback, and {wrong[0]} is none."
        )
    sessions = [each for each in place.sessions(newest.pilot) if each.name <= newest.name]
    with progress_bar("Training and scoring") as progress:
        comparison = compare(
            sessions,
            pipelines,
            split_names(classes),
            place.pilot_classes(newest.pilot),
            last,
            progress,
            split_names(others),
            kinds,
        )
    report = comparison_report(comparison, newest.pilot)
    page = write_page(report.page, out or newest.path / "compare.html", force)
    label = ["SIMULATED pilot."] * comparison.simulated
    lines = [
        *label,
        *table(comparison_table(comparison)),
        *report.lines,
        f"Of: {newest.pilot}, up to {newest.name}",
        f"Page: {page}",
    ]
    show({"page": page, "simulated": comparison.simulated, **report.result}, lines, as_json)
