"""Options that several commands share. Like every command's module, this imports nothing slow at the top."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sessionkit.cli.places import hint_at_journals
from sessionkit.text_files import split_names

if TYPE_CHECKING:
    from sessionkit.formats.common.raw_file import ReadOptions

DEFAULT_WORKSPACE = Path("sessions")


def _after_hint(folder: Path) -> Path:
    hint_at_journals(folder.expanduser())
    return folder


_WORKSPACE = partial(
    typer.Option, "--workspace", envvar="SESSIONKIT_WORKSPACE", metavar="DIR", help="Where runs are kept."
)
WorkspaceDir = Annotated[Path, _WORKSPACE(callback=_after_hint)]
"""A command with this option begins by saying if a crash has left a journal in the workspace."""
PlainWorkspaceDir = Annotated[Path, _WORKSPACE()]
"""For the commands that look for journals themselves."""
PilotName = Annotated[
    str | None, typer.Option("--pilot", metavar="NAME", help="Default: the only one, or the one used last.")
]
SessionName = Annotated[
    str | None,
    typer.Option(
        "--session", metavar="NAME", help="Starts with a date. Default: today to add a run, else the newest."
    ),
]
# Taken by the commands that have no use for them, so that a script can pass the same options to all.
UnusedPilot = Annotated[str | None, typer.Option("--pilot", hidden=True)]
UnusedSession = Annotated[str | None, typer.Option("--session", hidden=True)]
MODEL_FORMS = "A path, a number, a name such as model-01, SESSION/NAME, or last for the previous session's."
Force = Annotated[
    bool,
    typer.Option("--force", help="Replace a file that sessionkit did not write. Never a run or a model."),
]
Port = Annotated[
    int, typer.Option(min=0, max=65_535, metavar="N", help="The page's port. Default: a free one.")
]
Browser = Annotated[bool, typer.Option("--browser/--no-browser", help="Open the page in the browser.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Changes = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a setting. Repeatable.")
]
Labels = Annotated[
    list[str] | None,
    typer.Option("--label", metavar="MARKER=CLASS", help="This marker is a cue of that class. Repeatable."),
]
ChannelNames = Annotated[
    str | None,
    typer.Option(
        "--channels",
        metavar="A,B,...",
        help="Channel names, where the source has none. NAME=KIND corrects a kind.",
    ),
]
Unit = Annotated[str | None, typer.Option("--unit", metavar="UNIT", help="The EEG's unit: V, mV, uV or nV.")]
StreamName = Annotated[
    str | None, typer.Option("--stream", metavar="NAME", help="The stream to take, where an XDF has several.")
]
MarkerSource = Annotated[
    str | None,
    typer.Option("--markers", metavar="NAME", help="The stream, channel or column that holds the cues."),
]
Rate = Annotated[
    float | None,
    typer.Option(
        "--rate", metavar="HZ", help="Samples per second, for a table or an array that does not say."
    ),
]
Columns = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="2-9,12",
        help="The signal's columns in a table or an array, by name or by number from 1.",
    ),
]
DECODER_FORMS = "FILE.py:FUNCTION, MODULE:FUNCTION, NET.onnx or lsl:NAME."
DecoderName = Annotated[
    str | None, typer.Option("--decoder", metavar="CODE", help=f"Your own decoder: {DECODER_FORMS}")
]
Others = Annotated[
    str | None,
    typer.Option(metavar="all|none|PILOT,...", help="Let the trials of other pilots of this workspace help."),
]
Classes = Annotated[str | None, typer.Option("--classes", metavar="A,B,...", help="Only these classes.")]
Pipeline = Annotated[
    str | None, typer.Option("--pipeline", metavar="NAME|PATH", help="A shipped pipeline or a TOML file.")
]


def read_options(
    labels: list[str] | None = None,
    channels: str | None = None,
    unit: str | None = None,
    stream: str | None = None,
    markers: str | None = None,
    rate: float | None = None,
    columns: str | None = None,
) -> "ReadOptions":
    """What the options above say about a signal that comes in."""
    from sessionkit.formats.common.raw_file import ReadOptions
    from sessionkit.labels import parse_labels

    return ReadOptions(
        parse_labels(labels or ()), split_names(channels), unit, stream, markers, rate, split_names(columns)
    )
