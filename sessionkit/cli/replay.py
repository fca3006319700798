from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from sessionkit.cli import options as common
from sessionkit.cli.places import expanded
from sessionkit.cli.printing import DIFFERENCE, clock, show
from sessionkit.errors import SessionkitError


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Recordings, or other programs' files.")
    ],
    model: Annotated[Path | None, typer.Option(help="What if this model had run?")] = None,
    changes: common.Changes = None,
    verify_only: Annotated[bool, typer.Option("--verify-only", help="Skip the diagnosis.")] = False,
    block: Annotated[int | None, typer.Option(metavar="N", help="Feed N samples at a time.")] = None,
    outputs: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write every decision.")] = None,
    label: common.Labels = None,
    channels: common.ChannelNames = None,
    unit: common.Unit = None,
    stream: common.StreamName = None,
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: common.SessionName = None,
    as_json: common.AsJson = False,
) -> None:
    """Verify a recording bit for bit, and say what shifted."""
    from sessionkit.formats.decision_table import decision_table
    from sessionkit.formats.reading import ReadOptions
    from sessionkit.labels import parse_labels
    from sessionkit.running.replaying import WhatIf, replay_file
    from sessionkit.settings import parse_changes
    from sessionkit.storage.models import load_model

    files = expanded(files)
    if outputs and len(files) > 1:
        raise SessionkitError("--outputs takes the decisions of one run. Give one file.")
    what_if = WhatIf(load_model(model) if model else None, parse_changes(changes or ()))
    options = ReadOptions(parse_labels(label or ()), common.names(channels), unit, stream)
    with decision_table(outputs) if outputs else nullcontext() as sink:
        runs = [replay_file(file, what_if, options, block, sink=sink).figures for file in files]
    show(
        runs[0] if len(runs) == 1 else {"runs": runs}, [line for run in runs for line in _lines(run)], as_json
    )
    if any(run["verified"] is False for run in runs):
        raise typer.Exit(DIFFERENCE)


def _lines(run: dict[str, Any]) -> Iterator[str]:
    yield f"{run['path']} ({clock(run['duration_s'])}{', simulated pilot' * run['simulated']}): {_verdict(run)}"
    if run["digest"]:
        yield f"  Digest: {run['digest']}"
        if run["accuracy"] is not None:
            yield f"  Trials right: {run['accuracy']:.1%} of {len(run['trials'])}"
        shares = ", ".join(f"{name} {share:.0%}" for name, share in run["class_share"].items())
        yield f"  Led: {shares}. Commands: {len(run['commands'])}. Blocked: {run['blocked_share']:.0%} of the time."


def _verdict(run: dict[str, Any]) -> str:
    if run["verified"] is None:
        return "a what-if, so there is nothing to verify." if run["digest"] else "nothing was decoded live."
    if not run["verified"]:
        return f"NOT verified: {run['first_difference']['text']}."
    if run["verified_until"] is not None:
        return f"verified up to sample {run['verified_until']}, where the live outputs were cut short."
    return "verified. The replay equals the live outputs, bit for bit."
