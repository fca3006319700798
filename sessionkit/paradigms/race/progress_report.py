"""Stage 4: is the pilot getting better from session to session, in races and in cued runs?"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sessionkit.decoding.kinds import ModelKind
from sessionkit.errors import SessionkitError, each_warning_once, warn
from sessionkit.evaluation.daily import kind_of_run, session_figures
from sessionkit.evaluation.learning import measure_learning
from sessionkit.paradigms.race.figures import progress_boxes
from sessionkit.paradigms.race.progress_learning import learning_json, learning_lines, learning_sections
from sessionkit.paradigms.race.progress_sessions import (
    p_value_text,
    sessions_json,
    sessions_notes,
    sessions_section,
    sessions_table,
    sessions_verdict,
)
from sessionkit.paradigms.race.runs import open_race
from sessionkit.paradigms.race.statistics import is_race
from sessionkit.paradigms.race.times import Landmarks, Track, Trend, time_of, trend
from sessionkit.reports.page import Page, Section, Table, Tone
from sessionkit.reports.request import Report, ReportRequest
from sessionkit.storage.session import counting, real_if_any, run_info
from sessionkit.times import table

_OTHER_TASKS = ("prescreening", "screening")


@dataclass(frozen=True)
class _SessionTimes:
    session: str
    times_s: list[float]
    median_s: float
    best_s: float
    worst_s: float


@dataclass(frozen=True)
class _Series:
    """The race times on one track, by session. Simulated races are never pooled with a person's."""

    track: Track
    simulated: bool
    sessions: dict[str, list[float]] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return f"Track of {self.track.pads} pads" + (", simulated pilot" if self.simulated else "")

    @cached_property
    def line(self) -> Trend | None:
        return trend(list(self.sessions.values()))

    @cached_property
    def landmarks(self) -> Landmarks:
        return self.track.landmarks()


def build(request: ReportRequest) -> Report:
    request.ignore_settings("progress")
    with each_warning_once():
        runs, cued = _runs(request)
        series, sessions = _gather(request, runs), []
        for done, ((name, kind), paths) in enumerate(cued.items()):
            request.progress(done, len(cued))
            sessions.append(session_figures(name, kind, paths, may_train=not series))
        learning, left_out = measure_learning(cued, request.progress)
    sessions = [each for each in sessions if each.judged_by or each.hits or not series]
    if not (series or learning or any(each.judged_by or each.hits for each in sessions)):
        raise SessionkitError(
            "No race has a time yet, and no session has cued trials enough to score. A race has no time if it "
            "was stopped, or if its game sent no triggers. Record a run: sessionkit record race, or record feedback"
        )
    untimed = len(runs) - sum(len(own) for one in series for own in one.sessions.values())
    reasons = [
        f"{untimed} of {len(runs)} races are left out, because they have no race time. They were stopped, or "
        "their game sent no triggers."
    ] * bool(untimed)
    names = sorted({*(name for one in series for name in one.sessions), *(name for name, _ in cued)})
    subject = " to ".join(dict.fromkeys((names[0], names[-1])))
    subject = subject if request.runs else f"{request.session.pilot} · {subject}"
    sections = [*map(_section, series), *([sessions_section(sessions)] if sessions else [])]
    sections += learning_sections(learning, left_out)
    simulated = any(each.simulated for group in (series, sessions, learning) for each in group)
    page = Page(
        "Progress", subject, sessions_verdict(sessions), sections, reasons=reasons, simulated=simulated
    )
    page = _with_races(page, series) if series else page
    lines = [page.verdict, *(line for one in series for line in _lines(one)), *page.reasons]
    if sessions:
        lines += [
            "Cued runs, with 95% intervals:",
            *table(sessions_table(sessions)),
            *sessions_notes(sessions),
        ]
    lines += learning_lines(learning, left_out)
    result = {
        "tracks": [_result(one) for one in series],
        "untimed": untimed,
        "sessions": sessions_json(sessions),
        "learning": learning_json(learning, left_out),
    }
    return Report(lines, result, page)


def _with_races(page: Page, series: Sequence[_Series]) -> Page:
    """The races give the verdict."""
    newest, reasons = series[0], []
    verdict, tone = _verdict(newest)
    if len(series) > 1:
        reasons.append("That is on the track raced last. Races on other tracks are shown apart.")
    sessions = list(newest.sessions.values())
    facts = [
        ("median, first session", f"{np.median(sessions[0]):.1f} s"),
        ("median, last session", f"{np.median(sessions[-1]):.1f} s"),
        ("best race", f"{min(map(min, sessions)):.1f} s"),
        ("random input (simulated)", f"{newest.landmarks.random_s:.0f} s"),
    ]
    return replace(page, verdict=verdict, tone=tone, reasons=[*reasons, *page.reasons], facts=facts)


