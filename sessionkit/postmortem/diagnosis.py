"""The post-mortem of one run: what shifted, when, and what would have helped. It needs only the one file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sessionkit.decoding.model import InitialState, Model
from sessionkit.entries import Marker
from sessionkit.postmortem.explaining import Decoding, fault_finding, loss_finding, shift_finding
from sessionkit.postmortem.faults import LEAST_RATE_HZ, OPENING_S, Fault, find_faults
from sessionkit.postmortem.findings import (
    ABSORBED,
    Finding,
    gap_finding,
    heart_finding,
    spoiled_finding,
    training_finding,
)
from sessionkit.postmortem.heart.rate import heart_rate
from sessionkit.postmortem.separation import CuedScores, loss_by_cues, loss_by_spread
from sessionkit.postmortem.shifts import DriftSeries, Shift, find_shift, trace_shift
from sessionkit.postmortem.what_ifs import FIXED, Performance, performance_of, what_if
from sessionkit.protocols.paradigm import ParadigmTable, Timeline
from sessionkit.recording import Recording
from sessionkit.running.replaying import Replayed, ReplayResult
from sessionkit.spectra import power_of, second_spectra
from sessionkit.times import clock
from sessionkit.training.baseline import STORED_BASELINE, Baseline
from sessionkit.training.summary import without_recentring

_SHIFT_S, _ABSORBED_SHIFT_S = 25.0, 45.0
_FOLLOWS_S = (-20.0, 45.0)
"""How long after a fault a symptom of it may seem to begin."""
_ADAPTATION_DEEDS = {"freeze": "froze", "unfreeze": "unfroze", "reset": "reset"}
_MUCH_BLOCKED = 0.3
_SPECTRAL_KINDS = ("shift", "gain", "bad-channel", "line-noise", "lost-separation")


@dataclass(frozen=True, eq=False)
class Signals:
    """What the samples show by themselves. The what-ifs of one run and one model can share it."""

    names: tuple[str, ...]
    """The channels that were checked: the model's, or else all of the EEG."""
    spectra: np.ndarray
    trained: Baseline | None
    faults: Sequence[Fault]
    heart_rate: list[tuple[float, float]] | None


@dataclass(frozen=True, eq=False)
class SpectralChange:
    """Median spectra, as frequencies (0, 1, 2, … Hz) × channels in µV² per hertz."""

    names: tuple[str, ...]
    before: np.ndarray
    after: np.ndarray
    onset_s: float
    """0 where `before` is the calibration's."""


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Small, as it holds no samples."""

    replay: ReplayResult
    findings: Sequence[Finding]
    """The gravest first."""
    heart_rate: list[tuple[float, float]] | None
    notes: Sequence[str]
    """What could not be checked, and what is worth a word without being a finding."""
    timeline: Timeline
    markers: Sequence[Marker]
    gaps_s: Sequence[float]
    change: SpectralChange | None
    model: Model | None = None
    decisions: np.ndarray | None = None
    performance: Performance | None = None
    what_ifs: Sequence[Performance] = field(default_factory=tuple)
    fixed: DriftSeries | None = None
    """The run as the decoder would have seen it without re-centring."""


def examine(recording: Recording, model: Model | None, heart: bool = True) -> Signals:
    columns = (
        model.preprocessing.columns_in(recording.layout)
        if model
        else np.array(recording.layout.of_kind("eeg"))
    )
    trained = None
    if model and set(STORED_BASELINE) <= set(model.summary):
        trained = Baseline(*(model.summary[key] for key in STORED_BASELINE))
    spectra, faults = np.empty((0, 0, 0)), []
    if recording.rate >= LEAST_RATE_HZ and len(columns):
        spectra = second_spectra(recording.samples, model.rate if model else recording.rate, columns)
        faults = find_faults(spectra, trained)
    names = tuple(recording.channels[column] for column in columns)
    return Signals(names, spectra, trained, faults, heart_rate(recording) if heart else None)


def diagnose(paradigms: ParadigmTable, replayed: Replayed, signals: Signals | None = None) -> Diagnosis:
    """`replayed` must come from `replay_file(..., keep=True)`."""
    recording, model, decoded = replayed.recording, replayed.model, replayed.decoded
    assert recording is not None
    signals = signals or examine(recording, model)
    performance = performance_of(paradigms, (), recording, model, decoded) if model and decoded else None
    what_ifs: dict[tuple[str, ...], Performance] = {}
    decoding = (
        _decoding(paradigms, replayed, performance.drift, what_ifs)
        if performance and performance.drift
        else None
    )
    rate_hz = model.rate if model else recording.rate
    found = [fault_finding(f, signals.names, round(rate_hz) / rate_hz, decoding) for f in signals.faults]
    if decoding:
        found += _shifts(decoding, replayed, found)
        found += _losses(decoding, found)
        if decoding.adapts and any(finding.rank == ABSORBED for finding in found):
            decoding.rerun([FIXED])
    others = (
        gap_finding(recording),
        spoiled_finding(recording),
        heart_finding(signals.heart_rate),
        training_finding(recording, model) if model else None,
    )
    found = [finding for finding in found if not _is_gap(finding, signals, recording)]
    findings = sorted([*found, *filter(None, others)], key=lambda finding: finding.rank)
    return Diagnosis(
        replayed.result,
        findings,
        signals.heart_rate,
        _notes(replayed, signals, decoding, findings),
        paradigms.timeline(recording),
        recording.markers,
        [gap.sample / recording.rate for gap in recording.gaps],
        _change(signals, findings),
        model,
        decoded.decisions if decoded else None,
        performance,
        tuple(what_ifs.values()),
        decoding.fixed if decoding else None,
    )


def _decoding(
    paradigms: ParadigmTable,
    replayed: Replayed,
    live: DriftSeries,
    what_ifs: dict[tuple[str, ...], Performance],
) -> Decoding:
    """Its what-ifs run when first asked for, and gather in `what_ifs`."""
    recording, model, fixed = replayed.recording, live.model, None
    assert recording is not None and replayed.decoded is not None

    def rerun(settings: Sequence[str]) -> DriftSeries | None:
        if tuple(settings) not in what_ifs:
            what_ifs[tuple(settings)] = what_if(paradigms, settings, recording, model, replayed.start)
        return what_ifs[tuple(settings)].drift

    if model.pipeline.adaptation.recentre:
        fixed = what_if(paradigms, (), recording, without_recentring(model), _unadapted(replayed)).drift
    start_s = next(iter(paradigms.timeline(recording).bounds_s), None)
    cued = CuedScores.of(recording, model, replayed.decoded)
    return Decoding(model, live, fixed or live, cued, rerun, start_s)


def _unadapted(replayed: Replayed) -> InitialState:
    """Earlier runs may have adapted to a shift already, which the model's own state has not."""
    assert replayed.model is not None
    return replace(replayed.start or replayed.model.start, adaptation=replayed.model.start.adaptation)


