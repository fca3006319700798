"""`sessionkit sources`: what is in reach, and whether its channels are fit to record."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from sessionkit.cli import options
from sessionkit.cli.printing import show, tell
from sessionkit.devices.table import open_source, source_type, source_usage
from sessionkit.errors import SessionkitError, printable, warn
from sessionkit.times import counted, table

if TYPE_CHECKING:
    from sessionkit.devices.checking import SourceCheck
    from sessionkit.devices.lsl.streams import LslStream
    from sessionkit.devices.source import Source, SourceRequest

_SHORTEST_S, _LONGEST_S = 0.5, 60


def command(
    source: Annotated[
        str | None,
        typer.Option(metavar="SOURCE", help=f"{source_usage(live_only=True)}. Default: the LSL EEG stream."),
    ] = None,
    duration: Annotated[float, typer.Option(metavar="S", help="How long to listen.")] = 3.0,
    channels: options.ChannelNames = None,
    unit: options.Unit = None,
    workspace: options.WorkspaceDir = options.DEFAULT_WORKSPACE,
    pilot: options.UnusedPilot = None,
    session: options.UnusedSession = None,
    as_json: options.AsJson = False,
) -> None:
    """List the streams and devices in reach, and check each channel's signal."""
    from sessionkit.devices.checking import check_source
    from sessionkit.devices.source import SourceRequest
    from sessionkit.formats.meaning.channel_kinds import channel_lines

    if not _SHORTEST_S <= duration <= _LONGEST_S:
        raise SessionkitError(f"--duration takes {_SHORTEST_S} to {_LONGEST_S} seconds, not {duration:g}.")
    request = SourceRequest(source or "lsl", options.read_options(channels=channels, unit=unit))
    source_type(request, live_only=True)
    streams, mice, check = _streams(needed=bool(source) and request.scheme == "lsl"), _mice(), None
    if not as_json:
        show({}, _reach_lines(streams, mice), as_json)
    if opened := _open(request, streams, asked=bool(source)):
        tell(f"Listening to {opened.name} for {duration:g} s. The pilot should sit still.")
        check = check_source(opened, duration)
        for line in channel_lines(opened.layout, opened.details.get("not_eeg", {})):
            (tell if as_json else print)(printable(line))
    result = {"streams": [_about(stream) for stream in streams], "mice": mice, "check": check}
    show(result, _check_lines(check) if check else ["", "No signal was checked."], as_json)


def _streams(needed: bool) -> list["LslStream"]:
    from sessionkit.devices.lsl.streams import streams_in_reach

    try:
        return streams_in_reach()
    except SessionkitError as error:
        if needed:
            raise
        warn(str(error))
        return []


def _mice() -> list[str]:
    from sessionkit.devices.pointers.usb_mouse import list_mice

    try:
        return list_mice()
    except SessionkitError as error:
        tell(f"For the hybrid pointer only: {error}")
        return []


def _about(stream: "LslStream") -> dict[str, object]:
    about: dict[str, object] = {
        "name": stream.name,
        "type": stream.type,
        "channels": stream.width,
        "rate": stream.rate_hz,
    }
    return about | {"host": stream.host, "source_id": stream.source_id}


def _open(request: "SourceRequest", streams: Sequence["LslStream"], asked: bool) -> "Source | None":
    """An LSL stream is taken from those that were just listed, and without any marker stream."""
    from sessionkit.devices.lsl.choice import choose_signal
    from sessionkit.devices.lsl.source import LslSource

    if request.scheme != "lsl":
        return open_source(request)
    try:
        signal = choose_signal(streams, request.argument)
    except SessionkitError as error:
        if asked:
            raise
        tell(str(error))
        return None
    return LslSource(None, [], request.options, found=(signal, []))


def _reach_lines(streams: Sequence["LslStream"], mice: Sequence[str]) -> Iterator[str]:
    rows = [
        [
            f"lsl:{each.name}",
            each.type,
            counted(each.width, "channel"),
            f"{each.rate_hz:g} Hz" if each.rate_hz else "irregular",
            f"on {each.host}",
        ]
        for each in streams
    ]
    yield "LSL streams:" if rows else "LSL streams: none"
    yield from table(rows)
    yield "USB mice:" if mice else "USB mice: none"
    yield from (f"  {mouse}" for mouse in mice)


def _check_lines(check: "SourceCheck") -> Iterator[str]:
    from sessionkit.channels import VOLTAGE_KINDS
    from sessionkit.quality import ADVICE

    judged = [channel for channel in check.channels if channel.kind in VOLTAGE_KINDS]
    rows = [[c.name, f"{c.amplitude_uv:10.1f}", f"{c.hum_uv:7.1f}", c.quality] for c in judged]
    yield ""
    yield f"{check.source} at {check.rate:g} Hz{' (simulated)' * check.simulated}:"
    yield from table([["Channel", "Signal, µV", "Hum, µV", ""], *rows])
    if not judged:
        yield "No channel was checked, because none is taken as EEG, EOG, ECG or EMG."
        return
    yield f"{sum(channel.quality == 'ok' for channel in judged)} of {len(judged)} channels are ok."
    for word, advice in ADVICE.items():
        if names := [channel.name for channel in judged if channel.quality == word]:
            yield f"{word.capitalize()} ({', '.join(names)}): {advice}."
    if check.missing:
        yield f"{check.missing} samples were lost meanwhile. Check the cable or the radio link."
