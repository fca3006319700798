"""`sessionkit sources`: what is in reach, and whether its channels are fit to record."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sessionkit.cli import options
from sessionkit.cli.places import hint_at_journals
from sessionkit.cli.printing import show, table, tell
from sessionkit.errors import SessionkitError, warn

if TYPE_CHECKING:
    from sessionkit.formats.lsl import Stream
    from sessionkit.formats.reading import ReadOptions
    from sessionkit.sources.source import Source

_SHORTEST_S, _LONGEST_S = 0.5, 60


def command(
    source: Annotated[
        str | None,
        typer.Option(
            metavar="lsl[:NAME]|tia://HOST:PORT", help="What to check. Default: the LSL EEG stream."
        ),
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
    from sessionkit.formats.reading import ReadOptions

    hint_at_journals(workspace)
    if not _SHORTEST_S <= duration <= _LONGEST_S:
        raise SessionkitError(f"--duration takes {_SHORTEST_S} to {_LONGEST_S} seconds, not {duration:g}.")
    if source and source.partition(":")[0] not in ("lsl", "tia"):
        raise SessionkitError(f"--source takes lsl, lsl:NAME or tia://HOST:PORT here, not {source!r}.")
    streams, mice = _streams(needed=bool(source and source.startswith("lsl"))), _mice()
    result: dict[str, Any] = {"streams": [_about(stream) for stream in streams], "mice": mice, "check": None}
    if not as_json:
        show(result, _reach_lines(result), as_json)
    if opened := _open(source, streams, ReadOptions(channels=options.names(channels), unit=unit)):
        tell(f"Listening to {opened.name} for {duration:g} s. The pilot should sit still.")
        result["check"] = _check(opened, duration)
    show(result, _check_lines(result["check"]) if opened else [], as_json)


def _streams(needed: bool) -> list["Stream"]:
    from sessionkit.formats.lsl import streams_in_reach

    try:
        return streams_in_reach()
    except SessionkitError as error:
        if needed:
            raise
        warn(str(error))
        return []


def _mice() -> list[str]:
    from sessionkit.sources.usb_mouse import list_mice

    try:
        return list_mice()
    except SessionkitError as error:
        tell(f"For the hybrid pointer only: {error}")
        return []


def _about(stream: "Stream") -> dict[str, Any]:
    about = {"name": stream.name, "type": stream.type, "channels": stream.width, "rate": stream.rate_hz}
    return about | {"host": stream.host, "source_id": stream.source_id}


def _open(spec: str | None, streams: Sequence["Stream"], read_options: "ReadOptions") -> "Source | None":
    from sessionkit.sources.lsl import LslSource
    from sessionkit.sources.lsl_choice import choose_signal
    from sessionkit.sources.tia import TiaSource

    if spec and spec.startswith("tia"):
        return TiaSource(spec, read_options, mouse=False)
    try:
        signal = choose_signal(streams, (spec or "").partition(":")[2])
    except SessionkitError as error:
        if spec:
            raise
        tell(f"No signal was checked. {error}")
        return None
    return LslSource(None, [], read_options, found=(signal, []))


def _check(source: "Source", duration_s: float) -> dict[str, Any]:
    from sessionkit.sources.checking import check_source

    checks, lost = check_source(source, duration_s)
    about = {"source": source.name, "simulated": source.simulated, "rate": source.layout.rate_hz}
    return {**about, "missing": lost, "channels": [asdict(check) for check in checks]}


def _reach_lines(result: dict[str, Any]) -> Iterator[str]:
    rows = [
        [
            f"lsl:{stream['name']}",
            stream["type"],
            f"{stream['channels']} channel{'s' * (stream['channels'] != 1)}",
            f"{stream['rate']:g} Hz" if stream["rate"] else "irregular",
            f"on {stream['host']}",
        ]
        for stream in result["streams"]
    ]
    yield "LSL streams:" if rows else "LSL streams: none"
    yield from table(rows)
    yield "USB mice:" if result["mice"] else "USB mice: none"
    yield from (f"  {mouse}" for mouse in result["mice"])


def _check_lines(check: dict[str, Any]) -> Iterator[str]:
    from sessionkit.channels import VOLTAGE_KINDS
    from sessionkit.sources.quality import ADVICE

    judged = [channel for channel in check["channels"] if channel["kind"] in VOLTAGE_KINDS]
    rows = [[c["name"], f"{c['amplitude_uv']:10.1f}", f"{c['hum_uv']:7.1f}", c["quality"]] for c in judged]
    yield ""
    yield f"{check['source']} at {check['rate']:g} Hz{' (simulated)' * check['simulated']}:"
    yield from table([["Channel", "Signal, µV", "Hum, µV", ""], *rows])
    yield f"{sum(channel['quality'] == 'ok' for channel in judged)} of {len(judged)} channels are ok."
    for word, advice in ADVICE.items():
        if names := [channel["name"] for channel in judged if channel["quality"] == word]:
            yield f"{word.capitalize()} ({', '.join(names)}): {advice}."
    if check["missing"]:
        yield f"{check['missing']} samples were lost meanwhile. Check the cable or the radio link."
