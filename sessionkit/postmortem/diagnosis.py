"""The post-mortem of one run: how it went, what shifted, when, and what would have helped."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sessionkit.decoding.model import Model
from sessionkit.entries import Action, Marker
from sessionkit.postmortem.excerpts import Excerpt, excerpts_of
from sessionkit.postmortem.fault_findings import fault_findings
from sessionkit.postmortem.faults import LEAST_RATE_HZ, OPENING_S, Fault
from sessionkit.postmortem.findings import (
    ABSORBED,
    SIDE_NOTE,
    SUSPECT,
    SYMPTOM,
    Finding,
    gap_finding,
    heart_finding,
    late_finding,
    left_out_finding,
    spoiled_finding,
    training_finding,
)
from sessionkit.postmortem.heart.rate import HeartRate
from sessionkit.postmortem.separation import CuedScores
from sessionkit.postmortem.shift_findings import loss_findings, shift_findings
from sessionkit.postmortem.shifts import DriftSeries
from sessionkit.postmortem.signals import Signals, SpectralChange, examine, spectral_change
from sessionkit.postmortem.trying import Decoding
from sessionkit.postmortem.verdict import OPPOSITE, Verdict, unexplained, verdict_of
from sessionkit.postmortem.waiting import judge_wait
from sessionkit.postmortem.what_ifs import FIXED, Performance, counted_span_s, performance_of
from sessionkit.protocols.paradigm import ParadigmTable, Timeline
from sessionkit.recording import Recording
from sessionkit.running.replaying import Replayed, ReplayResult
from sessionkit.times import clock
from sessionkit.trials.cutting import starting_cues
from sessionkit.trials.ends import trial_ends

_ADAPTATION_DEEDS = {"freeze": "froze", "unfreeze": "unfroze", "reset": "reset"}
_OFTEN_BLOCKED = 0.3
_NO_HEART = HeartRate(None, "")


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Small, as it holds only some seconds of samples."""

    replay: ReplayResult
    verdict: Verdict
    findings: Sequence[Finding]
    """The most harmful first."""
    advice: Sequence[str]
    """Where the result is bad and no finding explains it: what was ruled out, and what to try."""
    heart: HeartRate
    notes: Sequence[str]
    """What could not be checked, and what is worth a word without being a finding."""
    timeline: Timeline
    markers: Sequence[Marker]
    trials: Sequence[tuple[Marker, int]]
    """Each cue, and the sample at which its trial ends."""
    actions: Sequence[Action]
    gaps_s: Sequence[float]
    change: SpectralChange | None
    excerpts: Sequence[Excerpt]
    model: Model | None = None
    decisions: np.ndarray | None = None
    performance: Performance | None = None
    what_ifs: Sequence[Performance] = field(default_factory=tuple)
    fixed: DriftSeries | None = None
    """The run as the decoder would have seen it without re-centring."""

    @property
    def heart_rate(self) -> list[tuple[float, float]] | None:
        return self.heart.rates


def diagnose(
    paradigms: ParadigmTable, replayed: Replayed, signals: Signals | None = None, heart: HeartRate = _NO_HEART
) -> Diagnosis:
    """`replayed` must come from `replay_file(..., keep=True)`."""
    recording, model, decoded = replayed.recording, replayed.model, replayed.decoded
    assert recording is not None
    signals, verdict = signals or examine(recording, model), Verdict()
    performance, decoding = None, None
    if model and decoded:
        performance = performance_of(paradigms, (), recording, model, decoded)
        times_s, (first_s, end_s) = (
            decoded.decisions["sample"] / recording.rate,
            counted_span_s(paradigms, recording),
        )
        verdict = verdict_of(
            performance.result, model, decoded.decisions["blocked"][(times_s >= first_s) & (times_s <= end_s)]
        )
        if performance.drift:
            cued = CuedScores.of(recording, model, decoded)
            decoding = Decoding(
                paradigms, recording, model, replayed.start, performance, performance.drift, cued
            )
    findings, notes = _findings(recording, signals, decoding, verdict)
    others = [
        gap_finding(recording, counted_span_s(paradigms, recording)),
        spoiled_finding(recording),
        heart_finding(heart.rates),
    ]
    if model and decoded:
        others.append(late_finding(model, decoded.decisions, counted_span_s(paradigms, recording)))
        others.append(training_finding(recording, model))
        left_out = left_out_finding(recording, model)
        if verdict.failed and not any(finding.rank < SYMPTOM for finding in findings):
            others.append(left_out)
        elif left_out:
            notes.append(
                f"{left_out.headline} It is sound in this run, so a new calibration would bring it back."
            )
    findings = sorted(
        [*findings, *filter(None, others)], key=lambda each: (each.rank, -(each.harm or 0) * each.proven)
    )
    checked = [
        "gap",
        *["shift"] * bool(decoding and decoding.live.effect(*decoding.counted_s).distance <= 1),
        *["bad-channel", "gain", "line-noise"] * bool(signals.seconds),
    ]
    cues = starting_cues(recording, model.classes if model else ())
    return Diagnosis(
        replayed.result,
        verdict,
        findings,
        unexplained(verdict, findings, model, checked) if model else (),
        heart,
        [*notes, *_notes(replayed, signals, decoding, findings, verdict), *_operator_notes(recording)],
        paradigms.timeline(recording),
        recording.markers,
        list(zip(cues, trial_ends(recording, cues).samples, strict=True)),
        [*recording.actions, *(Action("bad channel", name) for name in recording.layout.bads)],
        [gap.sample / recording.rate for gap in recording.losses],
        spectral_change(recording, signals, findings),
        excerpts_of(recording, findings, signals.names),
        model,
        decoded.decisions if decoded else None,
        performance,
        tuple(decoding.tried.values()) if decoding else (),
        decoding.fixed if decoding else None,
    )


