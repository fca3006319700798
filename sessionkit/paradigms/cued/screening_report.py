"""Stage 2: which tasks suit this pilot best?"""

from collections.abc import Sequence

import numpy as np

from sessionkit.errors import SessionkitError, suggestion
from sessionkit.evaluation.epochs import Epochs
from sessionkit.evaluation.figures import curve_and_confusion
from sessionkit.evaluation.screening import Ranked, corrected_chance_level, screen, task_means
from sessionkit.evaluation.settings import AnalysisPipeline
from sessionkit.paradigms.cued import sections as shared
from sessionkit.recording import Recording
from sessionkit.reports.colours import BLUE, GREY, RED, class_colours
from sessionkit.reports.figures import captioned, label, styled, subplots
from sessionkit.reports.page import Figure, Page, PageBlock, Section, Table, Tone, percent
from sessionkit.reports.request import Report, ReportRequest
from sessionkit.text_files import split_names

_DETAILED, _LISTED, _DRAWN = 5, 10, 120


def build(request: ReportRequest) -> Report:
    runs, subject, epochs = shared.stage_epochs(request, "screening")
    size = _set_size(request, epochs)
    ranking = screen(epochs, size, shared.part_of_bar(request, 20, 90))
    best, limit = (
        ranking[0].curve,
        corrected_chance_level(ranking[0].curve, len(ranking), epochs.plan.signal.window_s),
    )
    chosen = None if request.choose is None else _chosen(request.choose, ranking, epochs.classes)
    verdict, reasons, tone = _verdict(ranking, limit, chosen)
    facts = [
        (f"best peak, at {best.peak_time_s:.1f} s", percent(best.peak)),
        (f"its median, {shared.span(best.vote_s)}", percent(best.median)),
        ("chance level", percent(shared.chance_of(best))),
        (f"sets of {size} tasks", str(len(ranking))),
        ("level with the best", str(sum(entry.level for entry in ranking[1:]))),
    ]
    sections = [
        _ranking_section(ranking, epochs.classes, limit),
        Section("The best sets", [_detail(rank, entry) for rank, entry in enumerate(ranking[:_DETAILED], 1)]),
        shared.maps_section(epochs, epochs.classes),
        shared.trials_section(epochs),
        Section("Method", [shared.method(epochs), _LEVEL_METHOD]),
    ]
    page = Page(
        "Screening",
        subject,
        verdict,
        sections,
        tone,
        reasons,
        facts,
        shared.any_simulated(runs),
    )
    if chosen:
        request.workspace.choose_classes(_pilot(request, list(runs.values())[-1]), chosen)
    sets = [
        shared.curve_result(r.curve) | {"level_with_best": r.level, "p_value": r.p_value} for r in ranking
    ]
    result = {"combinations": sets, "above_chance": best.peak > limit, "peak_limit": limit, "chosen": chosen}
    lines = [verdict, *_table_lines(ranking), shared.trials_line(epochs), *reasons]
    return Report(lines, result | shared.trials_result(epochs), page)


_LEVEL_METHOD = (
    "All sets were tested on the same folds. A set is level with the best unless a corrected resampled "
    "t-test (Nadeau and Bengio; one-sided, α = 0.05) finds its peak lower. The limit for the best peak is "
    "the chance level with α shared among all sets and times. The best set was picked on these "
    "same trials, so expect somewhat less of it in new ones."
)


def _set_size(request: ReportRequest, epochs: Epochs) -> int:
    size, count = epochs.plan.analysis.set_size, len(epochs.classes)
    if size > count and any(AnalysisPipeline.full_key(key) == "analysis.set_size" for key in request.changes):
        raise SessionkitError(
            f"There are {count} classes ({', '.join(epochs.classes)}). Give a set_size up to that."
        )
    return min(size, count)


def _chosen(text: str, ranking: Sequence[Ranked], classes: Sequence[str]) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(split_names(text)))
    if len(names) == 1 and names[0].isdecimal() and len(names[0]) < 9 and 1 <= int(names[0]) <= len(ranking):
        return ranking[int(names[0]) - 1].curve.classes
    if len(names) < 2:
        raise SessionkitError(
            f"--choose takes a rank from 1 to {len(ranking)}, or classes such as "
            f"{','.join(ranking[0].curve.classes)}, not {text!r}."
        )
    for name in names:
        if name not in classes:
            raise SessionkitError(
                f"--choose: {name!r} was not screened.{suggestion(name, classes)} These were: "
                f"{', '.join(classes)}."
            )
    return names


def _pilot(request: ReportRequest, last: Recording) -> str:
    """Named runs say whose they are, and that may not be the pilot used last."""
    if not request.runs:
        return request.session.pilot
    return request.workspace.session(request.pilot_name or last.about.pilot or None).pilot


def _verdict(
    ranking: Sequence[Ranked], limit: float, chosen: Sequence[str] | None
) -> tuple[str, list[str], Tone]:
    best, others = ranking[0].curve, sum(entry.level for entry in ranking[1:])
    choice = "To make a set the pilot's, add --choose with its rank or its classes."
    if chosen:
        choice = f"Chosen: {', '.join(chosen)}. Later protocols and training use these classes."
    if best.peak <= limit:
        reason = (
            f"The best peak is {percent(best.peak)}, and picking the best by luck can give {percent(limit)}."
        )
        advice = "Check the signal, and record more trials before choosing."
        return "No set of tasks is clearly better than chance.", [reason, choice if chosen else advice], "bad"
    if len(ranking) == 1:
        level = "These classes make only one set of this size. Compare smaller ones with --set set_size=2."
        level = level if len(best.classes) > 2 else "There are no other classes to compare them with."
    elif others:
        level = (
            f"{others} other {'set is' if others == 1 else 'sets are'} statistically level with it: the "
            "pilot may choose by comfort."
        )
    else:
        level = "Every other set is significantly lower."
    verdict = (
        f"Best: {', '.join(best.classes)}, with a peak of {percent(best.peak)} and a median of "
        f"{percent(best.median)}."
    )
    picked = " Being the best of many flatters it." * (len(ranking) > 1)
    return verdict, [f"By whole trials it had {best.score} right.{picked}", level, choice], "good"


