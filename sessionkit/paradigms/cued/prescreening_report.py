"""Stage 1: can this person's tasks be told apart at all?"""

from sessionkit.evaluation.curves import Curve
from sessionkit.evaluation.figures import class_curves, curve_and_confusion
from sessionkit.evaluation.validation import PeakTest, cross_validate, judge_peak
from sessionkit.paradigms.cued import sections as shared
from sessionkit.reports.page import Page, Section, Tone, percent
from sessionkit.reports.request import Report, ReportRequest


def build(request: ReportRequest) -> Report:
    runs, subject, epochs = shared.stage_epochs(request, "prescreening")
    (curve,) = cross_validate(epochs, progress=shared.part_of_bar(request, 20, 25))
    test = judge_peak(epochs, curve, shared.part_of_bar(request, 25, 95))
    verdict, reason, advice = _verdict(curve, test)
    if not test.within_runs:
        reason += " But each run holds one class, so differences between the runs could also explain a go."
    shuffling = (
        f"For the verdict, the labels were shuffled {epochs.plan.analysis.shuffles} "
        f"times{' within each run' if test.within_runs else ''}. Each time the cross-validation was run "
        "anew, and the peak of its curve after the cue was taken. The limit is what one such peak in "
        "twenty reached."
    )
    facts = [
        (f"peak, at {curve.peak_time_s:.1f} s", percent(curve.peak)),
        ("limit for the peak", percent(test.limit)),
        (f"median, {shared.span(curve.vote_s)}", percent(curve.median)),
        (
            f"by trial, of {curve.score.trials} (95% interval {curve.score.interval_text})",
            percent(curve.by_trial),
        ),
        ("chance level", percent(shared.chance_of(curve))),
    ]
    sections = [
        _accuracy(curve, test),
        shared.maps_section(epochs, epochs.classes),
        shared.trials_section(epochs),
        Section("Method", [shared.method(epochs), shuffling]),
    ]
    tone: Tone = "good" if test.passed else "bad"
    page = Page(
        "Pre-screening",
        subject,
        verdict,
        sections,
        tone,
        [reason, advice],
        facts,
        shared.any_simulated(runs),
    )
    result = {"go": test.passed, "p_value": test.p_value, "peak_limit": test.limit}
    figures = "; ".join(f"{what}: {value}" for what, value in facts[2:]).capitalize() + "."
    lines = [verdict, reason, figures, shared.trials_line(epochs), advice]
    return Report(lines, result | shared.full_curve_result(curve) | shared.trials_result(epochs), page)


def _verdict(curve: Curve, test: PeakTest) -> tuple[str, str, str]:
    tasks = f"{', '.join(curve.classes[:-1])} and {curve.classes[-1]}"
    reason = (
        f"Accuracy peaks at {percent(curve.peak)}, {curve.peak_time_s:.1f} s after the cue. With shuffled "
        f"labels, one curve in twenty peaks at {percent(test.limit)} or more (p = {test.p_value:.3f})."
    )
    if test.passed:
        advice = "Next, find the tasks that suit the pilot best: sessionkit record screening"
        return f"Go: {tasks} can be told apart better than by chance.", reason, advice
    advice = (
        "This judges these runs, not the person. Check the signal, then try more trials, other tasks or "
        "another day."
    )
    return f"No-go: {tasks} could not be told apart better than by chance.", reason, advice


def _accuracy(curve: Curve, test: PeakTest) -> Section:
    caption = (
        "Cross-validated accuracy along the trial, with its peak as a dot, and the confusion matrix with "
        "each class's number of trials. A trial counts for the class with the highest mean probability in the shaded "
        "stretch. The chance level holds for one point in time. The peak was picked from many, so it must "
        "pass the dotted limit."
    )
    by_class = "For each class, the share of its trials predicted right at each moment."
    figures = [
        curve_and_confusion(curve, shared.chance_of(curve), caption, test.limit),
        class_curves(curve, by_class),
    ]
    return Section("Accuracy", figures)
