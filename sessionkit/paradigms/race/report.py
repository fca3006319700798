"""Stage 4: how did a session's races go?"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from sessionkit.errors import SessionkitError, warn
from sessionkit.paradigms.race import figures as race_figures
from sessionkit.paradigms.race.runs import open_race
from sessionkit.paradigms.race.statistics import (
    LINGER_S,
    CommandScore,
    Crossing,
    RecordedRace,
    command_confusion,
    is_race,
    lingering,
    pad_confusion,
    score,
)
from sessionkit.paradigms.race.times import Landmarks, RaceTime, time_of
from sessionkit.reports.colours import class_colours
from sessionkit.reports.page import Page, PageBlock, Section, Table, Tone, percent
from sessionkit.reports.request import Report, ReportRequest, run_names
from sessionkit.times import in_seconds
from sessionkit.trials.marks import spoiled_by_us

_DRAWN = 20


@dataclass(frozen=True)
class _RaceRun:
    path: Path
    name: str
    race: RecordedRace
    time: RaceTime | None
    simulated: bool
    spoiled: Sequence[str]


@dataclass(frozen=True)
class _TrackTimes(Landmarks):
    pads: int
    races: int
    best_s: float
    median_s: float
    lucky_s: float


def build(request: ReportRequest) -> Report:
    request.ignore_settings("races")
    runs = _load(request, request.paths("game", remedy="sessionkit record race"))
    crossings = [crossing for run in runs for crossing in run.race.crossings()]
    senders = list(dict.fromkeys(name for run in runs for name in run.race.senders))
    tasks = list(dict.fromkeys([*senders, *(c.pad.task for c in crossings if c.pad.task)]))
    total, tracks = score(crossings), _tracks(runs)
    weights = [len(run.race.racing) for run in runs]
    blocked = np.nansum(np.multiply([run.race.blocked_share for run in runs], weights)) / max(sum(weights), 1)
    verdict, reasons, tone = _verdict(runs, tracks, total)
    facts = [
        ("commands right", f"{percent(total.right_share, 0)} of {total.right + total.wrong}"),
        ("action pads triggered", f"{percent(total.triggered_share, 0)} of {total.triggered + total.missed}"),
        ("median time to command", in_seconds(total.median_s)),
        ("time blocked", percent(blocked)),
    ]
    sections = [_races_section(runs)]
    result: dict[str, object] = {
        "races": [_run_result(run) for run in runs],
        "tracks": tracks,
        "blocked_share": blocked,
    }
    result |= _score_result(total if crossings else None) | {"confusion": None}
    if crossings:
        sections.append(_commands_section(runs, crossings, tasks, senders))
        result["confusion"] = {
            "rows": tasks,
            "columns": [*senders, None],
            "commands": command_confusion(crossings, tasks, senders),
            "pads": pad_confusion(crossings, tasks, senders),
        }
    subject, simulated = request.subject([run.path for run in runs]), any(run.simulated for run in runs)
    page = Page(
        "Races", subject, verdict, sections, tone, reasons, facts if crossings else facts[-1:], simulated
    )
    figures = "; ".join(f"{what}: {value}" for what, value in page.facts).capitalize() + "."
    times = [f"  {run.name}: {_time(run)}" for run in runs]
    return Report([verdict, *times, figures, *reasons], result, page)


def _load(request: ReportRequest, paths: Sequence[Path]) -> list[_RaceRun]:
    runs = []
    for done, (name, path) in enumerate(zip(run_names(paths), paths, strict=True)):
        request.progress(done, len(paths))
        with open_race(path) as run:
            decisions = run.decisions()
            if not is_race(run) or run.model is None or decisions is None:
                why = "no decoder ran while it was recorded" if is_race(run) else "it is not a race"
                warn(f"{path.name} is left out: {why}.")
                continue
            race = RecordedRace.of(run, run.model, decisions)
            runs.append(
                _RaceRun(path, name, race, time_of(run), run.about.simulated, list(spoiled_by_us(run)))
            )
    if not runs:
        raise SessionkitError(
            "None of these runs is a race with commands. Try a model on them: sessionkit replay RUN "
            "--model MODEL"
        )
    return runs


def _tracks(runs: Sequence[_RaceRun]) -> list[_TrackTimes]:
    """The track of the last race comes last."""
    timed, tracks = [run.time for run in runs if run.time], []
    for track in list(dict.fromkeys(time.track for time in reversed(timed)))[::-1]:
        times_s = [time.time_s for time in timed if time.track == track]
        best_s, median_s = min(times_s), float(np.median(times_s))
        tracks.append(
            _TrackTimes(
                **asdict(track.landmarks()),
                pads=track.pads,
                races=len(times_s),
                best_s=best_s,
                median_s=median_s,
                lucky_s=track.lucky_s(len(times_s)),
            )
        )
    return tracks


def _verdict(
    runs: Sequence[_RaceRun], tracks: Sequence[_TrackTimes], total: CommandScore
) -> tuple[str, list[str], Tone]:
    reasons = [
        f"On the track of {track.pads} pads (median {track.median_s:.1f} s), no input takes "
        f"{track.no_input_s:.0f} s, simulated random input {track.random_s:.0f} s, and the best "
        f"possible race {track.best_possible_s:.0f} s."
        for track in tracks
    ]
    if caveat := next((run.time.track.caveat for run in runs if run.time and run.time.track.caveat), ""):
        reasons[-1] += caveat
    if blind := [run.name for run in runs if not run.race.pads]:
        reasons.append(
            f"No pads are known for {', '.join(blind)}, so those commands cannot be judged right or wrong."
        )
    if tracks:
        last = tracks[-1]
        times = f"{last.races} races: median {last.median_s:.1f} s, best {last.best_s:.1f} s."
        times = times if last.races > 1 else f"One race: {last.best_s:.1f} s."
        if last.median_s >= min(last.no_input_s, last.random_s):
            return f"{times} No faster than random or no input.", reasons, "bad"
        if last.median_s >= last.lucky_s:
            luck = f"That can be luck: random commands get under {last.lucky_s:.0f} s once in twenty."
            return f"{times} {luck}", reasons, "warning"
        return f"{times} Faster than random or no input.", reasons, "good"
    if any(run.race.pads for run in runs):
        return (
            f"No race has a time. Of {total.right + total.wrong} commands, {total.right} were right.",
            reasons,
            "neutral",
        )
    return f"{sum(sum(run.race.sent.values()) for run in runs)} commands were sent.", reasons, "neutral"


def _score_result(counts: CommandScore | None) -> dict[str, object]:
    names = {name: name for name in ("right", "wrong", "missed", "right_share", "triggered_share")}
    names["time_to_command_s"] = "median_s"
    return {key: counts and getattr(counts, name) for key, name in names.items()}


def _run_result(run: _RaceRun) -> dict[str, object]:
    return {
        "run": run.path,
        "race_time_s": run.time and run.time.time_s,
        "commands": run.race.sent,
        "blocked_share": run.race.blocked_share,
        **_score_result(score(run.race.crossings()) if run.race.pads else None),
    }


def _time(run: _RaceRun) -> str:
    if run.time is None and run.spoiled:
        return f"no time, as {run.spoiled[0]}"
    if run.time is None:
        return "no finish" if run.race.pads else "no triggers"
    return in_seconds(run.time.time_s) + ("" if run.time.valid else ", over the limit")


def _races_section(runs: Sequence[_RaceRun]) -> Section:
    rows = []
    for run in runs:
        own, sent = score(run.race.crossings()), ", ".join(f"{name} {n}" for name, n in run.race.sent.items())
        judged = (
            (own.right, own.wrong, f"{own.triggered} of {own.triggered + own.missed}")
            if run.race.pads
            else "–––"
        )
        rows.append(
            (run.name, _time(run), sent, *judged, in_seconds(own.median_s), percent(run.race.blocked_share))
        )
    header = ("Run", "Time", "Sent", "Right", "Wrong", "Triggered", "To command", "Blocked")
    caption = (
        "Commands, action pads triggered, median time to command, and the share of the race that the "
        "guard blocked."
    )
    drawn = {run.name: run.race for run in runs[-_DRAWN:]}
    return Section("Race by race", [Table(header, rows, caption), race_figures.timelines(drawn)])


def _commands_section(
    runs: Sequence[_RaceRun], crossings: Sequence[Crossing], tasks: Sequence[str], senders: Sequence[str]
) -> Section:
    total, on_ends = (
        score(crossings),
        sum(len(crossing.sent) for crossing in crossings if not crossing.pad.task),
    )
    text = (
        f"Of {total.right + total.wrong} commands, {total.right} were right, repeats on the same pad "
        "included."
    )
    if late := sum(lingering(run.race.crossings()) for run in runs):
        text += (
            f" Of the wrong ones, {late} were meant for the pad before, and came within {LINGER_S:g} s of "
            "its end."
        )
    if on_ends:
        text += f" The matrices leave out the start and finish pads, on which {on_ends} fell."
    if total.silent_pads:
        text += f" Silent pads crossed in silence: {total.kept_silent} of {total.silent_pads}."
    blocks: list[PageBlock] = [text, race_figures.confusions(crossings, tasks, senders)]
    if total.triggered:
        colours = class_colours(list(dict.fromkeys(name for run in runs for name in run.race.classes)))
        blocks.append(race_figures.command_times(crossings, senders, colours))
    return Section("Commands", blocks)
