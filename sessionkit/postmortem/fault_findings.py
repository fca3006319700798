"""Faults of the signals as findings, each weighed by the what-if that removes it."""

import shlex
from collections.abc import Sequence
from dataclasses import replace

from sessionkit.postmortem.faults import Fault
from sessionkit.postmortem.findings import (
    ABSORBED,
    CALIBRATION,
    CAUSE,
    CERTAIN,
    LIKELY,
    SUSPECT,
    Finding,
    listed,
    when,
)
from sessionkit.postmortem.harm import Gain, Span, fall_words
from sessionkit.postmortem.mending import MENDS
from sessionkit.postmortem.shift_findings import absorbed_words, harm_words
from sessionkit.postmortem.trying import Decoding
from sessionkit.postmortem.verdict import GOOD, MUCH_BLOCKED, Verdict
from sessionkit.postmortem.what_ifs import RECENTRE

_KINDS = {"gain": "gain", "hum": "line-noise", "rhythm": "shift", "alpha": "shift"}
_REMEDIES = {
    "gain": "Check the amplifier's range and unit, and the reference electrode.",
    "flat": "Check the plug, the cable and the contact.",
    "weak": "Check the contact, and look for a bridge of gel to the reference.",
    "noisy": "Add gel, and fix the cable so that it cannot pull.",
    "swapped": "Check the two plugs against the cap.",
    "hum": "Check the ground and the contacts, and move chargers and power cables away.",
    "alpha": "Ask whether the pilot was drowsy, or had the eyes closed.",
    "rhythm": "Look for an impedance check left on, a new device near the pilot, or tensed muscles.",
}
_EVERY_CHANNEL = "Check the reference, the ground, the amplifier and the unit."
_RETRAIN = "Record a calibration run with that electrode sound, and train again."
_GRAVEST_FIRST = ("flat", "noisy", "swapped", "weak", "gain", "rhythm", "hum", "alpha")
_MOST_WEIGHED = 6
_PLAIN_NOISE = 3.0


def fault_findings(
    faults: Sequence[Fault],
    names: Sequence[str],
    second_s: float,
    decoding: Decoding | None,
    verdict: Verdict,
) -> list[Finding]:
    """`second_s` is the true length of the seconds that the faults count in. Alpha is named only if it did harm."""
    faults = sorted(faults, key=lambda fault: _GRAVEST_FIRST.index(fault.what))
    found = {fault: _described(fault, names, second_s) for fault in faults}
    if decoding:
        spans = {f: decoding.counted((found[f].onset_s, f.end * second_s)) for f in faults}
        counting = {fault: span for fault, span in spans.items() if span}
        removals = _removals(dict(list(counting.items())[:_MOST_WEIGHED]), decoding)
        explained = any(gain.helps for gain, _ in removals.values())
        for fault, span in spans.items():
            if span is None:
                found[fault] = replace(
                    found[fault], evidence="It lay outside the race.", remedy="", rank=ABSORBED
                )
            else:
                found[fault] = _weighed(
                    found[fault], fault, span, removals.get(fault), explained, decoding, verdict
                )
    return [finding for fault, finding in found.items() if fault.what != "alpha" or finding.proven]


def _described(fault: Fault, names: Sequence[str], second_s: float) -> Finding:
    onset_s = float(round(fault.first * second_s)) if fault.first > 2 else 0.0
    end_s = fault.end * second_s if fault.end < len(fault.seconds) - 5 else None
    channels = tuple(names[index] for index in fault.channels)
    everywhere = len(channels) > 3 and len(channels) > len(names) / 2
    now_and_then = ", on and off" if fault.seconds[fault.first : fault.end].mean() < 0.75 else ""
    headline = f"{when(onset_s, end_s)}{now_and_then}, {_symptom(fault, channels, everywhere)}."
    remedy = _EVERY_CHANNEL if everywhere else _REMEDIES[fault.what]
    if fault.side == CALIBRATION:
        headline, remedy = (
            f"In calibration, {_symptom(fault, channels, everywhere)}, but not in this run.",
            _RETRAIN,
        )
    # Against another day's calibration, much may differ that is no fault.
    measured = fault.what in ("flat", "hum") or (
        onset_s > 0
        and (fault.what in ("gain", "weak") or (fault.what == "noisy" and fault.size >= _PLAIN_NOISE))
    )
    kind = _KINDS.get(fault.what, "bad-channel")
    return Finding(
        kind,
        onset_s,
        headline,
        "",
        remedy,
        CAUSE,
        channels,
        None,
        end_s,
        CERTAIN if measured else LIKELY,
        fault.side,
    )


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
        "alpha": f"the alpha rhythm of {band} was stronger, mostly at {where}",
        "rhythm": f"there was a new rhythm of {band}, mostly at {where}",
    }[fault.what]


