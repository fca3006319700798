"""Faults, shifts and lost separation in plain sentences, each with its evidence and a remedy."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from sessionkit.decoding.model import Model
from sessionkit.postmortem.faults import Fault
from sessionkit.postmortem.findings import ABSORBED, CAUSE, SHIFT, SYMPTOM, Finding, listed, when
from sessionkit.postmortem.separation import CuedScores, Loss, evidence_of_loss
from sessionkit.postmortem.shifts import DriftSeries, Effect, Origin, Shift
from sessionkit.postmortem.what_ifs import RECENTRE, drop_setting
from sessionkit.times import clock

_MUCH_BLOCKED = 0.4
_HELPS = 0.1
_KINDS = {"gain": "gain", "hum": "line-noise", "rhythm": "shift"}
_REMEDIES = {
    "gain": "Check the amplifier's range and unit, and the reference electrode.",
    "flat": "Check the plug, the cable and the contact.",
    "weak": "Check the contact, and look for a bridge of gel to the reference.",
    "noisy": "Add gel, and fix the cable so that it cannot pull.",
    "swapped": "Check the two plugs against the cap.",
    "hum": "Check the ground and the contacts, and move chargers and power cables away.",
    "rhythm": "Look for an impedance check left on, a new device near the pilot, or tensed muscles.",
}
_EVERY_CHANNEL = "Check the reference, the ground and the amplifier."
_USE_RECENTRING = "Record with --set recentre=true, or train the default pipeline."


@dataclass(frozen=True, eq=False)
class Decoding:
    """What is known of how the decoder fared."""

    model: Model
    live: DriftSeries
    fixed: DriftSeries
    """As it would have fared without re-centring: `live` itself, unless it re-centres."""
    cued: CuedScores
    rerun: Callable[[Sequence[str]], DriftSeries | None]
    """A what-if, by its settings."""
    race_start_s: float | None
    """When the part of the run that counts began, if its paradigm says."""

    @property
    def adapts(self) -> bool:
        return self.model.pipeline.adaptation.recentre


def fault_finding(fault: Fault, names: Sequence[str], second_s: float, decoding: Decoding | None) -> Finding:
    """`second_s` is the true length of the seconds that the fault counts in."""
    onset_s = float(round(fault.first * second_s)) if fault.first > 2 else 0.0
    end_s = fault.end * second_s if fault.end < len(fault.seconds) - 5 else None
    channels = tuple(names[index] for index in fault.channels)
    everywhere = len(channels) > 3 and len(channels) > len(names) / 2
    now_and_then = ", on and off" if fault.seconds[fault.first : fault.end].mean() < 0.75 else ""
    headline = f"{when(onset_s, end_s)}{now_and_then}, {_symptom(fault, channels, everywhere)}."
    remedy, rank = _EVERY_CHANNEL if everywhere else _REMEDIES[fault.what], CAUSE
    kind, evidence, toward = _KINDS.get(fault.what, "bad-channel"), "", None
    if decoding:
        span = (onset_s, fault.end * second_s)
        effect, toward = decoding.live.effect(*span), decoding.fixed.effect(*span).toward
        if effect.alarming or effect.blocked > _MUCH_BLOCKED:
            local = kind == "bad-channel" or len(channels) == 1
            drop = drop_setting(decoding.model, channels) if local else ""
            cures, helpful = _cures(decoding, effect, span, [drop] if drop else [])
            evidence = " ".join(filter(None, (_harm(effect), cures)))
            remedy += f" Until then, record with {_flags(helpful)}." if helpful else ""
        else:
            evidence, rank = _absorbed(decoding, span), ABSORBED
    return Finding(kind, onset_s, headline, evidence, remedy, rank, channels, toward, end_s)


def _symptom(fault: Fault, channels: Sequence[str], everywhere: bool) -> str:
    where = f"{len(channels)} channels" if everywhere else listed(channels)
    were, (low, high) = "was" if len(channels) == 1 else "were", fault.band_hz
    band = f"{(low + high) / 2:.0f} Hz" if high - low <= 2 else f"{low}–{high} Hz"
    return {
        "gain": f"every channel was {_times(fault.size)} times as large as usual, in all bands alike",
        "flat": f"{where} {were} flat",
        "weak": f"{where} {were} nearly flat, at {fault.size:.0%} of the usual size",
        "noisy": f"{where} {were} noisy, at {_times(fault.size)} times the usual size",
        "swapped": f"{where} were swapped: each looked as the other should",
        "hum": f"there was mains hum of {fault.size:.0f} µV at {band}{f' on {where}' if channels else ''}",
        "rhythm": f"there was a new rhythm of {band}, mostly at {where}",
    }[fault.what]


def _times(factor: float) -> str:
    return f"{factor:,.0f}" if factor >= 10 else f"{factor:.2g}"


def _led(effect: Effect, name: str) -> str:
    return f"{name} led {effect.shares[name]:.0%} of decisions ({effect.usual[name]:.0%} in calibration)"


def _harm(effect: Effect) -> str:
    parts = []
    if effect.biased:
        parts.append(f"In that time, {_led(effect, effect.toward)}.")
    elif effect.alarming:
        parts.append(f"The features moved to a drift of {effect.distance:.1f}, where up to 1 is usual.")
    if effect.blocked > _MUCH_BLOCKED:
        parts.append(f"The guard blocked {effect.blocked:.0%} of that time.")
    return " ".join(parts)


def _absorbed(decoding: Decoding, span: tuple[float, float]) -> str:
    live, fixed = decoding.live.effect(*span), decoding.fixed.effect(*span)
    if not (decoding.adapts and fixed.biased):
        return f"The decoder absorbed it: its drift was {live.distance:.1f}, and no class took over."
    return (
        f"The decoder absorbed it: {_led(live, fixed.toward)}, and would have led "
        f"{fixed.shares[fixed.toward]:.0%} without re-centring."
    )


def _cures(
    decoding: Decoding, effect: Effect, span: tuple[float, float], others: Sequence[str]
) -> tuple[str, list[str]]:
    """What the remedies would have done, and those of them that help."""
    sentences, helpful = [], []
    for setting in [*others, *([] if decoding.adapts else [RECENTRE])]:
        if (drift := decoding.rerun([setting])) is None:
            continue
        then, who = drift.effect(*span), "Re-centring" if setting == RECENTRE else _without(setting)
        if effect.biased:
            share = then.shares[effect.toward]
            sentences.append(f"{who} would have brought {effect.toward} to {share:.0%}.")
            helps = share < effect.shares[effect.toward] - _HELPS and not then.biased
        elif effect.alarming:
            sentences.append(f"{who} would have brought the drift to {then.distance:.1f}.")
            helps = not then.alarming
        else:
            helps = then.blocked < effect.blocked - _HELPS
            sentences += [f"{who} would have brought that to {then.blocked:.0%}."] * helps
        helpful += [setting] * helps
    return " ".join(sentences), helpful


def _without(drop: str) -> str:
    return "Doing without those channels" if "," in drop else "Doing without that channel"


def _flags(settings: Sequence[str]) -> str:
    return " or ".join(f"--set {shlex.quote(setting)}" for setting in settings)


def shift_finding(shift: Shift, origin: Origin, decoding: Decoding, duration_s: float) -> Finding:
    span, end_s = (shift.onset_s, shift.end_s), shift.end_s if shift.end_s < duration_s else None
    live, fixed = decoding.live.effect(*shift.settled), decoding.fixed.effect(*shift.settled)
    toward, opening = (live if live.biased else fixed).toward, when(shift.onset_s, end_s)
    low, high = origin.band_hz
    where = f"at {listed(origin.channels)}" if origin.channels else "all over the head"
    direction = f"toward {toward}" if live.biased or fixed.biased else "away from calibration"
    moved = f"features moved {direction}, mostly {low:g}–{high:g} Hz {where}."
    if decoding.adapts and not live.alarming and fixed.alarming:
        evidence = f"{_absorbed(decoding, shift.settled)}{_timing(shift, decoding, warned=False)}"
        headline, remedy, rank = f"{opening}, the {moved}", "There is nothing to change.", ABSORBED
    else:
        whole = replace(decoding.live.effect(*span), toward=toward, biased=live.biased, alarming=True)
        cures, helpful = _cures(decoding, whole, span, [])
        if live.biased:
            headline = f"{opening}, {_led(whole, toward)}."
            evidence = f"The {moved} {cures}"
        else:
            headline = f"{opening}, the {moved}"
            evidence = f"Their drift was {whole.distance:.1f}, where up to 1 is usual. {cures}"
        evidence = evidence.strip() + _timing(shift, decoding, warned=True) + _still_apart(decoding, shift)
        remedy = _USE_RECENTRING if helpful else "Check the cap, record a calibration run, and train again."
        rank = SHIFT
    return Finding("shift", shift.onset_s, headline, evidence, remedy, rank, origin.channels, toward, end_s)


def _timing(shift: Shift, decoding: Decoding, warned: bool) -> str:
    text = ""
    if shift.ramp_s:
        full = decoding.live.effect(*shift.settled)
        reached = f", when {full.toward} led {full.shares[full.toward]:.0%}" if full.biased else ""
        text = f" The shift built up until about {clock(shift.onset_s + shift.ramp_s)}{reached}."
    alarms_s, start_s = decoding.live.seconds.times_s[decoding.live.alarms], decoding.race_start_s
    alarms_s = alarms_s[alarms_s >= shift.onset_s] + 1
    if warned and start_s is not None and len(alarms_s) and alarms_s[0] < start_s:
        early_s = start_s - alarms_s[0]
        text += f" The drift measure warned at {clock(alarms_s[0])}, {early_s:.0f} s before the race began."
    return text


def _still_apart(decoding: Decoding, shift: Shift) -> str:
    right, trials = decoding.cued.right(*shift.settled)
    if evidence_of_loss(right, trials, decoding.model) > -2:
        return ""
    return f" The classes still lay apart: without the common offset, {right} of {trials} trials were right."


def loss_finding(loss: Loss, model: Model) -> Finding:
    if loss.trials:
        evidence = (
            f"Even with any common offset taken away, only {loss.right} of {loss.trials} trials were right "
            f"({model.provenance['cv_accuracy']:.0%} in calibration), so re-centring alone would not mend it."
        )
    else:
        evidence = (
            f"The classifier's output varied {loss.spread:.0%} as much as before. The run has no cues, so "
            "the pilot may simply have stopped."
        )
    return Finding(
        "lost-separation",
        loss.onset_s,
        f"{when(loss.onset_s)}, the classes no longer lay apart.",
        evidence,
        "Ask the pilot about tiredness and the way of doing the tasks; take a break, then calibrate again.",
        SYMPTOM,
    )
