from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from sessionkit.cli import options as common
from sessionkit.cli.printing import show
from sessionkit.times import clock, table

if TYPE_CHECKING:
    from sessionkit.storage.session import RunInfo, Session


def command(
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: common.SessionName = None,
    as_json: common.AsJson = False,
) -> None:
    """List pilots, sessions, runs and models."""
    from sessionkit.storage.workspace import Workspace

    place = Workspace(workspace)
    if pilot or session:
        chosen = place.session(pilot, session)
        found = {chosen.pilot: [chosen] if session else place.sessions(pilot)}
    else:
        found = {name: place.sessions(name) for name in place.pilots()}
    runs = {each: each.runs() for sessions in found.values() for each in sessions}
    in_use = {each: list(each.chosen_models().values()) for each in runs}
    pilots = [
        {
            "name": name,
            "sessions": [
                {
                    "name": each.name,
                    "runs": [_run(run) for run in runs[each]],
                    "models": each.models(),
                    "in_use": in_use[each],
                }
                for each in sessions
            ],
        }
        for name, sessions in found.items()
    ]
    empty = [f"Nothing in {workspace} yet. Record a run (sessionkit record), or try: sessionkit demo"]
    show({"workspace": workspace, "pilots": pilots}, _lines(found, runs, in_use) if found else empty, as_json)


def _run(run: "RunInfo") -> dict[str, object]:
    keys = (
        "path",
        "kind",
        "protocol",
        "started",
        "source",
        "cut_off",
        "simulated",
        "rehearsal",
        "samples",
        "cues",
        "results",
    )
    counts = {"rate": run.rate_hz, "channel_count": run.channels, "gap_count": run.gaps}
    return {key: getattr(run, key) for key in keys} | counts | {"marks": run.marks.for_json()}


def _lines(
    pilots: "Mapping[str, list[Session]]",
    runs: "Mapping[Session, list[RunInfo]]",
    in_use: "Mapping[Session, list[Path]]",
) -> Iterator[str]:
    for pilot, sessions in pilots.items():
        yield pilot
        for session in sessions:
            yield f"  {session.name}"
            models = [
                (
                    path.name if path.parent == session.path else f"{path.parent.name}/{path.name}",
                    "",
                    "",
                    "in use" * (path in in_use[session]),
                )
                for path in dict.fromkeys([*session.models(), *in_use[session]])
            ]
            yield from table([*map(_row, runs[session]), *models], indent="    ")


def _row(run: "RunInfo") -> tuple[str, ...]:
    shape = f"{run.channels} × {run.rate_hz:g} Hz"
    return run.path.name, clock(run.samples / run.rate_hz), shape, "; ".join(run.phrases)
