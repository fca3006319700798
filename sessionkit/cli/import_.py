import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sessionkit.cli import options as common
from sessionkit.cli.defaults import DATED, saved_options, say_how_to_save
from sessionkit.cli.printing import finish, progress_bar, show, tell
from sessionkit.errors import SessionkitError, warn
from sessionkit.times import clock, first_few, trials_per_class

if TYPE_CHECKING:
    from sessionkit.formats.importing import Imported


def command(
    ctx: typer.Context,
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Files, folders or patterns.")],
    kind: Annotated[
        str, typer.Option(metavar="rest|calibration|feedback|game", help="What the runs were.")
    ] = "calibration",
    labels: common.Labels = None,
    channels: common.ChannelNames = None,
    unit: common.Unit = None,
    stream: common.StreamName = None,
    markers: common.MarkerSource = None,
    rate: common.Rate = None,
    columns: common.Columns = None,
    replace: Annotated[
        bool,
        typer.Option(
            "--replace/--no-replace", show_default=False, help="Set an earlier import of the same file aside."
        ),
    ] = False,
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help=f"Starts with a date, or is {DATED}: each file's own. Default: today."
        ),
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Make runs of other programs' files, such as GDF, EDF, XDF, MATLAB and text tables."""
    from sessionkit.formats.finding import check_one_subject, find_recordings
    from sessionkit.formats.importing import Importer
    from sessionkit.storage.workspace import Workspace

    options = common.read_options(labels, channels, unit, stream, markers, rate, columns)
    options = dataclasses.replace(options, only_if_unnamed="channels" in saved_options(ctx))
    place = Workspace(workspace)
    dated = (session or "").casefold() == DATED
    day = place.session(pilot, create=True) if dated else place.ongoing_session(pilot, session)
    importer = Importer(place, day, kind.casefold(), options, replace, dated, stay=not session)
    check_one_subject(files, bool(pilot))
    sources = find_recordings(files)
    done: dict[Path, Imported] = {}
    skipped: dict[Path, str] = {}
    with progress_bar("Importing") as progress:
        for count, source in enumerate(sources):
            progress(count, len(sources))
            try:
                done[source] = importer.add(source)
            except SessionkitError as error:
                skipped[source] = str(error)
            except OSError as error:
                skipped[source] = f"{error.filename or source}: {error.strerror or error}."
    if not done:
        raise SessionkitError("\n".join(skipped.values()))
    result = {
        "paths": list(dict.fromkeys(each.run.path for each in done.values())),
        "existing": [each.run.path for each in done.values() if not each.is_new],
        "skipped": [{"file": source, "reason": reason} for source, reason in skipped.items()],
    }
    show(result, _lines(done), as_json)
    if as_json:
        for line in _lines(
            {source: each for source, each in done.items() if each.replaced or not each.is_new}
        ):
            tell(line)
        for line in dict.fromkeys(
            line for each in done.values() if len(each.channel_lines) > 1 for line in each.channel_lines
        ):
            tell(line)
    if (
        not dated
        and len(dates := sorted({each.run.started[:10] for each in done.values() if each.is_new} - {""})) > 1
    ):
        warn(
            f"These files are from {len(dates)} days ({first_few(dates)}), and are all in {day}. To give each day "
            f"its session, so that training can carry one over, import them again with: --session {DATED} --replace"
        )
    say_how_to_save(place, day.pilot, channels=channels)
    finish(skipped.values(), "Skipped: ")


def _lines(done: dict[Path, "Imported"]) -> Iterator[str]:
    said: tuple[str, ...] = ()
    for source, each in done.items():
        run = each.run
        if not each.is_new:
            yield f"{source.name} is already imported, as {run.path}. Nothing was added."
            continue
        facts = [clock(run.samples / run.rate_hz), f"{run.channels} channels at {run.rate_hz:g} Hz"]
        facts += [
            trials_per_class(run.cues) + (f", from {each.cues_from}" if each.cues_from else ""),
            f"gaps: {run.gaps}" * bool(run.gaps),
        ]
        yield f"{source.name} → {run.path} ({'; '.join(filter(None, facts))})"
        yield from (f"  {line}" for line in each.channel_lines if each.channel_lines != said)
        said = each.channel_lines
        yield from (f"  The earlier import is set aside as {path}." for path in each.replaced)
