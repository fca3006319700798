"""`report switch`: the rebound, the search for it, and how well the switch clicks."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Self

from sessionkit.decoding.feeding import decode
from sessionkit.decoding.kinds import SWITCH
from sessionkit.decoding.model import Model
from sessionkit.errors import SessionkitError, warn
from sessionkit.evaluation.figures import maps_figure
from sessionkit.montage import laplacian_notes
from sessionkit.paradigms.hybrid import switch_figures as figures
from sessionkit.paradigms.hybrid import switch_statistics as switch
from sessionkit.paradigms.hybrid.switch_statistics import Clicks, Trace
from sessionkit.protocols.files import load_pipeline
from sessionkit.recording import Recording
from sessionkit.reports.page import Page, PageBlock, Section, Table, Tone, percent
from sessionkit.reports.request import Report, ReportRequest, load_runs
from sessionkit.storage.model_choice import model_in_use
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from sessionkit.training.run_selection import choose_classes
from sessionkit.trials.chance import Accuracy
from sessionkit.trials.overlap import trained_on

_USABLE_HITS, _USABLE_FALSE_PER_MIN = 0.7, 3.0
_WORTH_CLICKS = 3


@dataclass(frozen=True)
class _BestCell:
    """The band and the moment that the search chose."""

    band_hz: tuple[float, float]
    segment_s: tuple[float, float]
    rises: bool
    best_accuracy: float
    nested_accuracy: float
    chance_level: float
    trials: int

    @classmethod
    def of(cls, model: Model) -> Self:
        search, signal, end_s = (
            model.provenance["search"],
            model.pipeline.signal,
            model.pipeline.training.feature_times_s[0],
        )
        notes, (band, segment) = model.provenance, search["best"]
        used = sum(counts["new"] + counts["carried"] for counts in notes["trials"].values())
        rises = bool(model.weights[0, 0] > model.weights[0, 1])
        accuracies = search["accuracy"][band][segment], search["nested_accuracy"]
        return cls(
            signal.bands_hz[0],
            (end_s - signal.window_s, end_s),
            rises,
            *accuracies,
            notes["chance_level"],
            sum(notes["scored_trials"].values()) if "scored_trials" in notes else used,
        )


def build(request: ReportRequest) -> Report:
    paths = request.paths("switch-calibration", "calibration")
    runs = load_runs(paths)
    model, origin = _model(request, runs)
    runs = {name: run for name, run in runs.items() if any(m.label == model.classes[0] for m in run.markers)}
    traces = {name: Trace(run, model, decode(run, model).decisions) for name, run in runs.items()}
    if not any(len(trace.spans) for trace in traces.values()):
        raise SessionkitError(
            f"There is no trial of {model.classes[0]}. Record one: sessionkit record switch-calibration"
        )
    threshold, result = model.thresholds[model.classes[0]], _BestCell.of(model)
    seen = {name: bool(trained_on(model, run)) for name, run in runs.items()}
    clicks = {name: trace.clicks(threshold) for name, trace in traces.items()}
    total, options = Clicks.total(list(clicks.values())), switch.other_thresholds(list(traces.values()))
    by_run = [{"run": name, "trained_on": seen[name]} | _click_figures(clicks[name]) for name in runs]
    verdict, tone = _verdict(total, result)
    reasons = [_found(result), *_advice(model, total, options), origin + _flattery(seen)]
    lacks = laplacian_notes(_neighbours(model), ())
    if model.path:  # One that was trained for this page has just said so.
        for note in lacks:
            warn(note)
    means = switch.mean_outputs(list(traces.values()))
    sections = [
        Section("The rebound", _maps(list(runs.values()), model)),
        Section("The search", [figures.search_figure(model)]),
        Section("The output", [figures.mean_output_figure(means, threshold, result.segment_s)]),
        Section("Clicks", [_table(clicks, seen), figures.trace_figure(*list(traces.items())[-1], threshold)]),
        Section("Other thresholds", [figures.threshold_figure(options, threshold)]),
    ]
    simulated = any(run.about.simulated for run in runs.values())
    page = Page(
        "Brain switch",
        request.subject(paths),
        verdict,
        sections,
        tone,
        [*reasons, *lacks],
        _facts(result, total),
        simulated,
    )
    return Report(
        [verdict, *reasons],
        asdict(result) | {"threshold": threshold, "runs": by_run} | _click_figures(total),
        page,
    )


def _model(request: ReportRequest, runs: Mapping[str, Recording]) -> tuple[Model, str]:
    """The session's own switch; or, if it has none or another is asked for, one that is not kept."""
    if not (request.runs or request.changes or request.pipeline or request.classes):
        model = model_in_use(request.session, SWITCH)
        if model and model.path and "search" in model.provenance:
            return model, f"The switch is that of {model.path.stem}."
    pipeline = load_pipeline(request.pipeline or "switch").changed(request.changes)
    if (pipeline.training.method, pipeline.kind) != ("search", SWITCH):
        raise SessionkitError(f"The pipeline {pipeline.name} is no brain switch. Leave out --pipeline.")
    day = SessionData("this report", runs)
    model = fit_model([day], choose_classes(day, request.classes, (), pipeline), pipeline)
    return (
        model,
        "The switch was trained for this page only. To keep one: sessionkit train --pipeline switch.",
    )


