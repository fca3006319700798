"""The whole story on the simulated pilot. Its days are fixed, so that it is the same story everywhere."""

from collections.abc import Callable, Mapping
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sessionkit.cli import options as common
from sessionkit.cli.printing import show, tell
from sessionkit.errors import SessionkitError, printable

if TYPE_CHECKING:
    from sessionkit.decoding.model import Model
    from sessionkit.running.recorder import Recorded
    from sessionkit.storage.session import Session
    from sessionkit.storage.workspace import Workspace

_PILOT, _SOURCE = "simulated", "sim:0"
_DAYS = ("2016-10-07", "2016-10-08")
_CALIBRATION_RUNS, _WARM_UP_RACES = 3, 2
_ARENA = {"sim.shift": "arousal", "sim.shift_at_s": 60, "sim.shift_ramp_s": 120}
_ARENA_SEED = 1


def command(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Becomes a workspace. Default: demo.")
    ] = None,
    root: Annotated[Path, typer.Option("--workspace", metavar="DIR", help="The same as DIR.")] = Path("demo"),
    as_json: common.AsJson = False,
) -> None:
    """Two simulated days, a race lost to a shift, and the post-mortem that finds it."""
    from sessionkit.storage.workspace import Workspace

    workspace = Workspace(folder or root)
    say = tell if as_json else lambda line: print(printable(line), flush=True)
    pilot = _new_pilot(workspace)
    yesterday, today = (workspace.session(pilot, day, create=True) for day in _DAYS)
    say("Everything here is SIMULATED. The first run also compiles the decoder, which takes some seconds.")
    say("Day 1: rest, and three calibration runs.")
    _calibrate(workspace, yesterday)
    say("Day 2: the same, then training on today's trials and yesterday's.")
    _calibrate(workspace, today)
    published, default = (_train(workspace, today, name, say) for name in ("mirage91", None))
    warm_ups = [_record(workspace, today, "race", published) for _ in range(_WARM_UP_RACES)]
    say(f"Warm-up races with {published.pipeline.name}: {', '.join(map(_time, warm_ups))}.")
    arena = _record(workspace, today, "arena", published, _ARENA, _ARENA_SEED)
    say(f"The arena, after a long and nervous wait: {_time(arena)}. What happened?")
    page = _post_mortem([*warm_ups, arena], today.path / "post-mortem.html", say)
    again = _record(workspace, today, "arena", default, _ARENA, _ARENA_SEED)
    say(
        f"The same race and the same nerves with the default decoder, {default.pipeline.name}: {_time(again)}."
    )
    times: dict[str, object] = {"warm_up": [run.results["race_time_s"] for run in warm_ups]}
    times |= {"arena": arena.results["race_time_s"], "arena_default": again.results["race_time_s"]}
    result = {"arena": arena.path.resolve(), "page": page.resolve(), "simulated": True, "race_times_s": times}
    show(result, [f"Report: {page}"], as_json)


def _new_pilot(workspace: "Workspace") -> str:
    """The demo never mixes with a person's runs, nor overwrites its own."""
    taken = workspace.pilots()
    if any(not name.startswith(_PILOT) for name in taken):
        raise SessionkitError(
            f"{workspace.root} holds the sessions of {taken[0]}. Give the demo a folder of its own."
        )
    return next(name for n in count(1) if (name := _PILOT if n == 1 else f"{_PILOT}-{n}") not in taken)


def _record(
    workspace: "Workspace",
    session: "Session",
    protocol: str,
    model: "Model | None" = None,
    changes: Mapping[str, object] | None = None,
    seed: int | None = None,
) -> "Recorded":
    from sessionkit.paradigms.table import PARADIGMS
    from sessionkit.running.recorder import record
    from sessionkit.running.setup import RecordRequest

    path = model.path if model else None
    run = record(
        PARADIGMS,
        workspace,
        session,
        RecordRequest(protocol, _SOURCE, model=path, fast=True, changes=changes or {}, seed=seed),
    )
    if run.trouble:
        raise SessionkitError(" ".join(run.trouble))
    return run


def _calibrate(workspace: "Workspace", session: "Session") -> None:
    for protocol in ["rest"] + ["calibration"] * _CALIBRATION_RUNS:
        _record(workspace, session, protocol)


def _train(
    workspace: "Workspace", session: "Session", pipeline: str | None, say: Callable[[str], None]
) -> "Model":
    from sessionkit.training.run_selection import TrainRequest, train_session

    model = train_session(workspace, session, TrainRequest("last", pipeline))
    notes = model.provenance
    new, carried = (sum(counts[key] for counts in notes["trials"].values()) for key in ("new", "carried"))
    say(
        f"  {model.pipeline.name}: {new} new + {carried} carried trials, {notes['cv_accuracy']:.0%} of the new right "
        f"(guessing reaches {notes['chance_level']:.0%})."
    )
    return model


def _post_mortem(runs: "list[Recorded]", page: Path, say: Callable[[str], None]) -> Path:
    from sessionkit.cli.replay_lines import result_lines
    from sessionkit.paradigms.table import PARADIGMS
    from sessionkit.postmortem.batch import Job, run_job
    from sessionkit.postmortem.page.sections import postmortem_page
    from sessionkit.reports.page import write_page

    results = [result for run in runs for result in run_job(Job(PARADIGMS, run.path))]
    for line in ("", f"$ sessionkit replay {runs[-1].path}", *result_lines(results[-1:], False), ""):
        say(line)
    return write_page(postmortem_page([r.diagnosis for r in results if r.diagnosis]), page)


def _time(run: "Recorded") -> str:
    return f"{run.results['race_time_s']:.0f} s"
