import math
import shlex
from collections.abc import Sequence
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sessionkit.cli import options as common
from sessionkit.cli.places import check_page, expanded, hint_at_journals, model_meant
from sessionkit.cli.printing import DIFFERENCE, INCOMPLETE, progress_bar, show, tell
from sessionkit.errors import SessionkitError, no_warnings, printable, warn

if TYPE_CHECKING:
    from sessionkit.postmortem.batch import Failure, Job, Result
    from sessionkit.running.views import Screen


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Recordings, or other programs' files.")
    ],
    model: Annotated[
        list[str] | None,
        typer.Option("--model", metavar="MODEL", help=f"What if this model had run? {common.MODEL_FORMS}"),
    ] = None,
    decoder: common.DecoderName = None,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="What if? KEY=a,b,c sweeps; write a list as [a,b]. Repeatable."
        ),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="Write the post-mortem's page.")
    ] = None,
    verify_only: Annotated[bool, typer.Option("--verify-only", help="Skip the diagnosis.")] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 unless every file was verified.")
    ] = False,
    baseline: Annotated[
        Path | None,
        typer.Option(
            metavar="OLD.json", help="Exit with 1 where a digest differs from this earlier --json output."
        ),
    ] = None,
    block: Annotated[int | None, typer.Option(metavar="N", help="Feed N samples at a time.")] = None,
    outputs: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write every decision.")] = None,
    force: common.Force = False,
    watch: Annotated[
        bool, typer.Option("--watch", help="First play the run on the pilot's screen and the console.")
    ] = False,
    speed: Annotated[float | None, typer.Option(metavar="X", help="For --watch. Default: 1.")] = None,
    label: common.Labels = None,
    channels: common.ChannelNames = None,
    unit: common.Unit = None,
    stream: common.StreamName = None,
    markers: common.MarkerSource = None,
    rate: common.Rate = None,
    columns: common.Columns = None,
    workspace: common.PlainWorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: common.SessionName = None,
    as_json: common.AsJson = False,
) -> None:
    """Verify a recording bit for bit, and say what shifted, when, and what would have helped."""
    from sessionkit.api import code_of
    from sessionkit.cli.replay_lines import result_lines, unverified, verification_line
    from sessionkit.formats.decision_table import is_decision_table
    from sessionkit.paradigms.table import PARADIGMS
    from sessionkit.postmortem.as_json import replay_json
    from sessionkit.postmortem.batch import Job, Result
    from sessionkit.running.baseline import (
        ReplayRecord,
        against_baseline,
        baseline_lines,
        has_failed,
        read_baseline,
    )
    from sessionkit.running.sweeps import combinations
    from sessionkit.settings import parse_changes
    from sessionkit.storage.files import check_replaceable
    from sessionkit.storage.workspace import Workspace

    files, sweep = expanded(files), combinations(parse_changes(changes or ()))
    if outputs and len(files) * len(sweep) > 1:
        raise SessionkitError("--outputs takes the decisions of one replay. Give one file, and no sweep.")
    if report and verify_only:
        raise SessionkitError(
            "--report shows the diagnosis, which --verify-only skips. Leave one of them out."
        )
    check_page(report, "--report", force)
    if outputs:
        check_replaceable(outputs, is_decision_table, force, files)
    hint_at_journals(workspace, beside=files)
    if watch or speed is not None:
        _watch(files, watch, 1.0 if speed is None else speed, bool(model or changes or decoder))
    options = common.read_options(label, channels, unit, stream, markers, rate, columns)
    old = read_baseline(baseline.expanduser()) if baseline else []
    others = {name: model_meant(name, workspace, pilot, session, files[0]) for name in model or ()}
    if model and len(others) > 1:
        both = shlex.join(word for name in model for word in ("--model", name))
        warn(
            f"replay takes one --model, and uses only the last, {model[-1]}. To compare them: sessionkit compare {both}"
        )
    other = others[model[-1]] if model else None
    code, home = code_of(decoder), None
    with suppress(SessionkitError), no_warnings():  # A file can be replayed without any workspace.
        home = Workspace(workspace).session(pilot, session) if code else None
    jobs = [Job(PARADIGMS, file, sweep, other, options, block, not verify_only, code, home) for file in files]
    attempts = _replayed(jobs, outputs, force, is_check=strict or bool(baseline))
    results = [attempt for attempt in attempts if isinstance(attempt, Result)]
    runs, lines = [replay_json(attempt) for attempt in attempts], list(result_lines(results, len(sweep) > 1))
    whole: dict[str, object] = (
        runs[0] if len(runs) == 1 else {"runs": runs, "not_verified": len(unverified(attempts))}
    )
    # Of a sweep, and beside a baseline, it is no news that what-ifs are not verified.
    summary = [verification_line(attempts)] * (
        strict or (not baseline and len(sweep) == 1 and (verify_only or len(files) > 1))
    )
    checks = against_baseline(old, [ReplayRecord.of(run) for run in runs]) if baseline else []
    if baseline:
        whole, summary = (
            whole | {"baseline": [each.for_json() for each in checks]},
            [*summary, *baseline_lines(checks, baseline)],
        )
    if report and results:
        from sessionkit.postmortem.page.sections import postmortem_page
        from sessionkit.reports.page import write_page

        diagnosed = [result for result in results if result.diagnosis]
        names = [", ".join(result.settings) for result in diagnosed]
        write_page(postmortem_page([r.diagnosis for r in diagnosed if r.diagnosis], names), report, force)
        whole, lines = whole | {"page": report}, [*lines, f"Page: {report}"]
    show(whole, [*lines, *summary], as_json)
    failed = (strict and unverified(attempts)) or has_failed(checks)
    for line in summary if failed and as_json else ():
        tell(printable(line))
    if failed or any(result.replay.differs for result in results):
        raise typer.Exit(DIFFERENCE)
    if len(results) < len(attempts):
        raise typer.Exit(INCOMPLETE)


