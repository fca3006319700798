"""The part of `report progress` that needs no races: each session's cued runs."""

from collections.abc import Iterator, Sequence

import numpy as np

from sessionkit.decoding.kinds import DISCRETE
from sessionkit.evaluation.daily import CROSS_VALIDATED, LIVE, SessionFigures
from sessionkit.paradigms.race.progress_figures import name_sessions
from sessionkit.reports.colours import BLUE, GREEN, GREY, RED
from sessionkit.reports.figures import captioned, styled, subplots
from sessionkit.reports.page import Figure, Section, Table
from sessionkit.storage.model_choice import KIND_NAMES
from sessionkit.times import in_seconds
from sessionkit.trials.chance import Accuracy, rate_interval

_HEADER = (
    "Session",
    "Trials right",
    "First command right",
    "Wrong",
    "Time to command",
    "Idle commands/min",
    "Own hits",
    "Judged by",
)


def p_value_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def sessions_verdict(sessions: Sequence[SessionFigures]) -> str:
    """Of the first and the last session that can be compared."""
    measures = {
        "were right": [(s, s.accuracy) for s in sessions],
        "were hits for the team's own system": [(s, s.hits) for s in sessions],
    }
    for words, pairs in measures.items():
        if known := [(s.session, share) for s, share in pairs if share and s.task == sessions[-1].task]:
            (first, old), (last, new) = known[0], known[-1]
            verdict = f"On {last}, {new} {words}."
            if len(known) > 1:
                overlap = old.interval[0] <= new.interval[1] and new.interval[0] <= old.interval[1]
                change = (
                    "no clear change from"
                    if overlap
                    else "better than"
                    if new.share > old.share
                    else "worse than"
                )
                verdict += f" That is {change} the {old.share:.0%} of {first}."
            return verdict
    return "No session has trials enough for a figure."


def sessions_notes(sessions: Sequence[SessionFigures]) -> Iterator[str]:
    ways = {each.judged_by for each in sessions} - {""}
    if ways - {LIVE, CROSS_VALIDATED}:
        yield "Where a model is named, the runs hold no live outputs. They were replayed through it, unseen."
    if CROSS_VALIDATED in ways:
        yield "Cross-validation stands in where no model could judge the session. It trains on that session's own runs."
    if len(ways) > 1:
        yield "The sessions were judged in different ways, so a change between them may not be the pilot's."
    if any(each.hits for each in sessions):
        yield "Own hits are the hits and misses that the recordings' own system marked."
    yield from dict.fromkeys(guess for each in sessions if each.control for guess in each.control["assumed"])


def sessions_table(sessions: Sequence[SessionFigures]) -> list[tuple[str, ...]]:
    """A header, and a row for each session. The brackets hold 95% intervals."""
    rows: list[tuple[str, ...]] = [_HEADER]
    for each in sessions:
        right, wrong = _first_commands(each)
        idle = _idle(each)
        rows.append(
            (
                _name(each, sessions),
                _cell(each.accuracy),
                _cell(right),
                _cell(wrong, with_count=False),
                in_seconds(each.control["time_to_command_s"] if each.control else None),
                "{:.1f} ({:.1f}–{:.1f})".format(*idle) if idle else "–",
                _cell(each.hits),
                each.judged_by or "too few trials",
            )
        )
    return rows


def sessions_json(sessions: Sequence[SessionFigures]) -> list[dict[str, object]]:
    return [
        {
            "session": each.session,
            "simulated": each.simulated,
            "kind": KIND_NAMES[each.kind],
            "classes": each.classes,
            "judged_by": each.judged_by or None,
            "accuracy": each.accuracy.share if each.accuracy else None,
            "interval": each.accuracy.interval if each.accuracy else None,
            "trials": each.accuracy.trials if each.accuracy else 0,
            "control": each.control,
            "hit_rate": each.hits.share if each.hits else None,
            "hit_interval": each.hits.interval if each.hits else None,
            "hit_trials": each.hits.trials if each.hits else 0,
        }
        for each in sessions
    ]


