"""Stage 3: did the decoder hold up with feedback, as the calibration promised?"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sessionkit.errors import SessionkitError, warn
from sessionkit.evaluation.curves import Curve, Predictions, curve_times, single_curve
from sessionkit.evaluation.epochs import Epochs
from sessionkit.evaluation.figures import class_curves, draw_curve, draw_trial_axes
from sessionkit.evaluation.settings import AnalysisPipeline, load_analysis_pipeline
from sessionkit.evaluation.validation import cross_validate, held_out_curve
from sessionkit.paradigms.cued import sections as shared
from sessionkit.recording import Recording
from sessionkit.reports.colours import BLUE, GREY
from sessionkit.reports.figures import captioned, draw_confusion, styled, subplots
from sessionkit.reports.page import Figure, Page, PageBlock, Section, Table, Tone, percent
from sessionkit.reports.request import Report, ReportRequest, load_runs, run_names
from sessionkit.storage.files import is_hdf5
from sessionkit.storage.runs import live_outputs
from sessionkit.storage.session import counting, real_if_any
from sessionkit.times import counted
from sessionkit.trials.cutting import MIN_TRIALS
from sessionkit.trials.scoring import UNSEEN, TrialScorer, scored_span_s

_TESTED_KINDS = ("feedback", "game")
_TITLES = {"online": "Online", "transfer": "Transfer", "offline": "Offline estimate"}
_COLUMNS = ("Trials", "Peak", "At (s)", "Median", "By trial", "95% interval", "Chance level")
_CLEAR_DROP = 0.1


@dataclass(frozen=True, eq=False)
class _Live:
    """A run's trials, and what was predicted for them while it ran."""

    name: str
    classes: tuple[str, ...]
    pipeline: str
    scored_s: tuple[float, float]
    predictions: Predictions
    left_out: int


def build(request: ReportRequest) -> Report:
    plan, paths = load_analysis_pipeline(request.pipeline or "feedback", request.changes), _paths(request)
    runs = load_runs(paths)
    tested = [name for name, run in runs.items() if run.about.kind in _TESTED_KINDS]
    places = dict(zip(run_names(paths), paths, strict=True))
    lives = _alike([live for name in tested if (live := _live(name, places[name], runs[name], plan))])
    if lives:
        calibration = {name: run for name, run in runs.items() if name not in tested}
        curves, epochs = (
            {"online": _online(lives, plan)},
            _calibration(request, plan, calibration, lives[0].classes),
        )
    else:
        curves, epochs = {}, shared.load_epochs(request, plan, runs, maps=False)
    if epochs:
        curves |= _offline(request, epochs, np.isin(epochs.runs, tested))
    verdict, reasons, tone = _verdict(curves)
    reasons += [
        f"Left out of {live.name}: {counted(live.left_out, 'trial')}." for live in lives if live.left_out
    ]
    sections = [_accuracy_section(curves), *([_runs_section(lives, plan)] if lives else [])]
    result: dict[str, object] = dict.fromkeys(_TITLES)
    result |= {name: shared.full_curve_result(curve) for name, curve in curves.items()}
    if epochs:
        sections += [shared.trials_section(epochs), Section("Offline method", [shared.method(epochs)])]
        result |= shared.trials_result(epochs)
    subject, simulated = request.subject(paths), shared.any_simulated(runs)
    page = Page("Feedback", subject, verdict, sections, tone, reasons, _facts(curves), simulated)
    lines = [
        "  {0}: {n}, peak {2}, median {4}, by trial {5} ({6})".format(*row, n=counted(int(row[1]), "trial"))
        for row in _rows(curves)
    ]
    return Report([verdict, *lines, *reasons], result, page)


def _facts(curves: dict[str, Curve]) -> list[tuple[str, str]]:
    facts = []
    for name, curve in curves.items():
        facts += [(f"{name}, by trial", percent(curve.by_trial)), (f"{name}, peak", percent(curve.peak))]
    return [*facts, ("chance level", percent(shared.chance_of(next(iter(curves.values())))))]


def _paths(request: ReportRequest) -> list[Path]:
    if request.runs:
        return list(request.runs)
    found = counting([run for run in request.session.runs() if run.kind in ("feedback", "calibration")])
    return [run.path for run in real_if_any(found)] if found else request.paths("feedback", "calibration")


def _live(name: str, path: Path, recording: Recording, plan: AnalysisPipeline) -> _Live | None:
    """None for a run in which nothing was decoded, such as an import."""
    if not (live := is_hdf5(path) and live_outputs(path)):
        return None
    _, model, decisions = live
    scorer = TrialScorer(recording, model, plan.analysis.vote_s)
    by_trial, by_time = (
        scorer.predictions(decisions),
        scorer.predictions_at(decisions, curve_times(plan.analysis.trial_s)),
    )
    kept = by_trial != UNSEEN
    if not kept.any():
        warn(f"{name} has no trial with live outputs that counts.")
        return None
    predictions = Predictions(scorer.truth[kept], by_trial[kept], by_time[kept])
    scored_s = scored_span_s(model.pipeline, plan.analysis.vote_s)
    return _Live(name, model.classes, model.name, scored_s, predictions, int(np.sum(~kept)))


def _alike(lives: Sequence[_Live]) -> list[_Live]:
    for live in lives:
        if live.classes != lives[-1].classes:
            warn(f"{live.name} is left out, as its classes are not those of {lives[-1].name}.")
    return [live for live in lives if live.classes == lives[-1].classes]


