"""`report switch`: the rebound, the search for it, and how well the switch clicks."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND
from sessionkit.decoding.feeding import decode
from sessionkit.decoding.kinds import SWITCH
from sessionkit.decoding.model import Model
from sessionkit.errors import SessionkitError
from sessionkit.evaluation.figures import maps_figure
from sessionkit.paradigms.hybrid import switch_statistics as switch
from sessionkit.paradigms.hybrid.switch_statistics import Clicks, Trace
from sessionkit.protocols.files import load_pipeline
from sessionkit.recording import Recording
from sessionkit.reports.colours import BLUE, GREEN, GREY, INK, RED
from sessionkit.reports.figures import captioned, label, styled, subplots
from sessionkit.reports.page import Figure, Page, PageBlock, Section, Table, Tone, percent
from sessionkit.reports.request import Report, ReportRequest, load_runs
from sessionkit.storage.model_choice import model_in_use
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from sessionkit.training.run_selection import choose_classes
from sessionkit.trials.chance import Accuracy
from sessionkit.trials.overlap import trained_on

_USABLE_HITS, _USABLE_FALSE_PER_MIN = 0.7, 3.0
_WORTH_CLICKS = 3
_ROW_S, _MOST_ROWS = 120.0, 5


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
    sections = [
        Section("The rebound", _maps(list(runs.values()), model)),
        Section("The search", [_search_figure(model)]),
        Section("Clicks", [_table(clicks, seen), _trace_figure(*list(traces.items())[-1], threshold)]),
        Section("Other thresholds", [_threshold_figure(options, threshold)]),
    ]
    simulated = any(run.about.simulated for run in runs.values())
    page = Page(
        "Brain switch",
        request.subject(paths),
        verdict,
        sections,
        tone,
        reasons,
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


def _maps(runs: Sequence[Recording], model: Model) -> list[PageBlock]:
    maps = switch.rebound_maps([switch.map_trials(run, model) for run in runs], model)
    if not maps:
        return ["Too few whole trials for an ERD/S map."]
    site = model.preprocessing.signals[0] + (
        " Laplacian" if len(model.channels) > len(model.preprocessing.signals) else ""
    )
    caption = (
        "ERD/S: the change of power against the time between the dotted lines, where it is significant "
        "(bootstrap, α = 0.05, not corrected). A rebound is a blue patch after the movement."
    )
    return [maps_figure({name: {site: own} for name, own in maps.items()}, switch.REFERENCE_S, caption)]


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


@styled()
def _search_figure(model: Model) -> Figure:
    search, window_s = model.provenance["search"], model.pipeline.signal.window_s
    centres_hz, ends_s = np.mean(search["bands_hz"], axis=1), np.array(search["ends_s"])
    step_hz = model.pipeline.search.step_hz
    canvas, axes = subplots(3.4, width_in=5.6)
    edges = (ends_s[0] - window_s, ends_s[-1], centres_hz[0] - step_hz / 2, centres_hz[-1] + step_hz / 2)
    accuracy = 100 * np.array(search["accuracy"])
    image = axes.imshow(
        accuracy,
        "Blues",
        vmin=50,
        vmax=100,
        extent=edges,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    band, segment = search["best"]
    axes.plot(ends_s[segment] - window_s / 2, centres_hz[band], "o", color=RED, markeredgecolor="white")
    axes.set(xlabel="Time from the cue (s)", ylabel="Middle of the band (Hz)")
    canvas.colorbar(image, label="Cross-validated accuracy (%)", extend="min")
    caption = (
        "Each band and segment, and the chosen one. The best of so many looks good even in noise. "
        "The filters are causal, so they see a burst late."
    )
    return captioned(canvas, caption)


@styled()
def _trace_figure(name: str, trace: Trace, threshold: float) -> Figure:
    times_s, output = trace.decisions["sample"] / trace.model.rate, trace.decisions["control"]
    rows = min(_MOST_ROWS, int(times_s[-1] // _ROW_S) + 1)
    row_s = min(_ROW_S, times_s[-1] / rows)
    clicks = np.flatnonzero(trace.with_threshold(threshold)["command"] != NO_COMMAND)
    wanted = np.searchsorted(trace.spans.ravel(), clicks, "right") % 2 == 1
    low, high = min(threshold, np.quantile(output, 0.05)), max(threshold, np.quantile(output, 0.999))
    top = high + 0.15 * (high - low) + 1e-6
    canvas, grid = subplots(0.7 + 0.95 * rows, rows, squeeze=False)
    for row, axes in enumerate(grid[:, 0]):
        shown = slice(*np.searchsorted(times_s, [row * row_s, (row + 1) * row_s]))
        spans_s = [
            (times_s[first], times_s[end - 1] - times_s[first]) for first, end in trace.spans if end > first
        ]
        axes.broken_barh(spans_s, (low, top - low), color=GREEN, alpha=0.15, linewidth=0)
        axes.plot(times_s[shown], output[shown], color=GREY, linewidth=0.6)
        axes.axhline(threshold, color=INK, linewidth=0.7, linestyle="--")
        for own, form, colour in ((clicks[wanted], "v", GREEN), (clicks[~wanted], "x", RED)):
            axes.plot(times_s[own], np.full(len(own), (high + top) / 2), form, color=colour, markersize=5)
        axes.set(xlim=(row * row_s, (row + 1) * row_s), ylim=(low, top))
    axes.set_xlabel("Time (s)")
    canvas.supylabel("Output")
    return captioned(
        canvas,
        f"{name}: the output and the threshold. Trials of {label(trace.model.classes[0])} are shaded; "
        "triangles are clicks in them, and crosses false clicks.",
    )


@styled()
def _threshold_figure(options: dict[float, Clicks], threshold: float) -> Figure:
    canvas, (hits, false) = subplots(2.5, 1, 2)
    hits.plot(list(options), [100 * c.hits / (c.hits + c.misses) for c in options.values()], color=BLUE)
    false.plot(list(options), [c.false_clicks_per_min for c in options.values()], color=RED)
    for axes, name, top in ((hits, "Hits (%)", 104), (false, "False clicks per minute", None)):
        axes.axvline(threshold, color=INK, linewidth=0.8, linestyle="--")
        axes.set(xlabel="Threshold", ylabel=name, ylim=(0, top))
        axes.grid(axis="y")
    return captioned(canvas, "The same runs at other thresholds. The dashed line is the model's.")
