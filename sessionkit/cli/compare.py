from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from sessionkit.cli import options as common
from sessionkit.cli.defaults import saved_options
from sessionkit.cli.places import check_page
from sessionkit.cli.printing import progress_bar, show
from sessionkit.errors import SessionkitError
from sessionkit.text_files import split_names
from sessionkit.times import table


def command(
    ctx: typer.Context,
    runs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RUN]...", help="For --model. Default: the cued runs that no model has seen."
        ),
    ] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(
            "--model", metavar="MODEL", help=f"Compare saved models. Give it for each. {common.MODEL_FORMS}"
        ),
    ] = None,
    decoder: Annotated[
        list[str] | None,
        typer.Option(metavar="CODE", help=f"Your own decoder. Repeatable. {common.DECODER_FORMS}"),
    ] = None,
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
    label: common.Labels = None,
    channels: common.ChannelNames = None,
    unit: common.Unit = None,
    stream: common.StreamName = None,
    markers: common.MarkerSource = None,
    rate: common.Rate = None,
    columns: common.Columns = None,
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: common.SessionName = None,
    as_json: common.AsJson = False,
) -> None:
    """Compare saved models on unseen trials, or find how little calibration the pilot needs."""
    from sessionkit.api import code_of

    check_page(out, "--out", force)
    of_training = {
        "pipeline": pipeline,
        "others": others,
        "classes": classes,
        "set": changes,
        "include": include,
    }
    codes = [code for code in map(code_of, dict.fromkeys(decoder or ())) if code]
    if twins := [name for name, count in Counter(code.name for code in codes).items() if count > 1]:
        raise SessionkitError(
            f"Two decoders are called {twins[0]}. A model knows its decoder by that name, so rename one of the files."
        )
    if stream_code := next((code for code in codes if not (code.runs_offline or model)), None):
        raise stream_code.cannot_replay()
    if model or (codes and runs):
        if given := [name for name, value in of_training.items() if value and name not in saved_options(ctx)]:
            raise SessionkitError(
                f"--{given[0]} is for training anew, and --model compares saved models. Leave one out."
            )
        from sessionkit.cli.compare_models import compare_saved

        options = common.read_options(label, channels, unit, stream, markers, rate, columns)
        compare_saved(
            model or [], codes, runs or [], last, options, (workspace, pilot, session), out, force, as_json
        )
        return
    if any((runs, label, channels, unit, stream, markers, rate, columns)):
        raise SessionkitError("Runs can be named only to compare saved models. Add --model A --model B.")

    from sessionkit.evaluation.comparison import compare
    from sessionkit.evaluation.comparison_report import comparison_report, comparison_table
    from sessionkit.external.models import external_pipeline
    from sessionkit.protocols.files import load_pipeline
    from sessionkit.reports.page import write_page
    from sessionkit.settings import parse_changes
    from sessionkit.storage.workspace import Workspace
    from sessionkit.training.run_selection import DEFAULT_PIPELINE
    from sessionkit.training.session_runs import is_kind_of_run

    place = Workspace(workspace)
    newest = place.session(pilot, session)
    names = dict.fromkeys(pipeline or (DEFAULT_PIPELINE, *("adaptive", "mirage91") * (not codes)))
    pipelines = [load_pipeline(name).changed(parse_changes(changes or ())) for name in names]
    pipelines += [
        external_pipeline(code, pipelines[0].kind, {"name": code.name, **parse_changes(changes or ())})
        for code in codes
    ]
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
            {code.name: code for code in codes},
        )
    report = comparison_report(comparison, newest.pilot)
    page = write_page(report.page, out or newest.path / "compare.html", force)
    lines = [
        *["SIMULATED pilot."] * comparison.simulated,
        *table(comparison_table(comparison)),
        *report.lines,
        f"Of: {newest.pilot}, up to {newest.name}",
        f"Page: {page}",
    ]
    show({"page": page, "simulated": comparison.simulated, **report.result}, lines, as_json)
