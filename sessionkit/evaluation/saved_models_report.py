"""What `sessionkit compare --model` prints, and its page."""

from collections.abc import Iterator

from sessionkit.decoding.model import Model
from sessionkit.evaluation.saved_models import ModelComparison, ModelScore
from sessionkit.reports.page import Bullets, Page, Section, Table, percent
from sessionkit.reports.request import Report, run_names
from sessionkit.times import counted, first_few
from sessionkit.trials.control import CONTROL_HEADER, control_cells, control_lines


def models_table(comparison: ModelComparison) -> list[tuple[str, ...]]:
    """A header, and a row for each model."""
    controlled = 3 * bool(comparison.leader.control)
    return [("model", "pipeline", "trials right", "95% interval", *CONTROL_HEADER[:controlled])] + [
        (
            name,
            score.model.name + ", tuned" * ("tuned" in score.model.provenance),
            percent(score.accuracy.share),
            score.accuracy.interval_text,
            *control_cells(score.control)[:controlled],
        )
        for score, name in _names(comparison).items()
    ]


def models_report(comparison: ModelComparison) -> Report:
    names, leader, runs = _names(comparison), comparison.leader, run_names(comparison.runs)
    verdict, *advice = _verdict(comparison, names[leader])
    leads = [
        f"{names[leader]} minus {names[other]}: {100 * lead.share:+.1f} points "
        f"(95% interval {100 * lead.interval[0]:+.0f} to {100 * lead.interval[1]:+.0f}). "
        f"Only the first was right in {counted(lead.won, 'trial')}, and only the second in {lead.lost}."
        for other, lead in comparison.leads
    ]
    guesses = leader.control.guesses if leader.control else ()
    subject = f"{counted(len(leader.trials), 'trial')} that no model has seen, from {first_few(runs, 12)}"
    header, *rows = models_table(comparison)
    meanings = [
        f"{name}: {line}"
        for score, name in names.items()
        for line in (control_lines(score.control.note())[1:2] if score.control else ())
    ]
    marked = [comparison.scores.index(leader)] * bool(comparison.best)
    page = Page(
        "Which model",
        subject,
        verdict,
        [
            Section(
                "Side by side",
                [Table(header, rows, marked=marked), *([Bullets(meanings)] if meanings else []), *guesses],
            )
        ],
        "good" if comparison.best else "neutral",
        [*advice, *leads],
        simulated=comparison.simulated,
    )
    result = {
        "rows": [
            {
                "model": _label(score.model),
                "accuracy": score.accuracy.share,
                "interval": score.accuracy.interval,
                "trials": len(score.trials),
                "control": score.control.note() if score.control else None,
            }
            for score in comparison.scores
        ],
        "best": comparison.best and _label(comparison.best),
        "differences": [
            {
                "model": _label(leader.model),
                "minus": _label(other.model),
                "difference": lead.share,
                "interval": lead.interval,
            }
            for other, lead in comparison.leads
        ],
        "more_trials": comparison.closest.more_trials if comparison.closest else None,
        "verdict": " ".join([verdict, *advice]),
        "runs": comparison.runs,
    }
    return Report([*leads, " ".join([verdict, *advice]), *guesses], result, page)


def _label(model: Model) -> str:
    """One that was fitted only for this comparison has no path."""
    return str(model.path or model.name)


def _names(comparison: ModelComparison) -> dict[ModelScore, str]:
    paths = [score.model.path for score in comparison.scores if score.model.path]
    saved = iter(run_names(paths))
    return {score: next(saved) if score.model.path else score.model.name for score in comparison.scores}


def _verdict(comparison: ModelComparison, leader: str) -> Iterator[str]:
    if comparison.best:
        yield f"{leader} is right more often, by more than luck."
        best = comparison.best
        training = f"train --decoder {best.name}" if best.external else "train"
        yield f"To take it: sessionkit {f'use {best.path}' if best.path else training}"
        return
    yield "It is too close to tell."
    if len({score.model.identity for score in comparison.scores}) == 1:
        yield "They have the same classifier, so more trials would not part their accuracies. Choose by the commands."
        return
    if not comparison.leader.above_chance:
        yield "No model is clearly above chance on these trials."
    if lead := comparison.closest:
        points = f"{100 * lead.worth_finding:.0f} points"
        yield f"About {lead.more_trials} more trials would settle a true difference of {points}."
