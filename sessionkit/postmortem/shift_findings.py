"""A shift of the features, and lost separation, as findings. Change that does no harm is ordinary."""

from collections.abc import Sequence
from dataclasses import replace

from sessionkit.decoding.adaptation.drift import WINDOW_S, alarm_s
from sessionkit.decoding.model import Model
from sessionkit.postmortem.findings import (
    ABSORBED,
    CAUSE,
    LIKELY,
    POSSIBLE,
    SUSPECT,
    SYMPTOM,
    Finding,
    listed,
    when,
)
from sessionkit.postmortem.harm import Gain, Span
from sessionkit.postmortem.separation import Loss, evidence_of_loss, loss_by_cues, loss_by_spread
from sessionkit.postmortem.shifts import Effect, Shift, find_shift, trace_shift
from sessionkit.postmortem.trying import Decoding
from sessionkit.postmortem.verdict import CHANCE, GOOD, MUCH_BLOCKED, Verdict
from sessionkit.postmortem.what_ifs import RECENTRE
from sessionkit.times import clock

_NEARLY_ALL, _LEAST_HARM = 0.8, 0.05
_FOLLOWS_S = (-20.0, 45.0)
"""How long after a fault a symptom of it may seem to begin."""
_CLEAR_SCORE = 2.0
"""Where no alarm points to a shift, re-centring must win trials by this standard score to show one."""
_USE_RECENTRING = "This would have helped: record with --set recentre=true, or train the default pipeline."
_CALIBRATE = "To try: check the cap, record a calibration run, and train again."


def shift_findings(decoding: Decoding, causes: Sequence[Finding], verdict: Verdict) -> list[Finding]:
    """None, or the one shift that the `causes` do not explain."""
    duration_s = decoding.recording.length / decoding.recording.rate
    shift, external = _shift(decoding, causes, verdict, duration_s), decoding.model.external
    if shift is None or not (span := decoding.counted((shift.onset_s, shift.end_s))):
        return []
    if decoding.counted_s[0] and shift.end_s < min(decoding.counted_s[0] + WINDOW_S, duration_s):
        return []  # It belongs to the wait, which is judged apart.
    settled = decoding.counted(shift.settled) or span
    live, fixed = decoding.live.effect(*settled), decoding.fixed.effect(*settled)
    gain, who, remedy = _cure(decoding, span, settled, verdict.failed or live.biased)
    # Re-centring also mends what the faults did, and that part is theirs.
    theirs = sum(cause.harm or 0.0 for cause in causes if cause.proven)
    harm, lasted = gain.size - theirs if gain else None, span[1] > decoding.counted_s[1] - WINDOW_S
    if gain and gain.helps:
        if theirs and gain.size - theirs < _LEAST_HARM:
            return []
        rank = CAUSE
    elif (
        live.biased
        and (external or (lasted and live.shares[live.toward] > _NEARLY_ALL))
        and verdict.result != GOOD
    ):
        rank = SUSPECT
    elif fixed.biased and not live.biased and shift.onset_s > 0 and shift.end_s == duration_s:
        rank = SUSPECT if verdict.result == CHANCE and fixed.shares[fixed.toward] > _NEARLY_ALL else ABSORBED
    else:
        return []
    # A lasting fault moves the features as a matter of course, and blurs the onset of that.
    early = [
        cause
        for cause in causes
        if cause.onset_s < (shift.onset_s + shift.end_s) / 2 and cause.kind != "line-noise"
    ]
    lasting = rank != CAUSE and any(cause.end_s is None for cause in early)
    if lasting or any(
        _explains(cause, shift) for cause in causes if cause.rank < ABSORBED or rank == ABSORBED
    ):
        return []
    origin = None if external else trace_shift(decoding.fixed, shift, decoding.recording, decoding.unadapted)
    end_s, toward = shift.end_s if shift.end_s < duration_s else None, (live if live.biased else fixed).toward
    direction = f"toward {toward}" if live.biased or fixed.biased else "away from calibration"
    moved = f"decoder's probabilities moved {direction}."
    if origin:
        where = f"at {listed(origin.channels)}" if origin.channels else "all over the head"
        moved = f"features moved {direction}, mostly {origin.band_hz[0]:g}–{origin.band_hz[1]:g} Hz {where}."
    headline, evidence = f"{when(shift.onset_s, end_s)}, the {moved}", []
    if rank == ABSORBED:
        evidence = [absorbed_words(decoding, settled, verdict), _timing(shift, decoding, warned=False)]
        remedy = "There is nothing to change for that."
    else:
        if live.biased:
            whole = decoding.live.effect(shift.onset_s, shift.end_s)
            headline = f"{when(shift.onset_s, end_s)}, {_led(whole, toward)}."
            evidence.append(f"The {moved}")
        elif decoding.adapts:
            evidence.append(f"In spite of re-centring, {_led(live, toward)}.")
        if gain:
            was = replace(gain.before, effect=replace(gain.before.effect, toward=toward, biased=live.biased))
            evidence.append(replace(gain, before=was).words(who))
        evidence += [_timing(shift, decoding, warned=True), _still_apart(decoding, shift)]
        remedy = remedy if rank == CAUSE else _CALIBRATE
    said = " ".join(filter(None, map(str.strip, evidence)))
    sure = LIKELY if live.biased or fixed.biased else POSSIBLE
    return [
        Finding(
            "shift",
            shift.onset_s,
            headline,
            said,
            remedy,
            rank,
            origin.channels if origin else (),
            toward,
            end_s,
            sure,
            harm=harm,
            proven=rank == CAUSE,
        )
    ]


