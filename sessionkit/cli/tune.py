"""`sessionkit tune`: better thresholds and dwell from recorded races."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sessionkit.cli import options
from sessionkit.cli.places import distinct, model_meant
from sessionkit.cli.printing import progress_bar, show, table, tell
from sessionkit.decoding.provenance import TuningNote
from sessionkit.errors import SessionkitError, printable, warn
from sessionkit.storage.files import workspace_of
from sessionkit.times import in_seconds

if TYPE_CHECKING:
    from sessionkit.decoding.model import Model
    from sessionkit.paradigms.race.statistics import CommandScore
    from sessionkit.paradigms.race.tuning import Tuning

_OPEN_LOOP = (
    "This is open loop: the pads stay as recorded and the pilot cannot react. It promises no race time."
)


def command(
    runs: Annotated[
        list[Path] | None, typer.Argument(metavar="[RUN]...", help="Default: the session's races.")
    ] = None,
    model: Annotated[
        str | None,
        typer.Option("--model", metavar="MODEL", help="Default: the one that ran in the last race."),
    ] = None,
    workspace: options.WorkspaceDir = options.DEFAULT_WORKSPACE,
    pilot: options.PilotName = None,
    session: options.SessionName = None,
    as_json: options.AsJson = False,
) -> None:
    """Search thresholds and dwell on recorded races, and write a new model beside them."""
    from sessionkit.paradigms.race.runs import replayed_races
    from sessionkit.paradigms.race.tuning import tune
    from sessionkit.reports.request import ReportRequest

    request = ReportRequest(workspace, pilot, session, distinct(runs or ()))
    paths = request.paths("game", remedy="sessionkit record race")
    named = model_meant(model, workspace, pilot, session, paths[-1]) if model else None
    with progress_bar("Tuning") as progress:
        old, races, simulated = replayed_races(paths, named)
        tuning = tune(old, list(races.values()), progress)
    before, after, held_out = (
        _figures(score) if score else None for score in (tuning.before, tuning.after, tuning.held_out)
    )
    note = TuningNote(runs=[path.stem for path in races], before=before, after=after, held_out=held_out)
    notes = old.provenance | {"tuned": note}
    path = _store(
        replace(tuning.new.applied_to(old), provenance=notes),
        list(races)[-1],
        model is None,
        use=not tuning.worse,
    )
    settings = {
        "thresholds": dict(zip(old.classes, tuning.new.thresholds, strict=True)),
        "dwell_s": tuning.new.dwell_s,
    }
    about = {"model": path, "runs": list(races), "simulated": simulated, "open_loop": True}
    title = f"Tuned on {', '.join(run.stem for run in races)}{' of the simulated pilot' * simulated}."
    show(
        {**note, **about, **settings},
        [title, *_lines(tuning, old.classes), f"Of: {request.subject(paths)}", f"Model: {path}"],
        as_json,
    )
    if workspace_of(path.parent) and not (tuning.worse or as_json):
        print(printable(f"{path.stem} is now in use. To go back: sessionkit use MODEL"))
    if tuning.worse:
        kept = "It did worse in the held-out races, so the old model stays in use."
        (tell if as_json else print)(
            printable(f"{kept} To try the tuned one: sessionkit record race --model {path}")
        )


def _figures(score: "CommandScore") -> dict[str, object]:
    return {
        "right": score.right,
        "wrong": score.wrong,
        "triggered": score.triggered,
        "missed": score.missed,
        "time_to_command_s": score.median_s if score.times_s else None,
    }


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


def _lines(tuning: "Tuning", classes: Sequence[str]) -> Iterator[str]:
    columns = [("before", tuning.old, tuning.before), ("after", tuning.new, tuning.after)]
    names = ("right commands", "wrong commands", "pads triggered", "pads missed", "time to command")
    cells = [("", *(f"threshold {name}" for name in classes), "dwell", *names)]
    for title, choice, score in columns:
        cells.append(
            (title, *(f"{value:.3f}" for value in choice.thresholds), f"{choice.dwell_s:g} s", *_cells(score))
        )
    if tuning.held_out:
        cells.append(("held out", *[""] * (len(classes) + 1), *_cells(tuning.held_out)))
    yield from table(list(zip(*cells, strict=True)))
    if tuning.new == tuning.old:
        yield "No other setting did better, so the new model decides as the old one did."
    if tuning.held_out:
        yield "Held out: each race under settings that were tuned without it. Trust that column most."
    else:
        yield (
            "One race flatters the result. With two or more, it is checked on races that the search did "
            "not see."
        )
    yield _OPEN_LOOP


def _cells(score: "CommandScore") -> list[str]:
    counts = (score.right, score.wrong, score.triggered, score.missed)
    return [*map(str, counts), in_seconds(score.median_s)]
