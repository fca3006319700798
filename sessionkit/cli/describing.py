"""What `sessionkit info` says of a file, as JSON and as lines for people."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from sessionkit.cli.train import accuracy_json, accuracy_lines, runs_trained_on
from sessionkit.decoding.model import Model
from sessionkit.entries import Marker
from sessionkit.errors import warn
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.meaning.channel_kinds import channel_lines
from sessionkit.formats.meaning.cues import CuesUnclearError
from sessionkit.formats.reading import read, relabelled
from sessionkit.recording import Recording, RunLog
from sessionkit.storage import hdf
from sessionkit.storage.files import is_hdf5, is_journal
from sessionkit.storage.models import load_model
from sessionkit.storage.runs import RunFile
from sessionkit.times import clock, first_few, table
from sessionkit.trials.marks import spoiled_by_us
from sessionkit.units import UnitUnclearError

_MOST_ROWS = 30


def describe_file(path: Path, options: ReadOptions) -> tuple[dict[str, object], Iterable[str]]:
    if not is_hdf5(path):
        run = _read(path, options)
        name = "journal" if is_journal(path) else run.about.details.get("format", "")
        return _run_json(path, name, run), _run_lines(path, name, run, None)
    if hdf.kind_of(path) == hdf.MODEL:
        model = load_model(path)
        empty: dict[str, object] = {"path": path, "format": "model", "samples": 0, "markers": [], "gaps": []}
        return empty | _model_json(model), _model_lines(path, model)
    with RunFile(path) as stored:  # Its samples are not read.
        stored.layout, stored.events = relabelled(stored, options, path.name)
        more = {
            "model": _model_json(stored.model) if stored.model else None,
            "marks": stored.marks.for_json(),
        }
        marks = replace(stored.marks, notes=()).phrases
        lines = [
            *_run_lines(path, "recording", stored, stored.model),
            *[f"Marks: {'; '.join(marks)}"] * bool(marks),
        ]
        return _run_json(path, "recording", stored) | more, lines


def _read(path: Path, options: ReadOptions) -> Recording:
    try:
        return read(path, options)
    except UnitUnclearError as error:
        warn(str(error))  # Nothing that is shown here depends on the unit.
        return _read(path, replace(options, unit="uV"))
    except CuesUnclearError as error:
        warn(str(error))
        return _read(path, replace(options, without_cues=True))


def _run_json(path: Path, format_name: str, run: RunLog) -> dict[str, object]:
    return {
        "path": path,
        "format": format_name,
        "rate": run.rate,
        "channels": run.channels,
        "channel_kinds": run.layout.kinds,
        "bad_channels": run.layout.bads,
        "samples": run.length,
        "markers": [
            {"sample": m.sample, "label": m.label, "cue": m.cue, "raw": m.raw, "source": m.source}
            for m in run.markers
        ],
        "gaps": [{"sample": gap.sample, "missing": gap.missing, "reason": gap.reason} for gap in run.gaps],
        "actions": [
            {"sample": a.sample, "name": a.name, "target": a.target, "value": a.value}
            for a in run.actions
            if a.name != "note"
        ],
        "notes": [{"sample": a.sample, "text": a.target} for a in run.actions if a.name == "note"],
        **{
            key: getattr(run.about, key)
            for key in ("kind", "pilot", "session", "started", "source", "simulated", "rehearsal")
        },
    }


def _model_json(model: Model) -> dict[str, object]:
    notes = model.provenance
    return {
        "pipeline": model.pipeline.name,
        "decoder": model.external,
        "classes": model.classes,
        "rate": model.rate,
        "channels": model.channels,
        **rule_json(model),
        "tuned_on": notes["tuned"]["runs"] if "tuned" in notes else [],
        **{key: notes.get(key) for key in ("trials", "simulated")},
        **accuracy_json(model),
        "runs": runs_trained_on(model),
    }


def _run_lines(path: Path, format_name: str, run: RunLog, model: Model | None) -> Iterator[str]:
    about, ours = run.about, format_name in ("recording", "journal")
    marks = ", simulated" * about.simulated + ", rehearsal" * about.rehearsal
    yield f"{path}: {f'{about.kind} ' * ours}{format_name}{marks}"
    if ours:
        yield f"Pilot {about.pilot}, session {about.session}, from {about.source}"
    if about.started:
        yield f"Started {about.started[:19].replace('T', ' ')}"
    yield f"{clock(run.length / run.rate)} at {run.rate:g} Hz: {run.length} samples"
    for kind, count in Counter(run.layout.kinds).items():
        yield f"Channels, {kind} ({count}): {', '.join(run.layout.names[i] for i in run.layout.of_kind(kind))}"
    if not ours or "not_eeg" in about.details:
        yield from channel_lines(run.layout, about.details.get("not_eeg", {}))[-1:]
    if model:
        yield f"Decoded live by {model.name}: {', '.join(model.classes)}"
        yield from [f"Model: {about.details.get('model')}"] * ("model" in about.details)
    yield from _marker_lines(run.markers)
    if run.seams:
        yield f"Seams between trials or runs that came already cut: {len(run.seams)}"
    if gaps := run.losses:
        lost_s = sum(gap.missing for gap in gaps) / run.rate
        places = first_few([clock(gap.sample / run.rate) for gap in gaps])
        yield f"Gaps ({len(gaps)}): {lost_s:.2f} s known to be lost, at {places}"
    if reasons := spoiled_by_us(run):
        yield "Spoiled trials: " + ", ".join(f"{len(own)} ({reason})" for reason, own in reasons.items())
    by_hand = (a for a in run.actions if not (a.name == "note" or (a.name == "bad-trial" and a.target)))
    if done := Counter(action.name for action in by_hand):
        yield "Operator: " + ", ".join(f"{name} ({count})" for name, count in done.items())
    yield from (f"Note at {clock(a.sample / run.rate)}: {a.target}" for a in run.actions if a.name == "note")
    if format_name == "journal":
        yield "Not sealed yet. If its run is over: sessionkit recover"


def _marker_lines(markers: Sequence[Marker]) -> Iterator[str]:
    counts = Counter((not m.cue, m.raw or m.label, m.label, m.source) for m in markers)
    yield f"Markers ({len(markers)}){':' * bool(markers)}"
    rows = [
        (
            f"{count}×",
            raw[:60],
            "" if plain and raw == label else f"{'' if plain else 'cue: '}{label[:60]}",
            source and f"from {source[:60]}",
        )
        for (plain, raw, label, source), count in sorted(
            counts.items(), key=lambda item: (item[0][0], -item[1])
        )
    ]
    yield from table(rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        yield f"  and {len(rows) - _MOST_ROWS} others: see --json"
    if markers and not any(marker.cue for marker in markers):
        yield "None is a cue. Name each class's marker with --label MARKER=CLASS."


def rule_json(model: Model) -> dict[str, object]:
    decision = model.pipeline.decision
    return {
        "thresholds": model.thresholds,
        **decision.model_dump(include={"rule", "dwell_s", "accumulation_s"}),
    }


def _model_lines(path: Path, model: Model) -> Iterator[str]:
    notes, columns = model.provenance, ("new", "carried", "rejected")
    yield f"{path}: model, pipeline {model.pipeline.name}{', simulated' * notes.get('simulated', False)}"
    if external := model.external:
        versions = ", ".join(f"{name} {version}" for name, version in external.versions.items())
        yield f"Decoder: {external.name}" + f" (SHA-256 {external.code_hash[:12]}; {versions})" * bool(
            versions
        )
    yield f"Channels at {model.rate:g} Hz ({len(model.channels)}): {', '.join(model.channels)}"
    rows = [
        (name, *(notes.get("trials", {}).get(name, {}).get(key, "") for key in columns), f"{threshold:.2f}")
        for name, threshold in model.thresholds.items()
    ]
    yield from table([("class", *columns, "threshold"), *rows])
    if "cv_accuracy" in notes:
        yield from accuracy_lines(model)
    decision = model.pipeline.decision
    if decision.rule == "accumulation":
        yield f"Rule: accumulation over {decision.accumulation_s:.3g} s"
    if "tuned" in notes:
        yield (
            f"Thresholds and {decision.pace.removesuffix('_s')} ({getattr(decision, decision.pace):.3g} s) "
            f"tuned on {', '.join(notes['tuned']['runs'])}"
        )
    if runs := notes.get("runs"):
        yield "Trained on " + ", ".join(f"{run['session']}/{run['run']}" for run in runs)