def _cure(decoding: Decoding, span: Span, settled: Span, troubled: bool) -> tuple[Gain | None, str, str]:
    """What the obvious remedy would have gained, its name, and how to apply it."""
    if decoding.could_recentre:
        return decoding.gain(decoding.with_settings([RECENTRE]), span), "Re-centring", _USE_RECENTRING
    if not (troubled and decoding.adapts):
        return None, "", ""
    at_s = max(span[0], min(settled[0], span[0] + WINDOW_S))
    restarted = decoding.restarted(at_s)
    remedy = "This would have helped: press r on the console, so that the decoder adapts quickly."
    return decoding.gain(restarted, span), f"Restarting adaptation at {clock(at_s)}", remedy


def _shift(
    decoding: Decoding, causes: Sequence[Finding], verdict: Verdict, duration_s: float
) -> Shift | None:
    least_s = alarm_s(decoding.model)
    shift = find_shift(decoding.fixed, least_s, duration_s) or find_shift(decoding.live, least_s, duration_s)
    if shift or not decoding.could_recentre or not verdict.failed or any(cause.proven for cause in causes):
        return shift
    gain = decoding.gain(decoding.with_settings([RECENTRE]), decoding.counted_s)
    return Shift(0.0, 0.0, duration_s) if gain.wins_trials(_CLEAR_SCORE) else None


def _explains(cause: Finding, shift: Shift) -> bool:
    stayed = cause.end_s is None or cause.end_s > shift.end_s - 2 * _FOLLOWS_S[1]
    return stayed and _FOLLOWS_S[0] - shift.ramp_s <= shift.onset_s - cause.onset_s <= _FOLLOWS_S[1]


def loss_findings(decoding: Decoding, causes: Sequence[Finding]) -> list[Finding]:
    if len(decoding.cued.labels):
        loss = loss_by_cues(decoding.cued, decoding.model, [cause.onset_s for cause in causes])
    else:
        loss = None if causes else loss_by_spread(decoding.live)
    # A broken signal spoils the classes as a matter of course.
    if loss is None or any(c.kind in ("gain", "bad-channel") and c.rank != ABSORBED for c in causes):
        return []
    return [_loss_finding(loss, decoding.model)]


def _led(effect: Effect, name: str) -> str:
    return f"{name} led {effect.shares[name]:.0%} of decisions ({effect.usual_words[name]})"


def harm_words(effect: Effect) -> str:
    parts = [f"Meanwhile, {_led(effect, effect.toward)}."] * effect.biased
    return " ".join(
        parts + [f"The guard blocked {effect.blocked:.0%} of that time."] * (effect.blocked > MUCH_BLOCKED)
    )


def absorbed_words(decoding: Decoding, span: Span, verdict: Verdict) -> str:
    live, fixed = decoding.live.effect(*span), decoding.fixed.effect(*span)
    if verdict.failed or live.biased:
        return "No what-if shows harm from it."
    if not (decoding.adapts and fixed.biased):
        return "The decoder absorbed it, and no class took over."
    return (
        f"The decoder absorbed it: {_led(live, fixed.toward)}, and would have led "
        f"{fixed.shares[fixed.toward]:.0%} without re-centring."
    )


def _timing(shift: Shift, decoding: Decoding, warned: bool) -> str:
    text = ""
    if shift.ramp_s:
        full = decoding.live.effect(*shift.settled)
        reached = f", when {full.toward} led {full.shares[full.toward]:.0%}" if full.biased else ""
        text = f" The shift built up until about {clock(shift.onset_s + shift.ramp_s)}{reached}."
    alarms_s, start_s = decoding.live.seconds.times_s[decoding.live.alarms], decoding.counted_s[0]
    alarms_s = alarms_s[alarms_s >= shift.onset_s] + 1
    if warned and len(alarms_s) and alarms_s[0] < start_s:
        early_s = start_s - alarms_s[0]
        text += f" The drift measure warned at {clock(alarms_s[0])}, {early_s:.0f} s before the race began."
    return text


def _still_apart(decoding: Decoding, shift: Shift) -> str:
    right, trials = decoding.cued.right(*shift.settled)
    if evidence_of_loss(right, trials, decoding.model) > -2:
        return ""
    return f" The classes still lay apart: without the common offset, {right} of {trials} trials were right."


def _loss_finding(loss: Loss, model: Model) -> Finding:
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
        "To try: ask the pilot about tiredness and the way of doing the tasks; take a break, then calibrate again.",
        SYMPTOM,
        sure=LIKELY if loss.trials else POSSIBLE,
    )