def _replayed(
    jobs: "list[Job]", outputs: Path | None, force: bool, is_check: bool
) -> "Sequence[Result | Failure]":
    """To a check, a file that cannot be read is a result like any other."""
    from sessionkit.formats.decision_table import decision_table
    from sessionkit.postmortem.batch import Failure, run_job, run_jobs

    if outputs:
        with decision_table(outputs, force) as sink:
            results = list(run_job(jobs[0], sink))
            if results[0].replay.figures.digest is None:
                raise SessionkitError(
                    f"Nothing was decoded in {jobs[0].path}, so --outputs has nothing to write. Add --model."
                )
        return results
    if len(jobs) == len(jobs[0].changes) == 1 and not is_check:
        return list(run_job(jobs[0]))
    with progress_bar("Replaying") as progress:
        attempts = run_jobs(jobs, progress)
    errors = list(dict.fromkeys(attempt.error for attempt in attempts if isinstance(attempt, Failure)))
    if not is_check and all(isinstance(attempt, Failure) for attempt in attempts):
        raise SessionkitError("\n".join(errors))
    for error in errors:
        tell(f"Skipped: {error}")
    return attempts


def _watch(files: list[Path], asked: bool, speed: float, what_if: bool) -> None:
    from sessionkit.paradigms.table import PARADIGMS
    from sessionkit.storage.files import is_hdf5
    from sessionkit.storage.runs import RunFile

    if not asked:
        raise SessionkitError("--speed is the speed of --watch. Add --watch.")
    if what_if or len(files) > 1:
        raise SessionkitError(
            "--watch plays one run as it happened. Give one file, without --model, --decoder or --set."
        )
    if not (math.isfinite(speed) and speed > 0):
        raise SessionkitError(f"--speed is a factor above 0, such as 4, not {speed:g}.")
    if not is_hdf5(files[0]):
        raise SessionkitError(
            f"Only sessionkit's own runs can be watched. First: sessionkit import {files[0]}"
        )
    with RunFile(files[0]) as run:
        name = run.about.protocol.get("paradigm")
    staged = any(paradigm.has_screen for paradigm in PARADIGMS if paradigm.name == name)

    from sessionkit.display.console import open_console
    from sessionkit.display.watching import watch

    screen = _screen() if staged else None
    with closing(screen) if screen else nullcontext(), closing(open_console(watching=True)) as console:
        watch(PARADIGMS, files[0], speed, screen, console)


def _screen() -> "Screen | None":
    from sessionkit.display.screen import PilotScreen

    try:
        return PilotScreen(False, 0)
    except SessionkitError:
        warn("No window could be opened, so the run plays on the console alone.")
        return None
