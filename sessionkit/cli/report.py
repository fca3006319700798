"""`sessionkit report`: a stage's summary and its page."""

import importlib
from pathlib import Path
from typing import Annotated, Any

import typer

from sessionkit.cli import options
from sessionkit.cli.defaults import WithDefaults
from sessionkit.cli.places import check_page, runs_or_files
from sessionkit.cli.printing import progress_bar, show
from sessionkit.errors import SessionkitError
from sessionkit.text_files import split_names


class Help(WithDefaults):
    """Lists the stages only when help is asked for, because that loads every paradigm."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        from sessionkit.paradigms.table import PARADIGMS

        formatter.write_paragraph()
        formatter.write_text(f"Stages: {', '.join(PARADIGMS.reports)}.")


def command(
    stage: Annotated[str, typer.Argument(metavar="STAGE", help="One of the stages below.")],
    runs: Annotated[
        list[str] | None,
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
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Sum up a training stage, and write a page with its figures."""
    from sessionkit.errors import suggestion
    from sessionkit.paradigms.table import PARADIGMS
    from sessionkit.reports.page import write_page
    from sessionkit.reports.request import ReportRequest
    from sessionkit.settings import parse_changes

    stages = PARADIGMS.reports
    if stage not in stages:
        raise SessionkitError(
            f"There is no report {stage!r}.{suggestion(stage, stages)} Reports: {', '.join(stages)}."
        )
    if choose is not None and stage != "screening":
        raise SessionkitError("--choose belongs to: sessionkit report screening")
    check_page(out, "--out", force)
    with progress_bar(f"Report on {stage}") as progress:
        request = ReportRequest(
            workspace,
            pilot,
            session,
            runs_or_files(runs or (), workspace, pilot, session),
            tuple(dict.fromkeys(split_names(classes))),
            parse_changes(changes or ()),
            pipeline,
            choose,
            progress,
        )
        report = importlib.import_module(stages[stage]).build(request)
        page = write_page(report.page, out or request.folder / f"report-{stage}.html", force)
    label = ["SIMULATED pilot."] * report.page.simulated
    result = {"page": page, "simulated": report.page.simulated, **report.result}
    show(result, [*label, *report.lines, f"Of: {report.page.subject}", f"Page: {page}"], as_json)
