"""Stage 4: are the pilot's races getting faster from session to session?"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from sessionkit.errors import SessionkitError
from sessionkit.paradigms.race.figures import progress_boxes
from sessionkit.paradigms.race.runs import open_race
from sessionkit.paradigms.race.times import Landmarks, Track, Trend, time_of, trend
from sessionkit.reports.page import Page, Section, Table, Tone
from sessionkit.reports.request import Report, ReportRequest
from sessionkit.storage.session import not_excluded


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
    runs = _runs(request)
    series = _gather(request, runs)
    times = [time_s for one in series for own in one.sessions.values() for time_s in own]
    if not times:
        raise SessionkitError(
            "No race has a time yet. One that was stopped, or whose game sent no triggers, has none. "
            "Record one: sessionkit record race"
        )
    newest, reasons = series[0], []
    verdict, tone = _verdict(newest)
    if len(series) > 1:
        reasons.append("That is on the track raced last. Races on other tracks are shown apart.")
    if untimed := len(runs) - len(times):
        reasons.append(
            f"{untimed} of {len(runs)} races are left out, because they have no race time. They were stopped, or "
            "their game sent no triggers."
        )
    sessions = list(newest.sessions.values())
    facts = [
        ("median, first session", f"{np.median(sessions[0]):.1f} s"),
        ("median, last session", f"{np.median(sessions[-1]):.1f} s"),
        ("best race", f"{min(map(min, sessions)):.1f} s"),
        ("random input (simulated)", f"{newest.landmarks.random_s:.0f} s"),
    ]
    names = sorted({name for one in series for name in one.sessions})
    subject = " to ".join(dict.fromkeys((names[0], names[-1])))
    subject = subject if request.runs else f"{request.session.pilot} · {subject}"
    simulated = any(one.simulated for one in series)
    page = Page(
        "Progress", subject, verdict, [_section(one) for one in series], tone, reasons, facts, simulated
    )
    lines = [verdict, *(line for one in series for line in _lines(one)), *reasons]
    return Report(lines, {"tracks": [_result(one) for one in series], "untimed": untimed}, page)


def _runs(request: ReportRequest) -> list[tuple[str, Path]]:
    """Each with its session's name, oldest first: those named, or the pilot's up to the session asked for."""
    if request.runs:
        return sorted((path.resolve().parent.name, path) for path in request.runs)
    last = request.session
    sessions = [session for session in request.workspace.sessions(last.pilot) if session.name <= last.name]
    return [
        (session.name, run.path)
        for session in sessions
        for run in not_excluded([run for run in session.runs() if run.kind == "game"])
    ]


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
    p_value = "p < 0.001" if line.p_value < 0.001 else f"p = {line.p_value:.3f}"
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