def _table_lines(ranking: Sequence[Ranked]) -> list[str]:
    lines = [f"  {'Rank':>4}  {'Peak':>13}  {'Median':>13}  Level  Tasks"]
    for rank, tasks, peak, _, median, _, _, level in _rows(ranking)[:_LISTED]:
        lines.append(f"  {rank:>4}  {peak:>13}  {median:>13}  {level:<5}  {tasks}")
    return lines


def _rows(ranking: Sequence[Ranked]) -> list[tuple]:
    medians = np.array([entry.curve.median for entry in ranking])
    return [
        (
            rank,
            ", ".join(entry.curve.classes),
            shared.with_sd(entry.curve.peak, entry.curve.peak_sd),
            f"{entry.curve.peak_time_s:.1f}",
            shared.with_sd(entry.curve.median, entry.curve.median_sd),
            1 + int(np.sum(medians > entry.curve.median)),
            percent(entry.curve.by_trial),
            "best" if rank == 1 else "yes" if entry.level else "no",
        )
        for rank, entry in enumerate(ranking, 1)
    ]


def _ranking_section(ranking: Sequence[Ranked], tasks: Sequence[str], limit: float) -> Section:
    header = ("Rank", "Tasks", "Peak ± SD", "At (s)", "Median ± SD", "Rank by median", "By trial", "Level")
    rows, level = _rows(ranking), [index for index, entry in enumerate(ranking) if entry.level]
    caption = "The sets with the highest peaks. Shaded sets are statistically level with the best."
    blocks: list[PageBlock] = [Table(header, rows[:_LISTED], caption, level)]
    if len(rows) > _LISTED:
        blocks.append(Table(header, rows, f"All {len(rows)} sets", level, folded=True))
    if len(rows) > 1:
        blocks.append(_ranking_figure(ranking, tasks, limit))
    return Section("Ranking", blocks)


@styled()
def _ranking_figure(ranking: Sequence[Ranked], tasks: Sequence[str], limit: float) -> Figure:
    means = task_means(ranking, tasks)
    order, colours, shown = (
        sorted(tasks, key=lambda task: -means[task]),
        class_colours(tasks),
        ranking[:_DRAWN],
    )
    canvas, (top, bottom) = subplots(
        3.0 + 0.17 * len(tasks), 2, sharex=True, height_ratios=(2.3, 0.17 * len(tasks))
    )
    ranks, size = np.arange(1, len(shown) + 1), float(np.clip(260 / len(shown), 2, 5))
    peaks, spreads, medians = (
        100 * np.array([(r.curve.peak, r.curve.peak_sd, r.curve.median) for r in shown]).T
    )
    level = np.array([entry.level for entry in shown])
    for own, colour, name in ((level, BLUE, "peak, level with the best"), (~level, GREY, "peak, lower")):
        if own.any():
            top.vlines(
                ranks[own], (peaks - spreads)[own], (peaks + spreads)[own], color=colour, linewidth=0.7
            )
            top.plot(ranks[own], peaks[own], "o", color=colour, markersize=size, label=name)
    top.plot(ranks, medians, "_", color=RED, markersize=size + 1, markeredgewidth=1.3, label="median")
    top.axhline(100 * limit, color=RED, linewidth=1.1, linestyle=":", label="limit for the best peak")
    top.set(ylabel="Accuracy (%)", ylim=(None, min(101, top.get_ylim()[1])))
    top.grid(axis="y")
    top.tick_params(axis="x", length=0)
    top.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.2, columnspacing=1.2)
    for row, task in enumerate(order):
        holding = ranks[[task in entry.curve.classes for entry in shown]]
        bottom.plot(holding, np.full(len(holding), row), "s", color=colours[task], markersize=size + 0.4)
    bottom.set_yticks(range(len(order)), [f"{label(task)} ({means[task]:.0%})" for task in order])
    bottom.set(xlabel="Rank by peak", xlim=(0.3, len(shown) + 0.7), ylim=(len(order) - 0.4, -0.6))
    bottom.xaxis.get_major_locator().set_params(integer=True)
    bottom.grid(axis="y")
    bottom.tick_params(axis="y", length=0)
    bottom.spines["left"].set_visible(False)
    return captioned(
        canvas,
        "Peak (± SD) and median accuracy of "
        f"{'every set' if len(shown) == len(ranking) else 'the best sets'}, and below it the tasks in "
        "each. Beside a task stands the mean peak of the sets that hold it.",
    )


def _detail(rank: int, entry: Ranked) -> Figure:
    curve = entry.curve
    caption = (
        f"Rank {rank}: {', '.join(curve.classes)}. Peak {percent(curve.peak)} at {curve.peak_time_s:.1f} "
        f"s, median {percent(curve.median)}. In the confusion matrix a trial counts for the class "
        "with the highest mean probability in the shaded stretch."
    )
    return curve_and_confusion(curve, shared.chance_of(curve), caption)
