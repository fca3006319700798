"""`report drive`: time, path and false presses for each run and each target, beside a control."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sessionkit.decoding.controls import controls_in_words, controls_of
from sessionkit.decoding.model import Model
from sessionkit.errors import SessionkitError, warn
from sessionkit.paradigms.drive.advice import Handling, advice
from sessionkit.paradigms.drive.figures import control_figure, paths_figure
from sessionkit.paradigms.drive.rules import Course
from sessionkit.paradigms.drive.statistics import SHIFTS, DriveScore, p_value, rebuilt
from sessionkit.reports.page import Page, Section, Table, Tone, percent
from sessionkit.reports.request import Report, ReportRequest, run_names
from sessionkit.storage.runs import live_outputs
from sessionkit.times import counted, in_seconds
from sessionkit.trials.chance import ALPHA

_ENOUGH_TARGETS = 4
"""With fewer, the shifted copies are too much alike to be a test."""
_MOST_DRAWN = 12
_CONTROL = (
    f"The control drives to the same targets with the same outputs, shifted in time in {SHIFTS} ways. "
    "It shows what these outputs score without regard to the targets."
)


@dataclass(frozen=True)
class _DriveRun:
    name: str
    course: Course
    score: DriveScore
    shifted: list[DriveScore]
    model: Model
    simulated: bool


def build(request: ReportRequest) -> Report:
    request.ignore_settings("drive")
    paths = request.paths("drive")
    read = {
        path: run for path, name in zip(paths, run_names(paths), strict=True) if (run := _read(path, name))
    }
    if not (runs := list(read.values())):
        raise SessionkitError("These runs hold no target that counts. Play one: sessionkit record drive")
    score = DriveScore.pooled(run.score for run in runs)
    shifted = [DriveScore.pooled(each) for each in zip(*(run.shifted for run in runs), strict=True)]
    (verdict, tone), changes = _verdict(score, shifted), _changes(runs[-1])
    control = f"Control, with the same outputs shifted in time: {_control_in_words(shifted)}."
    sections = [
        Section("Run by run", [_runs_table(runs)]),
        Section("Against the control", [_CONTROL, control_figure(score, shifted)]),
        *(_run_section(run, drawn=index >= len(runs) - _MOST_DRAWN) for index, run in enumerate(runs)),
    ]
    facts = [
        ("Targets hit", f"{score.hits} of {score.played}"),
        ("Time per target", in_seconds(score.time_s / score.played)),
        ("False presses", str(score.false_presses)),
        ("Path efficiency", _two_digits(score.path_efficiency)),
    ]
    simulated = any(run.simulated for run in runs)
    subject = request.subject(list(read))
    page = Page("Drive", subject, verdict, sections, tone, [control, *changes], facts, simulated)
    result = {
        "runs": [_run_json(run) for run in runs],
        "total": score.as_json() | {"control": _control_json(score, shifted)},
        "verdict": verdict,
        "advice": changes,
    }
    lines = [f"{_title(run)}: {run.score}. Control: {_control_in_words(run.shifted)}." for run in runs]
    return Report([*lines, verdict, *changes], result, page)


def _read(path: Path, name: str) -> _DriveRun | None:
    live = live_outputs(path)
    drive = rebuilt(live.run, live.decisions) if live else None
    if not (live and drive):
        why = "it is no run of the built-in drive, and holds no targets"
    elif not drive.course.played:
        why = "it ended before its first target was hit or missed"
    elif live.run.about.details.get("results", {}).get("stalled"):
        why = "it stalled, and went on without the pilot"
    elif not drive.as_played:
        why = "its stored decisions do not give the hits and presses that its markers tell of"
    else:
        simulated = live.run.about.simulated
        return _DriveRun(name, drive.course, drive.score, drive.shifted(), live.model, simulated)
    warn(f"{name} is left out, because {why}.")
    return None


def _title(run: _DriveRun) -> str:
    notes = ["simulated"] * run.simulated + ["stopped early"] * (not run.course.finished)
    return run.name + f" ({', '.join(notes)})" * bool(notes)


def _beats(score: DriveScore, shifted: Sequence[DriveScore]) -> bool:
    return score.played >= _ENOUGH_TARGETS and p_value(score, shifted) <= ALPHA


def _verdict(score: DriveScore, shifted: Sequence[DriveScore]) -> tuple[str, Tone]:
    hits = f"{score.hits} of {counted(score.played, 'target')} hit"
    p = f"p = {p_value(score, shifted):.2f}"
    if score.played < _ENOUGH_TARGETS:
        return f"With {hits}, there are too few to tell steering from luck.", "neutral"
    if not _beats(score, shifted):
        return f"With {hits}, the pilot was not clearly quicker than the control ({p}).", "warning"
    tone: Tone = "good" if 2 * score.hits > score.played else "warning"
    return f"The pilot steered the chair: {hits}, and more quickly than the control ({p}).", tone


def _changes(run: _DriveRun) -> list[str]:
    """For the last run, whose settings the next will start from."""
    if run.score.played < _ENOUGH_TARGETS:
        return [f"{run.name} has too few targets to say what to change."]
    found = list(advice(run.score, Handling.of(run.course), run.model))
    if not _beats(run.score, run.shifted):
        lack = f"{run.name} did not beat its control, so other settings may not help. Calibrate again first."
        return [lack, *found]
    return (
        [f"What to change after {run.name}:", *found] if found else [f"{run.name} shows nothing to change."]
    )


def _control_json(score: DriveScore, shifted: Sequence[DriveScore]) -> dict[str, object]:
    total = DriveScore.pooled(shifted)
    return {
        "shifts": len(shifted),
        "time_s": total.time_s / len(shifted),
        "targets_hit": total.hits / len(shifted),
        "false_presses": total.false_presses / len(shifted),
        "path_efficiency": total.path_efficiency,
        "p_value": p_value(score, shifted) if score.played >= _ENOUGH_TARGETS else None,
    }


def _control_in_words(shifted: Sequence[DriveScore]) -> str:
    hits, time_s = np.mean([(each.hits, each.time_s) for each in shifted], axis=0)
    return f"on average {hits:.1f} hit in {time_s:.0f} s"


def _targets(course: Course) -> list[dict[str, Any]]:
    straight_m = course.settings.distance_m - course.settings.radius_m
    return [
        {
            "result": attempt.result,
            "bearing_deg": math.degrees(attempt.poses[0].bearing(attempt.target)),
            "time_s": attempt.time_s,
            "arrival_s": attempt.arrival_s,
            "path_m": attempt.path_m,
            "path_over_straight": None if attempt.arrival is None else attempt.path_m / straight_m,
            "false_presses": len(attempt.false_presses),
            "blocked_share": float(np.mean([step.blocked for step in attempt.steps])),
        }
        for attempt in course.played
    ]


def _run_json(run: _DriveRun) -> dict[str, object]:
    about = {"run": run.name, "simulated": run.simulated, "finished": run.course.finished}
    return {**about, **run.score.as_json(), **asdict(Handling.of(run.course))} | {
        "control": _control_json(run.score, run.shifted),
        "targets": _targets(run.course),
    }


def _two_digits(value: float | None) -> str:
    return "–" if value is None else f"{value:.2f}"


def _runs_table(runs: Sequence[_DriveRun]) -> Table:
    rows = []
    for run in runs:
        score, control = run.score, DriveScore.pooled(run.shifted)
        rows.append(
            [
                _title(run),
                f"{score.hits} of {score.played} ({control.hits / SHIFTS:.1f})",
                f"{score.time_s:.0f} s ({control.time_s / SHIFTS:.0f} s)",
                f"{score.false_presses} ({control.false_presses / SHIFTS:.1f})",
                f"{_two_digits(score.path_efficiency)} ({_two_digits(control.path_efficiency)})",
            ]
        )
    return Table(
        ("Run", "Targets hit", "Time", "False presses", "Path efficiency"),
        rows,
        "The control's mean is in brackets. A missed target counts with its whole time limit. Path efficiency is "
        "the straight line over the path, for those targets that the chair reached.",
    )


def _run_section(run: _DriveRun, drawn: bool) -> Section:
    rows = [
        [
            str(number),
            f"{abs(target['bearing_deg']):.0f}° {'left' if target['bearing_deg'] < 0 else 'right'}",
            target["result"],
            in_seconds(target["arrival_s"]),
            in_seconds(target["time_s"]),
            f"{target['path_m']:.1f} m",
            _two_digits(target["path_over_straight"]),
            str(target["false_presses"]),
            percent(target["blocked_share"], 0),
        ]
        for number, target in enumerate(_targets(run.course), 1)
    ]
    header = (
        "Target",
        "Where",
        "Result",
        "Arrival",
        "Time",
        "Path",
        "Over straight",
        "False presses",
        "Blocked",
    )
    table = Table(header, rows, "Over straight is the path over the straight line to the target's edge.")
    controls = f"Controls: {controls_in_words(controls_of(run.model))}"
    return Section(_title(run), [controls, *([paths_figure(run.course)] if drawn else []), table])
