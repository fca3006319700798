from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sessionkit.cli import options as common
from sessionkit.cli.places import hint_at_journals
from sessionkit.cli.printing import show, table
from sessionkit.errors import warn
from sessionkit.times import clock

if TYPE_CHECKING:
    from sessionkit.channels import Layout
    from sessionkit.decoding.model import Model
    from sessionkit.entries import Event
    from sessionkit.formats.reading import ReadOptions
    from sessionkit.recording import About

_MOST_ROWS = 30


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    labels: common.Labels = None,
    channels: common.ChannelNames = None,
    unit: common.Unit = None,
    stream: common.StreamName = None,
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.UnusedPilot = None,
    session: common.UnusedSession = None,
    as_json: common.AsJson = False,
) -> None:
    """Show what a recording, a model, a journal or another program's file holds."""
    from sessionkit.formats.reading import ReadOptions
    from sessionkit.labels import parse_labels
    from sessionkit.storage.files import is_hdf5

    hint_at_journals(workspace)
    options = ReadOptions(parse_labels(labels or ()), common.names(channels), unit, stream)
    facts = {"path": file} | (_stored(file, options) if is_hdf5(file) else _read_whole(file, options))
    show(facts, _model_lines(facts) if facts["format"] == "model" else _run_lines(facts), as_json)


def _stored(path: Path, options: "ReadOptions") -> dict[str, Any]:
    """Without reading the samples, unless the options change something."""
    from sessionkit.formats.reading import AS_IT_IS
    from sessionkit.storage import hdf
    from sessionkit.storage.models import load_model
    from sessionkit.storage.runs import open_run

    if hdf.kind_of(path) == hdf.MODEL:
        model = load_model(path)
        return {"format": "model", "samples": 0, "markers": [], "gaps": []} | _model_facts(model)
    with open_run(path) as run:
        facts = _run_facts(run.layout, run.length, run.events, run.about)
        facts |= {} if options == AS_IT_IS else _read_whole(path, options)
        return facts | {"format": "recording", "model": run.model and _model_facts(run.model)}


def _read_whole(path: Path, options: "ReadOptions") -> dict[str, Any]:
    from sessionkit.formats.reading import is_journal, read
    from sessionkit.units import UnitUnclearError

    try:
        run = read(path, options)
    except UnitUnclearError as error:
        warn(str(error))  # Nothing that is shown here depends on the unit.
        run = read(path, replace(options, unit="uV"))
    name = "journal" if is_journal(path) else run.about.details.get("format", "")
    return {"format": name} | _run_facts(run.layout, len(run.samples), run.events, run.about)


def _run_facts(layout: "Layout", length: int, events: tuple["Event", ...], about: "About") -> dict[str, Any]:
    from sessionkit.entries import Action, Gap, Marker

    markers = sorted((e for e in events if isinstance(e, Marker)), key=lambda marker: marker.sample)
    gaps = [e for e in events if isinstance(e, Gap) and e.input == "eeg"]
    return {
        "rate": layout.rate_hz,
        "channels": layout.names,
        "channel_kinds": layout.kinds,
        "samples": length,
        "markers": [{"sample": m.sample, "label": m.label, "cue": m.cue, "raw": m.raw} for m in markers],
        "gaps": [{"sample": gap.sample, "missing": gap.missing, "reason": gap.reason} for gap in gaps],
        "actions": [
            {"sample": e.sample, "name": e.name, "target": e.target, "value": e.value}
            for e in events
            if isinstance(e, Action) and e.name != "note"
        ],
        "notes": [
            {"sample": e.sample, "text": e.target}
            for e in events
            if isinstance(e, Action) and e.name == "note"
        ],
        **{
            key: getattr(about, key) for key in ("kind", "pilot", "session", "started", "source", "simulated")
        },
    }


