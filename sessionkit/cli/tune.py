"""`sessionkit tune`: better settings of the decision rule from recorded races and cued runs."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sessionkit.cli import options
from sessionkit.cli.places import check_page, model_meant, runs_or_files
from sessionkit.cli.printing import progress_bar, show, tell
from sessionkit.decoding.provenance import TuningNote
from sessionkit.errors import SessionkitError, each_warning_once, printable, warn
from sessionkit.storage.files import workspace_of
from sessionkit.times import table

if TYPE_CHECKING:
    from sessionkit.decoding.model import Model


def command(
    runs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RUN]...", help="Default: the session's races, or else its cued and rest runs."
        ),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(
            "--model", metavar="MODEL", help="Default: the one that ran last, or else the one in use."
        ),
    ] = None,
    decoder: options.DecoderName = None,
    rule: Annotated[
        str | None,
        typer.Option("--rule", metavar="RULE", help="race or accumulation. Default: the model's own."),
    ] = None,
    max_wrong: Annotated[
        str | None, typer.Option(metavar="SHARE", help="Limit on wrong first commands, such as 10% or 0.1.")
    ] = None,
    max_idle: Annotated[
        float | None, typer.Option(metavar="N", help="Limit on commands per minute while the pilot is idle.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="Default: beside the last run.")
    ] = None,
    force: options.Force = False,
    workspace: options.WorkspaceDir = options.DEFAULT_WORKSPACE,
    pilot: options.PilotName = None,
    session: options.SessionName = None,
    as_json: options.AsJson = False,
) -> None:
    """Search thresholds and the rule's time on recorded races or cued runs, and write a new model beside them."""
    from sessionkit.api import code_of
    from sessionkit.cli.describing import rule_json
    from sessionkit.paradigms.race.tuning import PACES_S, tune
    from sessionkit.paradigms.race.tuning_costs import Limits
    from sessionkit.paradigms.race.tuning_report import TuningReport
    from sessionkit.paradigms.race.tuning_runs import offered_paths, tuning_runs
    from sessionkit.reports.page import write_page
    from sessionkit.reports.request import ReportRequest, run_names
    from sessionkit.storage.session import run_info

    if max_idle is not None and not 0 <= max_idle < math.inf:
        raise SessionkitError(f"--max-idle is a number of commands per minute, 0 or more, not {max_idle:g}.")
    if rule not in (None, *PACES_S):
        raise SessionkitError(f"--rule is {' or '.join(PACES_S)}, not {rule!r}.")
    limits = Limits(None if max_wrong is None else _share(max_wrong), max_idle)
    check_page(out, "--out", force)
    with each_warning_once(), progress_bar("Tuning") as progress:
        request = ReportRequest(
            workspace, pilot, session, runs_or_files(runs or (), workspace, pilot, session)
        )
        paths = offered_paths(request)
        named = model_meant(model, workspace, pilot, session, paths[-1]) if model else None
        old, used = tuning_runs(paths, named, bool(runs), code_of(decoder))
        tuning = tune(old, list(used.values()), limits, progress, rule)
    if max_idle is not None and tuning.before.control.idle_per_min is None:
        raise SessionkitError(
            "These runs have no idle time, so --max-idle cannot be checked. Name a rest run too."
        )
    report, paths = TuningReport(tuning, old, limits, list(used.values())), list(used)
    last = [path for path, run in used.items() if len(run.cues)][-1]
    simulated = any(run_info(path).simulated for path in paths)
    page = write_page(
        report.page(request.subject(paths), simulated), out or last.with_name("tune.html"), force
    )
    before, after, held_out = map(report.figures, (tuning.before, tuning.after, tuning.held_out))
    note = TuningNote(runs=[path.stem for path in paths], before=before, after=after, held_out=held_out)
    seen = [run.identity for run in used.values() if run.identity]
    seen += old.provenance["tuned"].get("seen", []) if "tuned" in old.provenance else []
    notes = old.provenance | {"tuned": note | {"seen": seen}}
    new = replace(tuning.new.applied_to(old), provenance=notes)
    path = _store(new, last, model is None, not report.refusal)
    in_use = bool(workspace_of(path.parent) and not report.refusal)
    settings = rule_json(new)
    about = {
        "model": path,
        "runs": paths,
        "simulated": simulated,
        "open_loop": True,
        "page": page,
        "in_use": in_use,
    }
    tuned_on = ", ".join(run_names(paths)) + " of the simulated pilot" * simulated
    lines = [
        f"Tuned {old.path or 'the model that ran'} on {tuned_on}.",
        *table(report.rows()),
        *report.notes(),
        f"Of: {request.subject(paths)}",
        f"Page: {page}",
        f"Model: {path}",
        *[f"{path.stem} is now in use. To go back: sessionkit use MODEL"] * in_use,
    ]
    show({**note, **about, **settings}, lines, as_json)
    if report.refusal:
        kept = f"{report.refusal}, so the old model stays in use."
        (tell if as_json else print)(
            printable(f"{kept} To try the tuned one: sessionkit record race --model {path}")
        )


def _share(text: str) -> float:
    with suppress(ValueError):
        share = float(text.strip().removesuffix("%").replace(",", ".")) / (100 if "%" in text else 1)
        if 0 <= share < 1:
            return share
    raise SessionkitError(f"--max-wrong is a share of the trials, such as 10% or 0.1, not {text!r}.")


def _store(model: "Model", run: Path, as_raced: bool, use: bool) -> Path:
    from sessionkit.storage.models import load_model, save_model
    from sessionkit.storage.runs import RunFile
    from sessionkit.storage.session import Session

    session = Session(run.resolve().parent)
    stored = []
    for path in session.models():
        with suppress(SessionkitError):  # a damaged model is no reason to lose this one
            stored.append(load_model(path))
    if as_raced and (same := [other for other in stored if other.identity == model.identity]):
        # A setting meant for one race, such as a guard switched off, must not live on in the new model.
        model = replace(
            model, pipeline=same[-1].pipeline.model_copy(update={"decision": model.pipeline.decision})
        )
    if stored and stored[-1].identity != model.identity and use:
        warn("The tuned model is now in use, in place of one from another training.")
    with RunFile(run) as file:
        in_workspace = (file.about.pilot, file.about.session) == (session.pilot, session.name)
    if in_workspace:
        path = session.add_model(model, use)
        return path if run.is_symlink() else run.with_name(path.name)
    path = next(
        path for n in count(len(stored) + 1) if not (path := run.with_name(f"model-{n:02d}.h5")).exists()
    )
    save_model(model, path)
    return path