def _online(lives: Sequence[_Live], plan: AnalysisPipeline) -> Curve:
    predictions = Predictions(*map(np.concatenate, zip(*(live.predictions for live in lives), strict=True)))
    return single_curve(predictions, lives[0].classes, curve_times(plan.analysis.trial_s), lives[-1].scored_s)


def _calibration(
    request: ReportRequest, plan: AnalysisPipeline, runs: dict[str, Recording], classes: Sequence[str]
) -> Epochs | None:
    """The live outputs are worth a page even where the calibration runs are of no use."""
    if request.classes:
        warn("--classes has no effect here, as the live decoder chose among all of its own.")
    try:
        return shared.load_epochs(request, plan, runs, classes, maps=False) if runs else None
    except SessionkitError as error:
        warn(f"There is no offline estimate. {error}")
        return None


def _offline(request: ReportRequest, epochs: Epochs, tested: np.ndarray) -> dict[str, Curve]:
    """Imported feedback runs have no live outputs, so the calibration's decoder is tried on them."""
    progress = shared.part_of_bar(request, 20, 90)
    fewest = np.bincount(epochs.labels[~tested], minlength=len(epochs.classes)).min()
    if not tested.any() or fewest < MIN_TRIALS:
        return {"offline": cross_validate(epochs, progress=progress)[0]}
    return {
        "transfer": held_out_curve(epochs, tested),
        "offline": cross_validate(epochs.only(~tested), progress=progress)[0],
    }


def _verdict(curves: dict[str, Curve]) -> tuple[str, list[str], Tone]:
    name, main = next(iter(curves.items()))
    above, reasons = main.score.above_chance, []
    tone: Tone = "good" if above else "warning" if main.score.too_few else "bad"
    start = {"online": "Online", "transfer": "In the feedback runs", "offline": "Offline"}[name]
    verdict = f"{start}, {main.score} were right: {main.score.verdict}."
    if len(set(main.trials) - {0}) > 1:
        together = percent(main.confusion.trace() / main.confusion.sum())
        reasons.append(
            f"That is the mean over the classes, which differ in size. Of all trials together, {together} were right."
        )
    if name != "online":
        reasons.append("These runs hold no live outputs, so every figure here was computed afterwards.")
    if name == "transfer":
        reasons.append("Transfer is the calibration runs' decoder, tried on the feedback runs.")
    if "offline" not in curves:
        reasons.append("There are no calibration trials here for an offline estimate.")
    elif name != "offline":
        offline = curves["offline"].by_trial
        reasons.append(f"The offline estimate from the calibration runs is {curves['offline'].score}.")
        if offline - main.by_trial > _CLEAR_DROP and not main.score.too_few:
            reasons.append("That is much more than was reached. To see what shifted: sessionkit replay RUN")
            tone = "warning" if above else tone
    return verdict, reasons, tone


def _figures(curve: Curve) -> tuple:
    return (
        int(curve.trials.sum()),
        shared.with_sd(curve.peak, curve.peak_sd),
        f"{curve.peak_time_s:.1f}",
        shared.with_sd(curve.median, curve.median_sd),
        percent(curve.by_trial),
        curve.score.interval_text.replace("% to ", "–"),
        percent(shared.chance_of(curve)),
    )


def _rows(curves: dict[str, Curve]) -> list[tuple]:
    return [(_TITLES[name], *_figures(curve)) for name, curve in curves.items()]


def _accuracy_section(curves: dict[str, Curve]) -> Section:
    name, main = next(iter(curves.items()))
    caption = (
        "Accuracy, as a mean over classes. "
        f"The median and each trial's score are from {shared.span(main.vote_s)}."
    )
    by_class = f"{_TITLES[name]}: for each class, the share of its trials predicted right at each moment."
    blocks: list[PageBlock] = [Table(("", *_COLUMNS), _rows(curves), caption), _curves_figure(curves)]
    return Section("Accuracy", [*blocks, _confusions(curves), class_curves(main, by_class)])


def _runs_section(lives: Sequence[_Live], plan: AnalysisPipeline) -> Section:
    rows = [(live.name, live.pipeline, live.left_out, *_figures(_online([live], plan))) for live in lives]
    caption = (
        "Each run, with the pipeline that ran live. A trial is left out if it was marked bad, was paused, lost "
        "samples, had two classes at once, or came too late in the run."
    )
    return Section("Online, run by run", [Table(("Run", "Pipeline", "Left out", *_COLUMNS), rows, caption)])


@styled()
def _curves_figure(curves: dict[str, Curve]) -> Figure:
    canvas, axes = subplots(3.1)
    main = next(iter(curves.values()))
    for name, curve in reversed(curves.items()):
        draw_curve(axes, curve, _TITLES[name].lower(), BLUE if curve is main else GREY)
    draw_trial_axes(axes, main, shared.chance_of(main))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2)
    band = " The band around the offline estimate is its SD over the folds." * ("offline" in curves)
    return captioned(canvas, f"Accuracy along the trial, with each peak as a dot.{band}")


@styled()
def _confusions(curves: dict[str, Curve]) -> Figure:
    canvas, grid = subplots(
        1.3 + 0.4 * min(len(next(iter(curves.values())).classes), 7), 1, len(curves), squeeze=False
    )
    for axes, (name, curve) in zip(grid[0], curves.items(), strict=True):
        draw_confusion(axes, curve.confusion, curve.classes)
        axes.set_title(_TITLES[name])
    return captioned(
        canvas, "Confusion by trial: each counts for the class that the shaded stretch as a whole speaks for."
    )
