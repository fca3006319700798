"""`report hybrid`: qualities and modes over time, why the mode changed, and the clicks in each mode."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sessionkit.decoding.decisions import MODES, QUALITIES, stretches
from sessionkit.errors import SessionkitError, warn
from sessionkit.paradigms.hybrid.buttons import LABELS, lay_out, middle
from sessionkit.paradigms.hybrid.statistics import QUALITY_NAMES, Click, Cost, HybridRun, ModeChange, ModeUse
from sessionkit.reports.colours import GREY, INK, PALE, PALETTE, RED
from sessionkit.reports.figures import captioned, styled, subplots
from sessionkit.reports.page import Figure, Page, PageBlock, Section, Table
from sessionkit.reports.request import Report, ReportRequest, run_names
from sessionkit.storage.runs import live_outputs
from sessionkit.times import counted, in_seconds

_MOST_POINTS = 3000
_MOST_LINES = 8


@dataclass(frozen=True)
class _Result:
    run: str
    buttons: int
    test_time_s: float | None
    clicks: list[Click]
    changes: list[ModeChange]
    modes: list[ModeUse]
    rules: list[Cost]

    @classmethod
    def of(cls, name: str, run: HybridRun) -> Self:
        clicks = run.clicks()
        hits_s = [click.time_s for click in clicks if click.button]
        test_time_s = hits_s[-1] - hits_s[0] if len(hits_s) == len(LABELS) else None
        return cls(name, len(hits_s), test_time_s, clicks, run.changes(), run.mode_uses(), run.costs())


def build(request: ReportRequest) -> Report:
    request.ignore_settings("hybrid")
    paths = request.paths("hybrid")
    results: list[_Result] = []
    sections, simulated = [], False
    for path, name in zip(paths, run_names(paths), strict=True):
        live = live_outputs(path)
        if not (live and live.model.pipeline.fusion.fuse and len(live.decisions)):
            warn(f"The hybrid pointer did not run in {name}, so it is left out.")
            continue
        run = HybridRun(live.model, live.decisions, live.run.events)
        results.append(_Result.of(name, run))
        sections.append(Section(name, list(_blocks(run, results[-1]))))
        simulated |= live.run.about.simulated
    if not results:
        raise SessionkitError(
            "The hybrid pointer ran in none of these runs. Record one: sessionkit record hybrid"
        )
    last, modes = results[-1], _modes_together(results)
    facts = [
        ("Buttons", f"{last.buttons} of {len(LABELS)}"),
        ("Start to End", in_seconds(last.test_time_s)),
        ("Clicks", str(len(last.clicks))),
        ("Changes of mode", str(len(last.changes))),
    ]
    page = Page(
        "Hybrid pointer",
        request.subject(paths),
        _summary(last),
        [Section("Mode by mode", [_modes_table(modes), *_runs_table(results)]), *sections[::-1]],
        "good" if last.test_time_s is not None else "neutral",
        ["That is the last run. The table of modes counts all of them."] * (len(results) > 1),
        facts,
        simulated,
    )
    return Report(list(_lines(results, modes)), {"runs": results, "modes": modes}, page)


def _modes_together(results: Sequence[_Result]) -> list[ModeUse]:
    clicks = [click for result in results for click in result.clicks]
    return [
        ModeUse.of(mode, sum(result.modes[index].time_s for result in results), clicks)
        for index, mode in enumerate(MODES)
    ]


def _summary(result: _Result) -> str:
    buttons, clicks, changes = result.buttons, len(result.clicks), len(result.changes)
    done = f"{buttons} of {len(LABELS)} buttons"
    if result.test_time_s is not None:
        done = f"All {buttons} buttons in {result.test_time_s:.1f} s"
    return f"{done}, with {counted(clicks, 'click')} and {counted(changes, 'change')} of mode."


def _lines(results: Sequence[_Result], modes: Sequence[ModeUse]) -> Iterator[str]:
    for result in results:
        yield f"{result.run}: {_summary(result)}"
        for change in result.changes[:_MOST_LINES]:
            yield f"  {change.time_s:.1f} s, mode {change.before} to {change.after}. {change.why}"
        if len(result.changes) > _MOST_LINES:
            yield "  The page has the other changes."
    for use in (use for use in modes if use.time_s):
        each = f", {use.mean_button_s:.1f} s per button" if use.mean_button_s else ""
        name = f"Mode {use.mode} ({MODES[use.mode]})"
        yield f"{name}: {use.time_s:.0f} s, clicks: {use.clicks}{each}."


def _modes_table(modes: Sequence[ModeUse]) -> Table:
    rows = [
        [
            f"{u.mode}: {MODES[u.mode]}",
            in_seconds(u.time_s),
            u.clicks,
            u.buttons,
            in_seconds(u.mean_button_s),
        ]
        for u in modes
    ]
    caption = (
        "A button counts for the mode in which it was clicked. With the radar, only the landing click counts."
    )
    return Table(("Mode", "Time", "Clicks", "Buttons", "Time per button"), rows, caption)


def _runs_table(results: Sequence[_Result]) -> list[Table]:
    rows = [[r.run, r.buttons, in_seconds(r.test_time_s), len(r.clicks), len(r.changes)] for r in results]
    return [Table(("Run", "Buttons", "Start to End", "Clicks", "Changes of mode"), rows)] * (len(rows) > 1)


def _blocks(run: HybridRun, result: _Result) -> Iterator[PageBlock]:
    clicks = result.clicks
    yield _summary(result)
    yield _timeline(run, clicks)
    if result.changes:
        rows = [[in_seconds(c.time_s), f"{c.before} → {c.after}", c.why] for c in result.changes]
        yield Table(("Time", "Mode", "Reason"), rows, "Each change of mode.")
    if result.rules:
        rows = [
            [QUALITY_NAMES[c.quality], c.rule, str(c.clicks or "–"), in_seconds(c.time_s)]
            for c in result.rules
        ]
        yield Table(("Quality", "Rule", "Clicks", "Time"), rows, "The rules that held.")
    if clicks:
        yield _click_figure(run, clicks)
        rows = [
            [
                in_seconds(c.time_s),
                c.button or "none",
                in_seconds(c.took_s),
                f"{c.x:.0f}",
                f"{c.y:.0f}",
                str(c.mode),
            ]
            for c in clicks
        ]
        yield Table(("Time", "Button", "Took", "x", "y", "Mode"), rows, "Every click", folded=True)


@styled()
def _timeline(run: HybridRun, clicks: Sequence[Click]) -> Figure:
    decisions, times_s, settings = run.decisions, run.times_s, run.model.pipeline.fusion
    canvas, (levels, modes) = subplots(3.7, 2, sharex=True, height_ratios=(2.2, 1))
    turning = np.flatnonzero(decisions["mode"] != run.modes_before)
    rows = np.union1d(
        np.arange(0, len(times_s), len(times_s) // _MOST_POINTS + 1), [*turning, len(times_s) - 1]
    )
    for index, (name, dashes) in enumerate(zip(QUALITIES, ("-", "--", "-.", ":"), strict=True)):
        levels.plot(times_s[rows], decisions["qualities"][rows, index], dashes, label=QUALITY_NAMES[name])
    for limit in (settings.low_percent, settings.high_percent):
        levels.axhline(limit, color=GREY, linewidth=0.6)
    levels.set(ylim=(-2, 104), ylabel="Quality (%)")
    levels.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.2)
    for first_s, last_s in np.append(0, times_s)[stretches(decisions["held"])]:
        modes.axvspan(first_s, last_s, color=PALE, linewidth=0, zorder=0)
    modes.step(times_s[rows], decisions["mode"][rows], where="post", color=INK, linewidth=1)
    _draw_clicks(modes, clicks, [(click.time_s, click.mode) for click in clicks])
    modes.set(xlim=(0, times_s[-1]), ylim=(0.5, 4.5), yticks=list(MODES), xlabel="Time (s)", ylabel="Mode")
    caption = (
        "The qualities between the two limits for switching, and the mode, shaded while it was held. Dots "
        "are clicks on the enabled button, and crosses other clicks."
    )
    return captioned(canvas, caption)


def _draw_clicks(axes: Any, clicks: Sequence[Click], places: Sequence[tuple[float, float]]) -> None:
    hit = np.array([click.button is not None for click in clicks], bool)
    points = np.reshape(places, (-1, 2))
    axes.plot(*points[hit].T, "o", color=PALETTE[0], markersize=3.5)
    axes.plot(*points[~hit].T, "x", color=RED, markersize=4)


@styled()
def _click_figure(run: HybridRun, clicks: Sequence[Click]) -> Figure:
    from matplotlib.patches import Rectangle

    canvas, (screen, bars) = subplots(2.5, 1, 2)
    size = run.model.pipeline.fusion.screen_px
    for button in lay_out(size):
        screen.add_patch(Rectangle(button.box[:2], *button.box[2:], color=PALE, linewidth=0))
        screen.text(middle(button)[0], button.box[1], button.label, ha="center", va="top", color=GREY, size=7)
    _draw_clicks(screen, clicks, [(click.x, click.y) for click in clicks])
    screen.set(xlim=(0, size[0]), ylim=(size[1], 0), aspect="equal", xticks=[], yticks=[])
    screen.spines[:].set_visible(True)
    timed = [click for click in clicks if click.took_s]
    for mode in sorted({click.mode for click in timed}):
        own = [(number, click.took_s) for number, click in enumerate(timed, 1) if click.mode == mode]
        bars.bar(*zip(*own, strict=True), color=PALETTE[mode - 1], label=f"mode {mode}")
    bars.set(xlim=(0.3, len(LABELS) - 0.3), xlabel="Button", ylabel="Time (s)")
    bars.set_xticks([1, 5, 10, 15, 21], ["1", "5", "10", "15", "End"])
    if timed:
        bars.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=4,
            borderaxespad=0.2,
            columnspacing=0.8,
            handlelength=1,
        )
    return captioned(canvas, "Where the clicks landed, and how long each button took.")
