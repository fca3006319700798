"""The post-mortem's page, for one run, for the runs of a day, or for a sweep."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sessionkit.postmortem.diagnosis import Diagnosis, skipped_checks
from sessionkit.postmortem.findings import ABSORBED, SIDE_NOTE, SYMPTOM, Finding, listed
from sessionkit.postmortem.page.change_figures import head_maps, spectra_figure
from sessionkit.postmortem.page.excerpt_figure import excerpt_figure
from sessionkit.postmortem.page.feature_figures import clouds_figure
from sessionkit.postmortem.page.timeline import timeline_data
from sessionkit.postmortem.shifts import feature_shift
from sessionkit.postmortem.verdict import GOOD, OPPOSITE
from sessionkit.postmortem.what_ifs import side_by_side
from sessionkit.reports.page import Bullets, Page, PageBlock, Section, Table, Tone, Widget, percent
from sessionkit.reports.request import run_names
from sessionkit.times import clock, counted
from sessionkit.trials.control import control_lines

_MOST_EXCERPTS = 6


def postmortem_page(diagnoses: Sequence[Diagnosis], settings: Sequence[str] = ()) -> Page:
    """The runs in the order in which they happened. `settings` names each one's `--set`, in a what-if."""
    paths = [each.replay.path for each in diagnoses]
    stems = dict(zip(dict.fromkeys(paths), run_names(list(dict.fromkeys(paths))), strict=True))
    settings = settings or [""] * len(paths)
    names = [f"{stems[p]} with {own}" if own else stems[p] for p, own in zip(paths, settings, strict=True)]
    index = min(
        reversed(range(len(names))),
        key=lambda i: (_gravity(diagnoses[i]) >= 0, not diagnoses[i].verdict.failed, _gravity(diagnoses[i])),
    )
    focus, several = diagnoses[index], len(diagnoses) > 1
    of_focus = f" in {names[index]}" if several else ""
    sections = [
        Section("Run by run", list(_story(diagnoses, names, index)) if several else []),
        Section("Over time", [Widget(Path(__file__).parent, "timeline", timeline_data(diagnoses, names))]),
        Section(
            f"The EEG itself{of_focus}", [excerpt_figure(each) for each in focus.excerpts[:_MOST_EXCERPTS]]
        ),
        Section(f"What the game got{of_focus}", _control(focus)),
        Section("What would have helped", list(_what_ifs(diagnoses, names, focus, len(stems) < len(paths)))),
        Section("Where the features went", list(_features(diagnoses, names, index))),
        Section(f"What changed in the signals{of_focus}", list(_signals(focus))),
        Section("Checks", [Bullets(list(_checks(diagnoses, names)))]),
    ]
    verdict, reasons = _verdict(focus, several)
    runs = ", ".join(stems.values()) if len(stems) <= 4 else f"{len(stems)} runs"
    one_model = len({each.replay.model_name for each in diagnoses} - {""}) == 1
    model = (
        focus.replay.model_name
        and f"model{'' if one_model else f' of {names[index]}'}: {focus.replay.model_name}"
    )
    return Page(
        "Post-mortem",
        " · ".join(filter(None, (focus.replay.about.pilot, focus.replay.about.session, runs, model))),
        f"{names[index]}: {verdict}" if several and _gravity(focus) <= SIDE_NOTE else verdict,
        [section for section in sections if section.blocks],
        _tone(focus),
        reasons,
        list(_facts(focus)),
        any(each.replay.about.simulated for each in diagnoses),
    )


def _gravity(diagnosis: Diagnosis) -> int:
    if diagnosis.replay.differs:
        return -1
    rank = diagnosis.findings[0].rank if diagnosis.findings else SIDE_NOTE + 1
    return min(rank, SYMPTOM if diagnosis.verdict.failed else SIDE_NOTE) if diagnosis.verdict.bad else rank


def _tone(diagnosis: Diagnosis) -> Tone:
    doubtful = diagnosis.findings or diagnosis.verdict.headline
    return "bad" if _gravity(diagnosis) <= SYMPTOM else "warning" if doubtful else "good"


