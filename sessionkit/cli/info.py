from pathlib import Path
from typing import Annotated

import typer

from sessionkit.cli import options as common
from sessionkit.cli.printing import show


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    labels: common.Labels = None,
    channels: common.ChannelNames = None,
    unit: common.Unit = None,
    stream: common.StreamName = None,
    markers: common.MarkerSource = None,
    rate: common.Rate = None,
    columns: common.Columns = None,
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.UnusedPilot = None,
    session: common.UnusedSession = None,
    as_json: common.AsJson = False,
) -> None:
    """Show what a recording, a model, a journal or another program's file holds."""
    from sessionkit.cli.describing import describe_file

    show(
        *describe_file(file, common.read_options(labels, channels, unit, stream, markers, rate, columns)),
        as_json,
    )
