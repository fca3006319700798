"""What the reports on cued trials have in common: the trials used, the maps and the method."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from sessionkit.errors import OnProgress, warn
from sessionkit.evaluation.curves import Curve
from sessionkit.evaluation.epochs import Epochs, cut_epochs
from sessionkit.evaluation.erds import class_maps, map_notes
from sessionkit.evaluation.figures import maps_figure
from sessionkit.evaluation.settings import AnalysisPipeline, load_analysis_pipeline
from sessionkit.recording import Recording
from sessionkit.reports.page import Bullets, PageBlock, Section, Table, percent
from sessionkit.reports.request import ReportRequest, load_runs
from sessionkit.training.methods.folds import fold_count


def load_epochs(
    request: ReportRequest,
    plan: AnalysisPipeline,
    runs: Mapping[str, Recording],
    classes: Sequence[str] = (),
    maps: bool = True,
) -> Epochs:
    """The first fifth of the progress bar."""
    epochs = cut_epochs(runs, plan, classes or request.classes, maps, part_of_bar(request, 0, 20))
    for note in epochs.notes:
        warn(note)
    return epochs


def stage_epochs(request: ReportRequest, stage: str) -> tuple[dict[str, Recording], str, Epochs]:
    """The runs of a stage or else of the calibration, the page's subject, and their trials by the stage's pipeline."""
    paths, plan = (
        request.paths(stage, "calibration"),
        load_analysis_pipeline(request.pipeline or stage, request.changes),
    )
    runs = load_runs(paths)
    return runs, request.subject(paths), load_epochs(request, plan, runs)


def any_simulated(runs: Mapping[str, Recording]) -> bool:
    return any(run.about.simulated for run in runs.values())


def part_of_bar(request: ReportRequest, first: int, last: int) -> OnProgress:
    """Progress that fills the bar from `first` to `last` percent."""
    return lambda done, total: request.progress(first + (last - first) * done // total, 100)


def chance_of(curve: Curve) -> float:
    return curve.score.chance_level()


def span(times: Sequence[float], unit: str = "s") -> str:
    return f"{times[0]:.3g} to {times[1]:.3g} {unit}".replace("-", "−")


def with_sd(share: float, sd: float) -> str:
    return percent(share) if np.isnan(sd) else f"{100 * share:.1f} ± {percent(sd)}"


def curve_result(curve: Curve) -> dict[str, object]:
    return {
        "classes": curve.classes,
        "peak": curve.peak,
        "peak_sd": curve.peak_sd,
        "peak_time_s": curve.peak_time_s,
        "median": curve.median,
        "median_sd": curve.median_sd,
        "by_trial": curve.by_trial,
        "interval": curve.score.interval,
        "chance_level": chance_of(curve),
    }


def full_curve_result(curve: Curve) -> dict[str, object]:
    shares = curve.confusion / np.where(curve.trials > 0, curve.trials, np.nan)[:, None]
    return curve_result(curve) | {"times_s": curve.times_s, "accuracy": curve.accuracy, "confusion": shares}


def trials_result(epochs: Epochs) -> dict[str, object]:
    return {
        "trials": {name: {"used": used, "rejected": rejected} for name, used, rejected in _counts(epochs)},
        "rejected": epochs.rejected,
        "channels": epochs.channels,
    }


def _counts(epochs: Epochs) -> list[tuple[str, int, int]]:
    """Each class, with the numbers of its trials that were used and that were rejected."""
    rejected = Counter(trial.label for trial in epochs.rejected)
    return [
        (name, int(np.sum(epochs.labels == index)), rejected[name])
        for index, name in enumerate(epochs.classes)
    ]


def trials_line(epochs: Epochs) -> str:
    return (
        f"{len(epochs.labels)} trials used, {len(epochs.rejected)} rejected; {len(epochs.channels)} channels."
    )


def trials_section(epochs: Epochs) -> Section:
    rows = _counts(epochs)
    blocks: list[PageBlock] = [Table(("Class", "Used", "Rejected"), rows, "Trials of each class.")]
    if epochs.rejected:
        gone = [(t.run, f"{t.onset_s:.1f}", t.label, t.reason) for t in epochs.rejected]
        caption = "The rejected trials, and why each went."
        blocks.append(Table(("Run", "Cue at (s)", "Class", "Reason"), gone, caption, folded=len(gone) > 12))
    blocks.append(f"Channels used: {', '.join(name.rstrip('.') for name in epochs.channels)}.")
    return Section("Trials and channels", [*blocks, Bullets(epochs.notes)] if epochs.notes else blocks)


def maps_section(epochs: Epochs, classes: Sequence[str]) -> Section:
    maps, analysis = class_maps(epochs, classes), epochs.plan.analysis
    if not maps:
        return Section("ERD/S maps", ["Too few trials have their reference period inside the run for a map."])
    caption = (
        f"Change of power against the reference period ({span(analysis.reference_s)}, dotted), for each "
        "class and its number of trials. Red is desynchronisation (ERD), blue synchronisation (ERS). Only "
        "cells that a t-percentile bootstrap finds significant at α = 0.05 are coloured, so about one in "
        "twenty is by chance."
    )
    notes = map_notes(epochs)
    for note in notes:
        warn(note)
    figure = maps_figure(maps, analysis.reference_s, caption)
    return Section("ERD/S maps", [figure, Bullets(notes)] if notes else [figure])


def method(epochs: Epochs) -> str:
    """A paragraph that a thesis could use."""
    signal, training = epochs.plan.signal, epochs.plan.training
    times = ", ".join(f"{time:.3g}" for time in training.feature_times_s)
    bands = " and ".join(span(band, "Hz") for band in signal.bands_hz)
    return (
        f"The EEG was filtered from {bands} (Butterworth, order {signal.filter_order}, "
        f"{'both ways in time' if signal.zero_phase else 'causal'}). In each fold of a "
        f"{training.repeats}×{fold_count(epochs.labels, training.folds)}-fold cross-validation, "
        f"{training.filters} common spatial "
        f"patterns for each pair of classes were fitted on {span(training.epoch_s)} of the training "
        f"trials. The features are their log power over the last {signal.window_s:.3g} s. A shrinkage LDA "
        f"was trained on those at {times} s, and applied along the test trials. Accuracy is the mean over "
        "classes, and its SD is over the folds. The chance level (α = 0.05, for one point in time) is the "
        "exact binomial limit, or the upper end of the adjusted Wald interval where that is higher."
    )
