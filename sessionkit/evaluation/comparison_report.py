"""The table and the page of `sessionkit compare`."""

from dataclasses import asdict

import numpy as np

from sessionkit.evaluation.comparison import EXTRAS, CalibrationComparison, ConditionScore, TrainingCondition
from sessionkit.reports.colours import GREY, PALETTE
from sessionkit.reports.figures import captioned, label, styled, subplots
from sessionkit.reports.page import Figure, Page, Section, Table, percent
from sessionkit.reports.request import Report

_ON = {True: "on", False: "off"}


def comparison_report(comparison: CalibrationComparison, pilot: str) -> Report:
    best, least = comparison.best, comparison.least
    chance = comparison.chance_level
    verdict = (
        f"{least.condition.new_trials} new trials per class were enough: {percent(least.accuracy, 0)} right with "
        f"{_words(least.condition)}."
    )
    if best.accuracy <= chance:
        verdict = f"No way of training beat guessing ({percent(chance, 0)}) on these sessions."
    if chance == 1:
        verdict = "There are too few trials to tell whether any way of training beats guessing."
    low, high = best.interval
    reasons = [
        f"The best was {percent(best.accuracy, 0)}, with {best.condition.new_trials} new trials and "
        f"{_words(best.condition)}. "
        f"On {best.trials} trials its interval is {percent(low, 0)} to {percent(high, 0)}, and the best of "
        "many flatters itself: trust a pattern across the table more than one cell.",
        "Scored on "
        + "; ".join(f"{day}: {', '.join(runs)}" for day, runs in comparison.tested_on.items())
        + ".",
    ]
    if not any(score.condition.carry_over for score in comparison.scores):
        reasons.append("There is no earlier session that fits, so carry-over could not be compared.")
    reasons += comparison.misfits
    if extras := dict.fromkeys(score.condition.extra for score in comparison.scores if score.condition.extra):
        reasons.append(
            "To get " + "; ".join(f"{extra}: sessionkit {EXTRAS[extra]}" for extra in extras) + "."
        )
    header, *rows = comparison_table(comparison)
    method = (
        "Each model learned from the first trials of a session, with or without the last trials of the one "
        "before, and then decoded that session's later runs as it would have live. A session without a rest "
        "run is scaled by its first calibration run. Re-centring undoes any scaling, so there the two are equal. "
        "With learning, the decoder learned each of the later trials once it had been scored."
    )
    caption = "Trials right, with 95% intervals, for each number of new trials per class."
    section = Section(
        "Accuracy against calibration", [_figure(comparison, chance), Table(header, rows, caption), method]
    )
    facts = [
        ("new trials per class needed", str(least.condition.new_trials)),
        ("accuracy with those", percent(least.accuracy, 0)),
        ("best accuracy", percent(best.accuracy, 0)),
        ("the best guess of so many reaches", percent(chance, 0)),
    ]
    subject = f"{pilot} · {', '.join(comparison.classes)}"
    good = best.accuracy > chance
    page = Page(
        "How little calibration?",
        subject,
        verdict,
        [section],
        "good" if good else "bad",
        reasons,
        facts,
        comparison.simulated,
    )
    result = {
        "rows": [_row(score) for score in comparison.scores if not score.condition.extra],
        "extra_rows": [_row(score) for score in comparison.scores if score.condition.extra],
        "proposed": _row(least) if good else None,
        "chance_level": chance,
        "tested_on": comparison.tested_on,
    }
    return Report([verdict, *reasons], result, page)


def comparison_table(comparison: CalibrationComparison) -> list[list[str]]:
    """The header, then a row for each line of the figure."""
    counts = sorted({score.condition.new_trials for score in comparison.scores})
    rows = [["pipeline", "carry-over", "rest scaling", *(f"{count} new" for count in counts)]]
    for (name, carry, scaling, extra), scores in _lines(comparison).items():
        cells = {
            s.condition.new_trials: "{:.0%} ({:.0f}–{:.0f})".format(s.accuracy, *100 * np.array(s.interval))
            for s in scores
        }
        rows.append(
            [name, _carrying(carry, extra), _ON[scaling], *(cells.get(count, "–") for count in counts)]
        )
    return rows


def _lines(comparison: CalibrationComparison) -> dict[tuple[str, bool, bool, str], list[ConditionScore]]:
    """A pipeline's lines stand together."""
    lines: dict[str, dict[tuple[str, bool, bool, str], list[ConditionScore]]] = {}
    for score in comparison.scores:
        way = score.condition
        key = way.pipeline, way.carry_over, way.rest_scaling, way.extra
        lines.setdefault(way.pipeline, {}).setdefault(key, []).append(score)
    return {key: scores for own in lines.values() for key, scores in own.items()}


def _carrying(carry: bool, extra: str) -> str:
    return _ON[carry] + f", with {extra}" * bool(extra)


def _words(condition: TrainingCondition) -> str:
    carrying = _carrying(condition.carry_over, condition.extra)
    return f"{condition.pipeline}, carry-over {carrying}, rest scaling {_ON[condition.rest_scaling]}"


def _row(score: ConditionScore) -> dict[str, object]:
    return asdict(score.condition) | {
        "accuracy": score.accuracy,
        "interval": score.interval,
        "trials": score.trials,
    }


@styled()
def _figure(comparison: CalibrationComparison, chance: float) -> Figure:
    lines = _lines(comparison)
    names = list(dict.fromkeys(name for name, *_ in lines))
    canvas, grid = subplots(3.2, 1, len(names), sharey=True, squeeze=False)
    panels = dict(zip(names, grid[0], strict=True))
    for (name, carry, scaling, extra), scores in lines.items():
        further = 1 + list(EXTRAS).index(extra) if extra else 0
        accuracies = 100 * np.array([score.accuracy for score in scores])
        errors = np.abs(100 * np.array([score.interval for score in scores]).T - accuracies)
        aside = 0.15 * (further + 3 if extra else 2 * carry + scaling) - 0.45
        places = [score.condition.new_trials + aside for score in scores]
        panels[name].errorbar(
            places, accuracies, errors, color=PALETTE[1 + further if extra else not carry],
            linestyle="-" if scaling else "--",
            marker="o" if scaling else "s", markersize=3.5, elinewidth=0.6,
            label=f"with {extra}" if extra else f"carry-over {_ON[carry]}, rest scaling {_ON[scaling]}",
        )  # fmt: skip
    for name, axes in panels.items():
        axes.axhline(100 * chance, color=GREY, linestyle=":", linewidth=1, label="guessing")
        axes.set(title=label(name), xlabel="New trials per class", ylim=(0, 102))
        axes.set_xticks(sorted({score.condition.new_trials for score in comparison.scores}))
    panels[names[0]].set_ylabel("Trials right (%)")
    drawn = {
        text: line
        for axes in panels.values()
        for line, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    canvas.legend(drawn.values(), drawn, loc="outside lower center", ncols=3)
    return captioned(canvas, "Accuracy on later runs, with 95% Wilson intervals.")