def _verdict(focus: Diagnosis, several: bool) -> tuple[str, list[str]]:
    """A bad result comes first, and then its cause, or that none was found."""
    others, result = [f"Also: {finding.text}" for finding in focus.findings], focus.verdict
    if difference := focus.replay.first_difference:
        return "The replay differs from the live run.", [
            f"First: {difference.text}.",
            *filter(None, [result.headline]),
            *others,
        ]
    if (again := focus.replay.rerun) and again.differing:
        return "The decoder's code differs from the live run.", [
            again.words(focus.replay.external),
            *filter(None, [result.headline]),
            *others,
        ]
    if not (focus.findings or result.headline):
        checked = "drift, class shares, gain, electrodes, hum and gaps" if focus.fixed else "the signals"
        uncued = ["The run has no cues, so it does not show whether the decoder was right."] * (
            result.result != GOOD and bool(focus.model)
        )
        return f"Nothing was found in {'these runs' if several else 'this run'}.", [
            *(focus.notes or [f"The checks covered {checked}."]),
            *uncued,
        ]
    if not focus.findings or result.result == OPPOSITE or (result.bad and focus.findings[0].rank > SYMPTOM):
        return result.headline, [*focus.advice, *others]
    first = focus.findings[0]
    reasons = [
        f"This finding is {first.sure}. {first.evidence}".strip(),
        first.remedy,
        *[result.headline] * (not result.bad),
        *focus.advice,
        *others[1:],
    ]
    return " ".join([*[result.headline] * result.bad, first.headline]), list(filter(None, reasons))


def _facts(focus: Diagnosis) -> Iterator[tuple[str, str]]:
    figures = focus.performance.result if focus.performance else focus.replay.figures
    drift = focus.performance.drift if focus.performance else None
    time_s = _race_time_s(focus)
    yield ("race time", f"{time_s:.1f} s") if time_s else ("length", clock(focus.replay.duration_s))
    if score := figures.score:
        yield (
            f"of {counted(score.trials, 'trial')} right (95% interval {score.interval_text})",
            percent(score.share, 0),
        )
    if drift:
        yield "drift at most (limit 1)", f"{np.nanmax(drift.distances):.1f}"
    if focus.model:
        yield (
            f"of the {'race' if focus.timeline.bounds_s else 'time'} blocked",
            percent(figures.blocked_share, 0),
        )
    if focus.heart_rate:
        yield "heart rate, bpm", _heart(focus)


def _control(focus: Diagnosis) -> list[str]:
    control = focus.performance.result.control if focus.performance else None
    return control_lines(control.note()) if control else []


def _race_time_s(diagnosis: Diagnosis) -> float | None:
    return diagnosis.performance.outcome.time_s if diagnosis.performance else None


def _heart(diagnosis: Diagnosis) -> str:
    if not diagnosis.heart_rate:
        return "–"
    low, high = np.quantile([bpm for _, bpm in diagnosis.heart_rate], [0.05, 0.95])
    return f"{low:.0f}–{high:.0f}" if high - low > 5 else f"{(low + high) / 2:.0f}"


def _story(diagnoses: Sequence[Diagnosis], names: Sequence[str], index: int) -> Iterator[PageBlock]:
    findings = diagnoses[index].findings
    toward = findings[0].toward if findings else None
    header = ["run", "race time", "trials right", *([f"{toward} led"] if toward else []), "drift", "bpm"]
    rows = []
    for name, each in zip(names, diagnoses, strict=True):
        drift, time_s = each.performance.drift if each.performance else None, _race_time_s(each)
        share = (
            [percent(each.performance.result.class_share.get(toward) if each.performance else None, 0)]
            if toward
            else []
        )
        distance = f"{np.nanmedian(drift.distances):.1f}" if drift else "–"
        kinds = ", ".join(_in_short(finding) for finding in each.findings) or (
            "no cause found" if each.verdict.failed else "none"
        )
        race = f"{time_s:.1f} s" if time_s else "–"
        rows.append(
            [name, race, percent(each.replay.figures.accuracy, 0), *share, distance, _heart(each), kinds]
        )
    caption = "The runs in turn. Drift is the run's median. The verdict above is about the marked one."
    yield Table([*header, "findings"], rows, caption, [index])
    told = [
        f"{name}: {finding.text}"
        for number, (name, each) in enumerate(zip(names, diagnoses, strict=True))
        for finding in each.findings
        if number != index
    ]
    if told:
        yield Table(["finding"], [[text] for text in told], "The other runs' findings in full", folded=True)


