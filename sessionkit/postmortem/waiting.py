"""What a long wait before a race did to a decoder that re-centres."""

from sessionkit.decoding.adaptation.drift import LEAST_S
from sessionkit.postmortem.findings import CAUSE, LIKELY, Finding
from sessionkit.postmortem.trying import Decoding
from sessionkit.times import clock, counted

_LONG_WAIT_S = 60.0


def judge_wait(decoding: Decoding, shifted: bool) -> tuple[list[str], list[Finding]]:
    """Notes on the wait, and a finding if it did harm. Where a shift is known, both ways help for that reason."""
    span, performance = decoding.counted_s, decoding.performance
    if span[0] < _LONG_WAIT_S:
        return [], []
    early = sum(sample < span[0] * decoding.recording.rate for sample, _ in performance.figures.commands)
    notes = [
        f"The race began after a wait of {clock(span[0])}. The figures leave out the wait, "
        f"and its {counted(early, 'command')}."
    ]
    if not decoding.adapts or span[1] - span[0] < LEAST_S:
        return notes, []
    ways = {
        "Freezing adaptation for the wait": (
            decoding.with_actions("frozen for the wait", [(0.0, "freeze"), (span[0], "unfreeze")]),
            "press f on the console as the wait begins, and again at the start.",
        ),
        "Restarting it at the start": (
            decoding.restarted(span[0]),
            "press r on the console at the start.",
        ),
    }
    gains = {who: decoding.gain(performance, span) for who, (performance, _) in ways.items()}
    evidence, best = (
        " ".join(gain.words(who) for who, gain in gains.items()),
        max(gains, key=lambda who: (gains[who].helps, gains[who].size)),
    )
    if shifted:
        return [*notes, evidence], []
    if not gains[best].helps:
        return [*notes, f"The decoder adapted to the wait, and that did no harm that shows. {evidence}"], []
    headline = f"The decoder adapted to the wait of {clock(span[0])}, and that cost it in the race."
    remedy = f"This would have helped: {ways[best][1]}"
    return notes, [
        Finding(
            "wait",
            0.0,
            headline,
            evidence,
            remedy,
            CAUSE,
            end_s=span[0],
            sure=LIKELY,
            harm=gains[best].size,
            proven=True,
        )
    ]
