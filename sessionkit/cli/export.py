from pathlib import Path
from typing import Annotated

import typer

from sessionkit.cli import options as common
from sessionkit.cli.printing import finish, progress_bar, show
from sessionkit.errors import SessionkitError, warn
from sessionkit.times import first_few


def command(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="A recording. With --bids also a folder, or nothing."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Argument(
            metavar="OUT", help="Ends in .gdf, .edf, .bdf, .fif, or .h5 for a copy that still verifies."
        ),
    ] = None,
    bids: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Add FILE, or the pilot's runs, to this BIDS dataset.")
    ] = None,
    outputs: Annotated[
        bool, typer.Option("--outputs", help="Add the decoder's outputs as channels.")
    ] = False,
    anonymize: Annotated[
        bool, typer.Option("--anonymize", help="Leave out names, host names, notes and dates.")
    ] = False,
    force: common.Force = False,
    labels: common.Labels = None,
    channels: common.ChannelNames = None,
    unit: common.Unit = None,
    stream: common.StreamName = None,
    markers: common.MarkerSource = None,
    rate: common.Rate = None,
    columns: common.Columns = None,
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --bids: only this session. Default: all.")
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Write a run as GDF, EDF+, BDF+ or FIF, or a pilot or a session as BIDS."""
    from sessionkit.formats.bids.names import runs_at, runs_of
    from sessionkit.formats.bids.writing import export_bids
    from sessionkit.formats.export import export_run
    from sessionkit.storage.session import is_excluded, is_rehearsal
    from sessionkit.storage.workspace import Workspace

    options = common.read_options(labels, channels, unit, stream, markers, rate, columns)
    file, out, bids = (path and path.expanduser() for path in (file, out, bids))
    if file and out and not bids:
        export_run(file, out, outputs, anonymize, options, force, pilot or "")
        show({"path": out}, [f"Wrote {out}"], as_json)
        return
    if out or not bids:
        raise SessionkitError("Give either FILE and OUT, such as: export run.h5 run.gdf; or --bids DIR.")
    if file:
        runs = runs_at(file, pilot, anonymize)
    else:
        place = Workspace(workspace)
        chosen = place.session(pilot, session)
        runs = runs_of([chosen] if session else place.sessions(chosen.pilot), anonymize)
    if excluded := [run for run in runs if is_excluded(run.source) and not (file and file.is_file())]:
        runs, names = (
            [run for run in runs if run not in excluded],
            first_few([str(run.source) for run in excluded]),
        )
        warn(
            f"Left out, as marked excluded: {names}. If it was exported earlier, delete it from the dataset yourself."
        )
    if not runs:
        raise SessionkitError("There is no run to export that is not excluded. See: sessionkit list")
    if rehearsals := [str(run.source) for run in runs if is_rehearsal(run.source)]:
        warn(
            f"These are rehearsals, recorded from a file, and the dataset cannot say so: {first_few(rehearsals)}. "
            "To leave one out: sessionkit mark RUN --exclude"
        )
    with progress_bar("Exporting") as progress:
        paths, problems = export_bids(runs, bids, outputs, anonymize, options, progress)
    show({"path": bids, "paths": paths}, [*map(str, paths), f"Runs written to {bids}: {len(paths)}"], as_json)
    finish(problems, "Skipped: ")