def _is_gap(finding: Finding, signals: Signals, recording: Recording) -> bool:
    """Channels without numbers count as flat, but where all are so, the gap's finding says it better."""
    sample = min(round((finding.onset_s + 3) * recording.rate), len(recording.samples) - 1)
    everywhere = finding.kind == "bad-channel" and finding.channels == signals.names
    return everywhere and bool(np.isnan(recording.samples[sample, recording.layout.of_kind("eeg")]).all())


def _explains(cause: Finding, onset_s: float, ramp_s: float = 0.0) -> bool:
    # Hum lies outside the decoder's bands, so only a common onset speaks for it.
    possible = cause.onset_s > 0 or cause.kind != "line-noise"
    return possible and _FOLLOWS_S[0] - ramp_s <= onset_s - cause.onset_s <= _FOLLOWS_S[1]


def _shifts(decoding: Decoding, replayed: Replayed, causes: Sequence[Finding]) -> list[Finding]:
    recording = replayed.recording
    assert recording is not None
    duration_s = len(recording.samples) / recording.rate
    shift: Shift | None = (
        find_shift(decoding.fixed, _ABSORBED_SHIFT_S, duration_s) if decoding.adapts else None
    )
    shift = shift or find_shift(decoding.live, _ABSORBED_SHIFT_S if decoding.adapts else _SHIFT_S, duration_s)
    if shift is None or any(_explains(cause, shift.onset_s, shift.ramp_s) for cause in causes):
        return []
    if not any(drift.effect(*shift.settled).alarming for drift in (decoding.live, decoding.fixed)):
        return []
    if shift.end_s < duration_s and not decoding.live.effect(*shift.settled).alarming:
        return []  # it passed by itself, and did no harm
    origin = trace_shift(decoding.fixed, shift, recording, _unadapted(replayed))
    return [shift_finding(shift, origin, decoding, duration_s)]


def _losses(decoding: Decoding, causes: Sequence[Finding]) -> list[Finding]:
    if len(decoding.cued.labels):
        loss = loss_by_cues(decoding.cued, decoding.model, [cause.onset_s for cause in causes])
    else:
        loss = None if causes else loss_by_spread(decoding.live)
    # A broken signal spoils the classes as a matter of course.
    if loss is None or any(c.kind in ("gain", "bad-channel") and c.rank != ABSORBED for c in causes):
        return []
    return [loss_finding(loss, decoding.model)]


def _notes(
    replayed: Replayed, signals: Signals, decoding: Decoding | None, findings: Sequence[Finding]
) -> list[str]:
    notes = []
    if not signals.spectra.shape[1]:
        notes.append(f"The signals were not checked, as that takes EEG at {LEAST_RATE_HZ:g} Hz or more.")
    elif len(signals.spectra) < 1.5 * OPENING_S:
        notes.append("The run is shorter than half a minute, so most checks had too little to go on.")
    elif replayed.model and not decoding:
        notes.append("Drift was not measured: the decoder hardly ran, or its model has no training summary.")
    blocked = replayed.result.figures.blocked_share
    if blocked > _MUCH_BLOCKED and not any("guard blocked" in finding.evidence for finding in findings):
        notes.append(
            f"The guard blocked {blocked:.0%} of the time. Look for blinks and movement, or record rest anew."
        )
    return [*notes, *_operator_notes(replayed.recording)] if replayed.recording else notes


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


def _change(signals: Signals, findings: Sequence[Finding]) -> SpectralChange | None:
    """Across the gravest finding's onset; or else the run against calibration, or against its opening."""
    spectra = signals.spectra
    finding = next((each for each in findings if each.kind in _SPECTRAL_KINDS), None)
    first = round(finding.onset_s) if finding else 0
    end = round(finding.end_s) if finding and finding.end_s else len(spectra)
    if first < OPENING_S and signals.trained is None:
        first = first or OPENING_S
    if min(end, len(spectra)) <= first:
        return None
    after = np.median(power_of(spectra[first:end]), axis=0)
    if first < OPENING_S and signals.trained:
        return SpectralChange(signals.names, signals.trained.power, after, 0.0)
    return SpectralChange(signals.names, np.median(power_of(spectra[:first]), axis=0), after, float(first))