def _runs(request: ReportRequest) -> tuple[list[tuple[str, Path]], dict[tuple[str, ModelKind], list[Path]]]:
    """The races, each with its session's name, and the other cued runs by session and kind of model.

    They are oldest first: those named, or the pilot's up to the session asked for.
    """
    races, cued = [], dict[tuple[str, ModelKind], list[Path]]()
    for name, path in sorted((path.resolve().parent.name, path) for path in request.runs):
        with open_race(path, "feedback or game") as run:
            if is_race(run):
                races.append((name, path))
            elif any(marker.cue for marker in run.markers):
                cued.setdefault((name, kind_of_run(run_info(path))), []).append(path)
            else:
                warn(f"{path.name} is left out, as it has no cues.")
    for session in () if request.runs else (*request.session.earlier(), request.session):
        runs = counting(
            [
                run
                for run in session.runs()
                if run.kind == "game" or (run.cues and run.kind not in _OTHER_TASKS)
            ]
        )
        races += [(session.name, run.path) for run in runs if run.kind == "game"]
        for other in real_if_any([run for run in runs if run.kind != "game"]):
            cued.setdefault((session.name, kind_of_run(other)), []).append(other.path)
    return races, cued


def _gather(request: ReportRequest, runs: Sequence[tuple[str, Path]]) -> list[_Series]:
    """The track raced last comes first."""
    series: dict[tuple[Track, bool], _Series] = {}
    for done, (session, path) in enumerate(runs):
        request.progress(done, len(runs))
        with open_race(path) as run:
            time, simulated = time_of(run), run.about.simulated
        if time:
            key = time.track, simulated
            series[key] = series.pop(key, _Series(*key))
            series[key].sessions.setdefault(session, []).append(time.time_s)
    return list(series.values())[::-1]


def _verdict(series: _Series) -> tuple[str, Tone]:
    line, count = series.line, len(series.sessions)
    if line is None:
        median_s = np.median(list(series.sessions.values())[-1])
        return f"The last session's median is {median_s:.1f} s. A trend needs three sessions.", "neutral"
    p_value = p_value_text(line.p_value)
    if line.p_value > 0.05:
        slope = f"{line.slope_s:+.1f}".replace("-", "−")
        return (
            f"No clear trend over {count} sessions: {slope} s per session ({p_value}).",
            "neutral",
        )
    way = "faster" if line.slope_s < 0 else "slower"
    verdict = f"Races got {way} by {abs(line.slope_s):.1f} s per session over {count} sessions ({p_value})."
    return verdict, "good" if line.slope_s < 0 else "warning"


def _session_figures(series: _Series) -> list[_SessionTimes]:
    return [
        _SessionTimes(name, own, float(np.median(own)), min(own), max(own))
        for name, own in series.sessions.items()
    ]


def _result(series: _Series) -> dict[str, object]:
    return {
        "pads": series.track.pads,
        "simulated": series.simulated,
        "sessions": _session_figures(series),
        "slope_s": series.line and series.line.slope_s,
        "p_value": series.line and series.line.p_value,
        **asdict(series.landmarks),
    }


def _lines(series: _Series) -> list[str]:
    rows = [
        f"  {own.session}: median {own.median_s:.1f} s, best {own.best_s:.1f} s, of {len(own.times_s)}"
        for own in _session_figures(series)
    ]
    marks = "no input {no_input_s:.0f} s, random {random_s:.0f} s, best possible {best_possible_s:.0f} s"
    return [f"{series.title} ({marks.format(**asdict(series.landmarks))}):", *rows]


def _section(series: _Series) -> Section:
    caption = (
        "Race times in each session: the median, the middle half as a box, and the best and the worst "
        "race. The random line is the median of simulated races with a random command every second. "
        f"{_verdict(series)[0]}"
    )
    if series.track.caveat:
        caption += f" The level lines come from the rules.{series.track.caveat}"
    limit_s = series.track.rules.limit_s
    rows = [
        (
            own.session,
            len(own.times_s),
            *(f"{time_s:.1f}" for time_s in (own.median_s, own.best_s, own.worst_s)),
            sum(time_s >= limit_s for time_s in own.times_s),
        )
        for own in _session_figures(series)
    ]
    header = ("Session", "Races", "Median (s)", "Best (s)", "Worst (s)", f"Over {limit_s:g} s")
    figure = progress_boxes(series.sessions, series.line, series.landmarks, caption)
    return Section(
        series.title, [figure, Table(header, rows, "The same in figures. Races over the limit count too.")]
    )