def _in_short(finding: Finding) -> str:
    place = f" toward {finding.toward}" if finding.kind == "shift" and finding.toward else ""
    place = place or (f" ({listed(finding.channels, 3)})" if finding.channels else "")
    return f"{'absorbed ' * (finding.rank == ABSORBED)}{finding.kind}{place}"


def _what_ifs(
    diagnoses: Sequence[Diagnosis], names: Sequence[str], focus: Diagnosis, swept: bool
) -> Iterator[PageBlock]:
    if swept:
        performances = [
            (n, each.performance) for n, each in zip(names, diagnoses, strict=True) if each.performance
        ]
        performances = [
            each
            for each in performances
            if list(each[1].figures.class_share) == list(performances[0][1].figures.class_share)
        ]
    elif focus.performance and focus.what_ifs:
        performances = [(each.name, each) for each in (focus.performance, *focus.what_ifs)]
    else:
        return
    header, *rows = side_by_side(performances)
    caption = (
        "The same samples through the same engine, with other settings or with a fault taken out. "
        "The pilot and the game reacted to "
        "the run as it was, so no new race time can be given."
    )
    yield Table(header, rows, caption)


def _features(diagnoses: Sequence[Diagnosis], names: Sequence[str], index: int) -> Iterator[PageBlock]:
    focus = diagnoses[index]
    if focus.model and focus.model.external:
        yield skipped_checks(focus.model)
    if not (
        focus.model and focus.performance and focus.performance.drift and "features" in focus.model.summary
    ):
        return
    yield clouds_figure(diagnoses, names, index)
    drift, finding = focus.performance.drift, next((f for f in focus.findings if f.rank <= SYMPTOM), None)
    if finding and finding.toward:
        span = (finding.onset_s, finding.end_s or focus.replay.duration_s)
        pulls, effect = feature_shift(drift, *span)[1].sum(axis=1), drift.effect(*span)
        bands = [f"{low:g}–{high:g} Hz" for low, high in focus.model.pipeline.signal.bands_hz]
        rows = [
            [
                name,
                percent(effect.usual[name], 0),
                percent(effect.shares[name], 0),
                *(f"{p:+.1f}" for p in own),
            ]
            for name, own in zip(focus.model.classes, pulls.T, strict=True)
        ]
        yield Table(
            [
                "class",
                "led in calibration",
                f"led from {clock(span[0])}",
                *(f"pull of {band}" for band in bands),
            ],
            rows,
            "The part of the shift that lies along each class's weights, band by band, in log odds.",
            [focus.model.classes.index(finding.toward)],
        )


def _signals(focus: Diagnosis) -> Iterator[PageBlock]:
    if focus.change:
        named = next((finding.channels for finding in focus.findings if finding.channels), ())
        yield head_maps(focus.change, named)
        yield spectra_figure(focus.change, named)


def _checks(diagnoses: Sequence[Diagnosis], names: Sequence[str]) -> Iterator[str]:
    for name, each in zip(names, diagnoses, strict=True):
        decoder = (
            f" Model: {each.replay.model_name}. Digest: {each.replay.figures.digest}." if each.model else ""
        )
        heart = "" if each.heart_rate else f" No heart rate. {each.heart.why_not}"
        again = [each.replay.rerun.words(each.replay.external)] if each.replay.rerun else []
        yield " ".join([f"{name}: {each.replay.verdict}{decoder}{heart}", *again, *each.notes])