def _click_figures(clicks: Clicks) -> dict[str, object]:
    counts = {key: value for key, value in asdict(clicks).items() if key != "outside_s"}
    return counts | {"false_clicks_per_min": clicks.false_clicks_per_min}


def _in_words(clicks: Clicks) -> str:
    hits = f"{clicks.hits} of {clicks.hits + clicks.misses} hits"
    return f"{hits}, with {clicks.false_clicks_per_min:.1f} false clicks per minute"


def _verdict(total: Clicks, result: _BestCell) -> tuple[str, Tone]:
    few_false = total.false_clicks_per_min <= _USABLE_FALSE_PER_MIN
    if not (few_false and total.hits >= _USABLE_HITS * (total.hits + total.misses)):
        guessing = " It is no better than guessing." * (result.nested_accuracy <= result.chance_level)
        return f"The switch is not reliable yet: {_in_words(total)}.{guessing}", "bad"
    if result.nested_accuracy <= result.chance_level:
        return f"The switch gives {_in_words(total)}, but needs more trials to be trusted.", "warning"
    return f"The switch works: {_in_words(total)}.", "good"


def _found(result: _BestCell) -> str:
    (low, high), (start_s, end_s) = result.band_hz, result.segment_s
    change = "a rise" if result.rises else "a fall, not a rebound,"
    return (
        f"The search found {change} of power at {low:g}–{high:g} Hz, {start_s:g} to {end_s:g} s after "
        f"the cue. With the search inside the cross-validation, it gets "
        f"{Accuracy(result.nested_accuracy, [result.trials])} right, "
        f"and guessing reaches up to {percent(result.chance_level)}."
    )


def _advice(model: Model, total: Clicks, options: dict[float, Clicks]) -> list[str]:
    level = switch.fewest_errors(options)
    better = options[level]
    gained = total.misses + total.false_clicks - better.misses - better.false_clicks
    if gained < _WORTH_CLICKS or better.hits < better.misses:
        return []
    return [
        f"A threshold of {level:g} would have given {_in_words(better)}. Try it: "
        f"sessionkit record hybrid --set threshold.{model.classes[0]}={level:g}"
    ]


def _flattery(seen: Mapping[str, bool]) -> str:
    if not any(seen.values()):
        return ""
    return " Clicks counted on runs that trained it look better than they will in use."


def _facts(result: _BestCell, total: Clicks) -> list[tuple[str, str]]:
    return [
        ("Band", "{:g}–{:g} Hz".format(*result.band_hz)),
        ("Nested accuracy", percent(result.nested_accuracy)),
        ("Hits", str(total.hits)),
        ("Misses", str(total.misses)),
        ("False clicks per minute", f"{total.false_clicks_per_min:.1f}"),
    ]


def _neighbours(model: Model) -> dict[str, list[str]]:
    """For each of the model's Laplacians, the channels whose mean it takes away."""
    signals, matrix = model.preprocessing.signals, model.preprocessing.derivation
    if model.pipeline.signal.derivation != "laplacian":
        return {}
    return {
        site: [
            name for row, name in enumerate(model.channels) if matrix is not None and matrix[row, column] < 0
        ]
        for column, site in enumerate(signals)
    }


def _maps(runs: Sequence[Recording], model: Model) -> list[PageBlock]:
    maps = switch.rebound_maps([switch.map_trials(run, model) for run in runs], model)
    if not maps:
        return ["Too few whole trials for an ERD/S map."]
    site = model.preprocessing.signals[0]
    around = _neighbours(model).get(site)
    title = f"{site} Laplacian" if around else site
    caption = (
        "ERD/S: the change of power against the time between the dotted lines, where it is significant "
        "(bootstrap, α = 0.05, not corrected). A rebound is a blue patch after the movement."
    )
    if around:
        caption += f" The signal is {site} less the mean of {', '.join(around)}."
    return [maps_figure({name: {title: own} for name, own in maps.items()}, switch.REFERENCE_S, caption)]


def _table(clicks: Mapping[str, Clicks], seen: Mapping[str, bool]) -> Table:
    rows = [
        [
            name,
            "yes" if seen[name] else "no",
            own.hits,
            own.misses,
            own.double_clicks,
            own.false_clicks,
            f"{own.false_clicks_per_min:.1f}",
        ]
        for name, own in clicks.items()
    ]
    return Table(
        ("Run", "Trained on", "Hits", "Misses", "Double", "False", "False per minute"),
        rows,
        "A trial's first click is a hit, and any further one a double. Clicks at all other times are false.",
    )
