from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from sessionkit.cli import options as common
from sessionkit.cli.places import open_workspace
from sessionkit.cli.printing import show, table
from sessionkit.times import clock

if TYPE_CHECKING:
    from sessionkit.storage.workspace import RunInfo


def command(
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: common.SessionName = None,
    as_json: common.AsJson = False,
) -> None:
    """List pilots, sessions, runs and models."""
    place = open_workspace(workspace)
    if pilot or session:
        chosen = place.session(pilot, session)
        found = {chosen.pilot: [chosen] if session else place.sessions(pilot)}
    else:
        found = {name: place.sessions(name) for name in place.pilots()}
    pilots = [
        {
            "name": name,
            "sessions": [
                {"name": each.name, "runs": [_run(run) for run in each.runs()], "models": each.models()}
                for each in sessions
            ],
        }
        for name, sessions in found.items()
    ]
    empty = [f"Nothing in {workspace} yet. Record a run (sessionkit record), or try: sessionkit demo"]
    show({"workspace": workspace, "pilots": pilots}, _lines(pilots) if pilots else empty, as_json)


def _run(run: "RunInfo") -> dict[str, Any]:
    keys = (
        "path",
        "kind",
        "protocol",
        "started",
        "source",
        "cut_off",
        "simulated",
        "samples",
        "cues",
        "results",
    )
    counts = {"rate": run.rate_hz, "channel_count": run.channels, "gap_count": run.gaps}
    return {key: getattr(run, key) for key in keys} | counts


def _lines(pilots: list[dict[str, Any]]) -> Iterator[str]:
    for pilot in pilots:
        yield pilot["name"]
        for session in pilot["sessions"]:
            yield f"  {session['name']}"
            models = [(path.name, "", "", "") for path in session["models"]]
            yield from table([*map(_row, session["runs"]), *models], indent="    ")


def _row(run: dict[str, Any]) -> tuple[str, ...]:
    race_s = run["results"].get("race_time_s")
    notes = [
        ", ".join(f"{count} {name}" for name, count in sorted(run["cues"].items())),
        f"race {race_s:.1f} s" if race_s else "",
        f"gaps: {run['gap_count']}" if run["gap_count"] else "",
        "cut off by a crash" if run["cut_off"] else "",
        f"from {run['source'].removeprefix('file:')}" if run["source"] and not run["protocol"] else "",
        "simulated" if run["simulated"] else "",
    ]
    shape = f"{run['channel_count']} × {run['rate']:g} Hz"
    return run["path"].name, clock(run["samples"] / run["rate"]), shape, "; ".join(filter(None, notes))