def sessions_section(sessions: Sequence[SessionFigures]) -> Section:
    rows, tables = sessions_table(sessions), []
    for columns, caption in (((0, 1, 6, 7), "Accuracy"), ((0, 2, 3, 4, 5), "What a game would have got")):
        header, *own = ([row[column] for column in columns] for row in rows)
        tables.append(Table(header, own, f"{caption}. The brackets hold 95% intervals."))
    return Section(
        "Cued runs, session by session",
        [
            _figure([each for each in sessions if each.task == sessions[-1].task]),
            *tables,
            *sessions_notes(sessions),
        ],
    )


def _name(figures: SessionFigures, sessions: Sequence[SessionFigures]) -> str:
    """With its task, unless all have the same."""
    words = ["simulated"] * figures.simulated + [KIND_NAMES[figures.kind]] * (figures.kind != DISCRETE)
    words += figures.classes * (len({each.classes for each in sessions}) > 1)
    return figures.session + f" ({', '.join(words)})" * bool(words)


def _first_commands(figures: SessionFigures) -> tuple[Accuracy | None, Accuracy | None]:
    note = figures.control
    if not note or not (trials := note["right"] + note["wrong"] + note["missed"]):
        return None, None
    return Accuracy(note["right"] / trials, [trials]), Accuracy(note["wrong"] / trials, [trials])


def _idle(figures: SessionFigures) -> tuple[float, float, float] | None:
    note = figures.control
    if not note or note["idle_commands_per_min"] is None:
        return None
    return note["idle_commands_per_min"], *rate_interval(note["idle_commands"], note["idle_s"] / 60)


def _cell(share: Accuracy | None, with_count: bool = True) -> str:
    if share is None:
        return "–"
    return (
        f"{share.share:.0%}{f' of {share.trials}' * with_count} ({share.interval_text.replace('% to ', '–')})"
    )


@styled()
def _figure(sessions: Sequence[SessionFigures]) -> Figure:
    def percents(shares: Sequence[Accuracy | None]) -> list[tuple[float, ...] | None]:
        return [tuple(100 * x for x in (each.share, *each.interval)) if each else None for each in shares]

    canvas, grid = subplots(5.4, 3, 1, sharex=True, height_ratios=(3, 3, 2))
    right, wrong = zip(*map(_first_commands, sessions), strict=True)
    series: list[tuple[int, str, str, str, float, Sequence[tuple[float, ...] | None]]] = [
        (0, "trials right", BLUE, "o", -0.05, percents([each.accuracy for each in sessions])),
        (0, "own hits", GREY, "s", 0.05, percents([each.hits for each in sessions])),
        (1, "first command right", GREEN, "o", -0.05, percents(right)),
        (1, "first command wrong", RED, "X", 0.05, percents(wrong)),
        (2, "commands while idle", BLUE, "o", 0.0, [_idle(each) for each in sessions]),
    ]
    for panel, name, colour, marker, offset, points in series:
        if any(points):
            middle, low, high = np.array([point or (np.nan,) * 3 for point in points]).T
            bars = np.maximum([middle - low, high - middle], 0)
            grid[panel].errorbar(
                np.arange(len(points)) + offset,
                middle,
                bars,
                marker=marker,
                color=colour,
                elinewidth=0.8,
                linewidth=1,
                label=name,
                clip_on=False,
            )
    for axes, unit, top in zip(
        grid, ("% of trials", "% of trials", "per minute"), (100, 100, None), strict=True
    ):
        axes.set(ylabel=unit, ylim=(0, top), xlim=(-0.5, len(sessions) - 0.5))
        axes.grid(axis="y")
        if axes.containers:
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.3)
    name_sessions(grid[-1], [each.session for each in sessions])
    return captioned(
        canvas, "The figures of the sessions that had the latest task, with their 95% intervals."
    )
