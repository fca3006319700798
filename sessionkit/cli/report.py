"""`sessionkit report`: a stage's summary and its page."""

import importlib
from pathlib import Path
from typing import Annotated

import typer

from sessionkit.cli import options
from sessionkit.cli.places import check_page, expanded, hint_at_journals
from sessionkit.cli.printing import progress_bar, show
from sessionkit.errors import SessionkitError

STAGES = ("prescreening", "screening", "feedback", "races", "progress", "basket", "switch", "hybrid")


def command(
    stage: Annotated[str, typer.Argument(metavar="STAGE", help=f"One of {', '.join(STAGES)}.")],
    runs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[RUN]...", help="Default: the session's runs of that stage."),
    ] = None,
    workspace: options.WorkspaceDir = options.DEFAULT_WORKSPACE,
    pilot: options.PilotName = None,
    session: options.SessionName = None,
    classes: options.Classes = None,
    pipeline: options.Pipeline = None,
    changes: options.Changes = None,
    choose: Annotated[
        str | None,
        typer.Option(
            "--choose", metavar="RANK|A,B,...", help="Screening: make this set the pilot's classes."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="PAGE.html", help="Default: in the session's folder.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Sum up a training stage, and write a page with its figures."""
    from sessionkit.reports.page import write_page
    from sessionkit.reports.request import Request
    from sessionkit.settings import parse_changes, suggestion

    if stage not in STAGES:
        raise SessionkitError(
            f"There is no report {stage!r}.{suggestion(stage, STAGES)} Reports: {', '.join(STAGES)}."
        )
    if choose is not None and stage != "screening":
        raise SessionkitError("--choose belongs to: sessionkit report screening")
    check_page(out, "--out")
    hint_at_journals(workspace)
    with progress_bar(f"Report on {stage}") as progress:
        request = Request(
            workspace,
            pilot,
            session,
            _distinct(expanded(runs or ())),
            tuple(dict.fromkeys(options.names(classes))),
            parse_changes(changes or ()),
            pipeline,
            choose,
            progress,
        )
        report = importlib.import_module(f"sessionkit.reports.{stage}").build(request)
        page = write_page(report.page, out or request.folder / f"report-{stage}.html")
    label = ["SIMULATED pilot."] if report.page.simulated else []
    result = {"page": page, "simulated": report.page.simulated, **report.result}
    show(result, [*label, *report.lines, f"Page: {page}"], as_json)


def _distinct(runs: list[Path]) -> tuple[Path, ...]:
    for run in runs:
        if not run.is_file():
            raise SessionkitError(f"There is no file {run}. See the runs with: sessionkit list")
    return tuple({run.resolve(): run for run in runs}.values())
