"""`report basket`: hits and transfer rate for each run and each fall time, and the balls' paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sessionkit.decoding.kinds import CONTINUOUS
from sessionkit.errors import SessionkitError, warn
from sessionkit.paradigms.basket.settings import BasketProtocol
from sessionkit.paradigms.basket.statistics import (
    Balls,
    BasketScore,
    best_score,
    by_fall,
    counted_balls,
)
from sessionkit.reports.colours import BLUE, GREY, INK, ORANGE
from sessionkit.reports.figures import captioned, label, styled, subplots
from sessionkit.reports.page import Figure, Page, Section, Table, percent
from sessionkit.reports.request import Report, ReportRequest, run_names
from sessionkit.storage.runs import live_outputs
from sessionkit.trials.chance import Accuracy

_PATH_COLUMNS, _MOST_PATH_PANELS = 3, 12


@dataclass(frozen=True)
class _BasketRun:
    name: str
    balls: Balls
    classes: tuple[str, ...]
    pause_s: float
    """What a trial takes besides the fall."""
    simulated: bool


def build(request: ReportRequest) -> Report:
    request.ignore_settings("basket")
    paths = request.paths("basket")
    runs = [run for path, name in zip(paths, run_names(paths), strict=True) if (run := _read(path, name))]
    if not runs:
        raise SessionkitError("No ball landed in these runs. Play one: sessionkit record basket")
    pooled = by_fall([run.balls.score for run in runs])
    best, last = best_score(pooled), runs[-1]
    verdict, estimate = _verdict(pooled, best), _estimate(last)
    page = Page(
        "Basket game",
        request.subject(paths),
        verdict,
        _sections(runs, pooled, best),
        "good" if best else "warning",
        [
            estimate,
            "The rates count the fall alone as a trial's time, unless they say otherwise. "
            "A ball does not count if its trial was marked bad, was paused or lost samples.",
        ],
        [
            ("Runs", str(len(runs))),
            ("Hits", f"{sum(s.hits for s in pooled)} of {sum(s.played for s in pooled)}"),
            ("Best fall", f"{best.fall_s:g} s" if best else "–"),
            ("Transfer rate there", f"{best.bits_per_min():.1f} bit/min" if best else "–"),
        ],
        any(run.simulated for run in runs),
    )
    result = {
        "runs": [_figures(run) for run in runs],
        "by_fall": [score.as_json() for score in pooled],
        "best_fall_s": best.fall_s if best else None,
    }
    lines = [f"{run.name}: {_in_words(run.balls.score)}" for run in runs]
    return Report([*lines, verdict, estimate], result, page)


def _read(path: Path, name: str) -> _BasketRun | None:
    if (live := live_outputs(path)) and live.model.kind == CONTINUOUS:
        run, model, decisions = live
        if balls := counted_balls(run, model, decisions):
            pause_s = BasketProtocol.of_run(run.about).basket.pause_s
            return _BasketRun(name, balls, model.classes, pause_s, run.about.simulated)
    warn(f"No ball landed in {name}, so it is left out.")
    return None


def _figures(run: _BasketRun) -> dict[str, object]:
    score = run.balls.score
    return {"run": run.name, **score.as_json()} | {
        "bits_per_min_with_pauses": score.bits_per_min(run.pause_s),
        "mutual_bits_per_min": score.mutual_bits_per_min,
        "mean_landing": dict(zip(run.classes, run.balls.mean_landings, strict=True)),
        "open_loop": [shorter.as_json() for shorter in run.balls.shorter],
    }


def _in_words(score: BasketScore) -> str:
    hits = f"{score.hits} of {score.played} hits at {score.fall_s:g} s"
    interval = Accuracy(score.hit_rate, [score.played]).interval_text
    return f"{hits}, {score.bits_per_min():.1f} bit/min (95% interval of the hit rate: {interval})"


def _verdict(pooled: Sequence[BasketScore], best: BasketScore | None) -> str:
    if best is None and all(score.accuracy.too_few for score in pooled):
        return "There are too few trials to tell whether any fall time beats guessing. Play more."
    if best is None:
        return "No fall time has more hits than guessing reaches. Calibrate again, or lengthen the fall."
    if len(pooled) == 1:
        return f"Only one fall time has been played: {_in_words(best)}."
    return f"The best fall time gave {_in_words(best)}."


def _estimate(run: _BasketRun) -> str:
    best = best_score([*run.balls.shorter, run.balls.score])
    if best is None or best is run.balls.score:
        outcome = "have done better" if best else "clearly beat guessing"
        return f"By an open-loop estimate, no shorter fall would {outcome} in {run.name}."
    return f"By an open-loop estimate, {run.name} would have done best with {_in_words(best)}."


def _sections(
    runs: Sequence[_BasketRun], pooled: Sequence[BasketScore], best: BasketScore | None
) -> list[Section]:
    header = ("Fall", "Hits", "Hit rate", "bit/min")
    last = runs[-1].balls
    shorter = [*last.shorter, last.score]
    marked = [index for index, score in enumerate(pooled) if score is best]
    open_loop = (
        "An open-loop estimate: where the ball was at each earlier moment of the last run. A pilot who sees "
        "a quicker ball acts differently, so play a fall time before trusting it."
    )
    return [
        Section("Run by run", [*([_runs_figure(runs)] if len(runs) > 1 else []), _runs_table(runs)]),
        Section(
            "Against the fall time",
            [_length_figure(runs, pooled), Table(header, [_row(s) for s in pooled], "As played.", marked)],
        ),
        Section("Shorter falls, open loop", [open_loop, Table(header, [_row(score) for score in shorter])]),
        Section("The balls' paths", [_paths_figure(runs[-_MOST_PATH_PANELS:])]),
    ]


def _row(score: BasketScore) -> list[str]:
    hits = f"{score.hits} of {score.played}"
    return [f"{score.fall_s:g} s", hits, percent(score.hit_rate), f"{score.bits_per_min():.1f}"]


def _runs_table(runs: Sequence[_BasketRun]) -> Table:
    rows = [
        [
            run.name,
            *_row(run.balls.score),
            f"{run.balls.score.bits_per_min(run.pause_s):.1f}",
            f"{run.balls.score.mutual_bits_per_min:.1f}",
            *("–" if place is None else f"{place:+.2f}" for place in run.balls.mean_landings),
        ]
        for run in runs
    ]
    return Table(
        ("Run", "Fall", "Hits", "Hit rate", "bit/min", "With pauses", "Mutual", "Left", "Right"),
        rows,
        "bit/min is Wolpaw's rate over the fall alone, then over the whole trial. Mutual is the rate by the "
        "mutual information, which allows for one side being harder. Left and Right are the mean landing "
        "points; the baskets' middles are −0.5 and +0.5.",
    )


def _two_axes(xlabel: str) -> tuple[Any, Any, Any]:
    canvas, (hits, bits) = subplots(2.7, 1, 2)
    hits.set(xlabel=xlabel, ylabel="Hit rate (%)", ylim=(0, 104))
    hits.axhline(50, color=GREY, linewidth=0.8, linestyle=":")
    bits.set(xlabel=xlabel, ylabel="Transfer rate (bit/min)")
    for axes in (hits, bits):
        axes.grid(axis="y")
    return canvas, hits, bits


def _plot(
    hits: Any, bits: Any, x: Sequence[float], scores: Sequence[BasketScore], form: str, **style: Any
) -> None:
    hits.plot(x, [100 * score.hit_rate for score in scores], form, **style)
    bits.plot(x, [score.bits_per_min() for score in scores], form, clip_on=False, **style)


@styled()
def _runs_figure(runs: Sequence[_BasketRun]) -> Figure:
    canvas, hits, bits = _two_axes("Run")
    _plot(hits, bits, range(1, len(runs) + 1), [run.balls.score for run in runs], "o-", color=BLUE)
    for axes in (hits, bits):
        axes.locator_params(axis="x", integer=True)
    bits.set_ylim(bottom=0)
    return captioned(canvas, "The runs in the order of the table. The dotted line is guessing.")


@styled()
def _length_figure(runs: Sequence[_BasketRun], pooled: Sequence[BasketScore]) -> Figure:
    canvas, hits, bits = _two_axes("Fall time (s)")
    last = runs[-1].balls
    for scores, form, style in (
        ([*last.shorter, last.score], "--", {"color": ORANGE, "label": "last run, open loop"}),
        (pooled, "o-", {"color": BLUE, "label": "as played"}),
        ([run.balls.score for run in runs], ".", {"color": INK, "markersize": 3, "label": "single runs"}),
    ):
        _plot(hits, bits, [score.fall_s for score in scores], scores, form, **style)
    bits.set_ylim(bottom=0)
    hits.legend(loc="lower right")
    return captioned(canvas, "A shorter fall costs hits but saves time. The best is where the rate peaks.")


@styled()
def _paths_figure(runs: Sequence[_BasketRun]) -> Figure:
    columns = min(len(runs), _PATH_COLUMNS)
    rows = -(-len(runs) // columns)
    canvas, grid = subplots(0.5 + 2.3 * rows, rows, columns, min(7.2, 1.8 + 2.4 * columns), squeeze=False)
    for spare in grid.flat[len(runs) :]:
        spare.remove()
    for axes, run in zip(grid.flat, runs, strict=False):
        balls = run.balls
        times_s = np.linspace(0, balls.fall_s, balls.paths.shape[1])
        for side, name, colour, dashes in zip((-1, 1), run.classes, (BLUE, ORANGE), ("-", "--"), strict=True):
            if len(own := balls.paths[balls.goals == side]):
                axes.plot(own.T, times_s, color=colour, alpha=0.3, linewidth=0.6)
                axes.plot(
                    own.mean(axis=0), times_s, dashes, color=colour, lw=2.6, zorder=3, label=label(name)
                )
        axes.axvline(0, color=INK, linewidth=0.8, linestyle=":")
        axes.set(
            xlim=(-1.03, 1.03), ylim=(balls.fall_s, 0), xticks=[-1, -0.5, 0, 0.5, 1], title=label(run.name)
        )
    canvas.supylabel("Time of the fall (s)")
    canvas.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return captioned(canvas, "Each ball's place from the left edge to the right, and the mean for each goal.")