def _findings(
    recording: Recording, signals: Signals, decoding: Decoding | None, verdict: Verdict
) -> tuple[list[Finding], list[str]]:
    """Those of the signals and the decoder, and the notes on a wait."""
    faults = [fault for fault in signals.faults if not _is_gap(fault, signals, recording)]
    rate_hz = decoding.model.rate if decoding else recording.rate
    if verdict.result == OPPOSITE:  # Whatever disturbs the decoder would seem to help.
        found = fault_findings(faults, signals.names, signals.second / rate_hz, None, verdict)
        return [replace(finding, rank=SUSPECT) for finding in found], []
    found = fault_findings(faults, signals.names, signals.second / rate_hz, decoding, verdict)
    if not decoding:
        return found, []
    # A gap that left all channels without numbers explains a shift as well as any fault does.
    gaps = fault_findings([f for f in signals.faults if f not in faults], signals.names, 1.0, None, verdict)
    shifts = shift_findings(decoding, [*found, *gaps], verdict)
    notes, waited = judge_wait(decoding, any(shift.proven for shift in shifts))
    found += shifts + waited
    found += loss_findings(decoding, [*found, *gaps])
    if decoding.adapts and any(finding.rank == ABSORBED for finding in found):
        decoding.with_settings([FIXED])
    return found, notes


def _is_gap(fault: Fault, signals: Signals, recording: Recording) -> bool:
    """Channels without numbers count as flat, but where all are so, the gap's finding says it better."""
    sample = min((fault.first + 3) * signals.second, len(recording.samples) - 1)
    everywhere = fault.what == "flat" and len(fault.channels) == len(signals.names)
    return everywhere and bool(np.isnan(recording.samples[sample, recording.layout.of_kind("eeg")]).all())


def _notes(
    replayed: Replayed,
    signals: Signals,
    decoding: Decoding | None,
    findings: Sequence[Finding],
    verdict: Verdict,
) -> Iterator[str]:
    if replayed.model and replayed.model.external:
        yield skipped_checks(replayed.model)
    if replayed.model and replayed.recording and replayed.recording.seams:
        yield (
            "This run was joined from pieces that came already cut. After each seam the filters start afresh, and "
            "commands wait until nothing of the piece before is left. So they come later than they would live."
        )
    if signals.seconds is None:
        yield f"The signals were not checked, as that takes EEG at {LEAST_RATE_HZ:g} Hz or more."
    elif signals.seconds < 1.5 * OPENING_S:
        yield "The run is shorter than half a minute, so most checks had too little to go on."
    elif replayed.model and not decoding:
        yield "Drift was not measured: the decoder hardly ran, or its model has no training summary."
    if not decoding or any(finding.rank < SIDE_NOTE for finding in findings):
        return
    if not verdict.guard and (blocked := decoding.performance.result.blocked_share) > _OFTEN_BLOCKED:
        yield f"The guard blocked {blocked:.0%} of the time. Look for blinks and movement, or record rest anew."
    seen = decoding.live if verdict.failed else decoding.fixed
    if not decoding.model.external and (distance := seen.effect(*decoding.counted_s).distance) > 1:
        yield (
            f"The signals differ from calibration's, with a drift of {distance:.1f}. "
            "No class took over, so it is not known whether that mattered."
            if verdict.failed
            else "The signals differ from calibration's, as they do from day to day. No harm from that shows."
        )


def skipped_checks(model: Model) -> str:
    """For a model with a team's own decoder."""
    logged = (
        " So were the what-ifs that take a fault out of the samples, as the logged probabilities were used."
    )
    return (
        f"These checks need the features of sessionkit's own decoder, and were skipped for {model.name}: which "
        "bands and channels moved its output, the clouds of features, and the what-ifs of re-centring and of "
        "dropping a channel. Drift is measured on its probabilities."
    ) + logged * (not model.predict)


def _operator_notes(recording: Recording) -> Iterator[str]:
    """What the operator changed in the decoder, and wrote down. Of a threshold's steps, only the last."""
    deeds = {}
    for action in recording.actions:
        at = clock(action.sample / recording.rate)
        if action.name == "threshold":
            deeds[action.target] = f"set the threshold of {action.target} to {action.value:.2f} at {at}"
        elif action.name in _ADAPTATION_DEEDS:
            deeds[f"{action.name} {at}"] = f"{_ADAPTATION_DEEDS[action.name]} adaptation at {at}"
        elif action.name == "note":
            yield f"Note at {at}: {action.target}"
    if deeds:
        yield f"The operator {', '.join(deeds.values())}."