def _times(factor: float) -> str:
    return f"{factor:,.0f}" if factor >= 10 else f"{factor:.2g}"


def _removals(spans: dict[Fault, Span], decoding: Decoding) -> dict[Fault, tuple[Gain, bool]]:
    """What the run gains without each, and whether that shows only once the others are gone too."""
    gains = {
        fault: (decoding.gain(after, span), False)
        for fault, span in spans.items()
        if (after := decoding.without([fault]))
    }
    hidden = [fault for fault, (gain, _) in gains.items() if not gain.helps]
    if len(gains) > 1 and hidden and (clean := decoding.without(list(gains))):
        for fault in (fault for fault in hidden if decoding.gain(clean, spans[fault]).helps):
            before = decoding.without([other for other in gains if other is not fault])
            if (gain := decoding.gain(clean, spans[fault], before)).helps:
                gains[fault] = gain, True
    return gains


def _weighed(
    finding: Finding,
    fault: Fault,
    span: Span,
    removal: tuple[Gain, bool] | None,
    explained: bool,
    decoding: Decoding,
    verdict: Verdict,
) -> Finding:
    """`explained` says whether the removal of any fault helps."""
    effect, (gain, jointly) = decoding.live.effect(*span), removal or (None, False)
    exact, own = fault.what in MENDS, bool(gain and gain.helps)
    finding = replace(finding, toward=decoding.fixed.effect(*span).toward, harm=gain.size if gain else None)
    sentences = [harm_words(effect)]
    settings = [] if exact or jointly or not own else list(getattr(decoding.without([fault]), "settings", ()))
    if gain:
        who = (
            f"The run {MENDS[fault.what]}"
            if exact
            else f"Doing without {'those channels' if len(fault.channels) > 1 else 'that channel'}"
        )
        sentences.append(gain.words(f"With the other faults gone, {_continued(who)}" if jointly else who))
    # Re-centring mends many things at once, so it speaks for a fault only where nothing else does.
    cleared = exact and bool(gain) and not (effect.biased and finding.onset_s > 0 and fault.what != "hum")
    if decoding.could_recentre and (own or not (cleared or explained)):
        recentred = decoding.gain(decoding.with_settings([RECENTRE]), span)
        if recentred.helps:
            settings.append(RECENTRE)
            sentences.append(recentred.words("Re-centring"))
            finding = finding if own else replace(finding, harm=recentred.size)
    if own or settings:
        flags = " or ".join(f"--set {shlex.quote(setting)}" for setting in settings)
        remedy = finding.remedy + f" Until then, this would have helped: record with {flags}." * bool(
            settings
        )
        return replace(finding, evidence=" ".join(filter(None, sentences)), remedy=remedy, proven=True)
    disturbed = verdict.result != GOOD and (
        effect.biased or (effect.blocked > MUCH_BLOCKED and finding.onset_s > 0)
    )
    lost = finding.kind == "bad-channel" or finding.onset_s > 0
    fall = fall_words(decoding.performance, span)
    unjudged = (
        finding.kind == "bad-channel" and not gain and (verdict.result != GOOD or len(fault.channels) > 3)
    )
    if not cleared and (disturbed or fall or unjudged or (verdict.failed and lost)):
        sentences.insert(0, fall)
        sentences.append("No replay brings back what it may have cost, so its harm is not proven.")
        return replace(
            finding,
            evidence=" ".join(filter(None, sentences)),
            remedy=f"To try: {_continued(finding.remedy)}",
            rank=SUSPECT,
        )
    harmless = [
        absorbed_words(decoding, span, verdict),
        *sentences[1:],
    ]
    remedy = (
        f"{'For a better model' if fault.side == CALIBRATION else 'Before it gets worse'}: {_continued(finding.remedy)}"
        if finding.kind == "bad-channel"
        else "There is nothing to change for the decoder's sake."
    )
    return replace(finding, evidence=" ".join(harmless), remedy=remedy, rank=ABSORBED)


def _continued(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]