def _model_facts(model: "Model") -> dict[str, Any]:
    notes = model.provenance
    return {
        "pipeline": model.pipeline.name,
        "classes": model.classes,
        "rate": model.rate,
        "channels": model.channels,
        "thresholds": model.thresholds,
        "dwell_s": model.pipeline.decision.dwell_s,
        "tuned_on": notes.get("tuned", {}).get("runs", []),
        **{key: notes.get(key) for key in ("trials", "cv_accuracy", "chance_level", "simulated")},
        "runs": [{key: run[key] for key in ("session", "run", "carried")} for run in notes.get("runs", ())],
    }


def _run_lines(facts: dict[str, Any]) -> Iterator[str]:
    rate, ours = facts["rate"], facts["format"] in ("recording", "journal")
    what = f"{facts['kind']} {facts['format']}" if ours else facts["format"]
    yield f"{facts['path']}: {what}{', simulated' * facts['simulated']}"
    if ours:
        yield f"Pilot {facts['pilot']}, session {facts['session']}, from {facts['source']}"
    if facts["started"]:
        yield f"Started {facts['started'][:19].replace('T', ' ')}"
    yield f"{clock(facts['samples'] / rate)} at {rate:g} Hz: {facts['samples']} samples"
    for kind, count in Counter(facts["channel_kinds"]).items():
        names = (n for n, own in zip(facts["channels"], facts["channel_kinds"], strict=True) if own == kind)
        yield f"Channels, {kind} ({count}): {', '.join(names)}"
    if model := facts.get("model"):
        yield f"Decoded live by {model['pipeline']}: {', '.join(model['classes'])}"
    yield from _marker_lines(facts["markers"])
    if gaps := facts["gaps"]:
        lost_s = sum(gap["missing"] for gap in gaps) / rate
        places = ", ".join(clock(gap["sample"] / rate) for gap in gaps[:8]) + ", …" * (len(gaps) > 8)
        yield f"Gaps ({len(gaps)}): {lost_s:.2f} s known to be lost, at {places}"
    if done := Counter(action["name"] for action in facts["actions"]):
        yield "Operator: " + ", ".join(f"{name} ({count})" for name, count in done.items())
    yield from (f"Note at {clock(note['sample'] / rate)}: {note['text']}" for note in facts["notes"])
    if facts["format"] == "journal":
        yield "Not sealed yet. If its run is over: sessionkit recover"


def _marker_lines(markers: list[dict[str, Any]]) -> Iterator[str]:
    counts = Counter((not m["cue"], m["raw"] or m["label"], m["label"]) for m in markers)
    yield f"Markers ({len(markers)}){':' * bool(markers)}"
    rows = [
        (f"{count}×", raw[:60], "" if plain and raw == label else f"{'' if plain else 'cue: '}{label[:60]}")
        for (plain, raw, label), count in sorted(counts.items(), key=lambda item: (item[0][0], -item[1]))
    ]
    yield from table(rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        yield f"  and {len(rows) - _MOST_ROWS} others: see --json"
    if markers and not any(marker["cue"] for marker in markers):
        yield "None is a cue. Name each class's marker with --label MARKER=CLASS."


def _model_lines(facts: dict[str, Any]) -> Iterator[str]:
    yield f"{facts['path']}: model, pipeline {facts['pipeline']}{', simulated' * bool(facts['simulated'])}"
    yield f"Channels at {facts['rate']:g} Hz ({len(facts['channels'])}): {', '.join(facts['channels'])}"
    columns = ("new", "carried", "rejected")
    rows = [
        (name, *((facts["trials"] or {}).get(name, {}).get(key, "") for key in columns), f"{threshold:.2f}")
        for name, threshold in facts["thresholds"].items()
    ]
    yield from table([("class", *columns, "threshold"), *rows])
    if facts["cv_accuracy"] is not None:
        accuracy, chance = facts["cv_accuracy"], facts["chance_level"]
        yield f"Cross-validated accuracy: {accuracy:.1%} (guessing reaches up to {chance:.1%})"
    if facts["tuned_on"]:
        yield f"Thresholds and dwell ({facts['dwell_s']:g} s) tuned on {', '.join(facts['tuned_on'])}"
    if facts["runs"]:
        yield "Trained on " + ", ".join(f"{run['session']}/{run['run']}" for run in facts["runs"])
