"""How the run went, whatever the cause. A bad result is said first, even where nothing explains it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.decoding.decisions import Block
from sessionkit.decoding.model import Model
from sessionkit.postmortem.findings import ABSORBED, SYMPTOM, Finding
from sessionkit.running.tally import Figures
from sessionkit.trials.chance import Accuracy

GOOD, UNCLEAR, POOR, CHANCE, UNJUDGED = "good", "unclear", "poor", "chance", "unjudged"
OPPOSITE = "opposite"
"""Clearly worse than guessing."""
MUCH_BLOCKED = 0.4
_FAR_BELOW, _USUAL_FALL, _CLEAR_FALL, _LARGE_FALL = 0.1, 0.05, 0.15, 0.25
_HALFWAY = 0.4
"""Of the way from guessing to all right. A few trials that come so far are unclear, and not bad."""
_BLOCKS = {
    Block.BLINK: (
        "blinks or eye movements",
        "ask the pilot to blink less while commands count, and check the frontal and EOG electrodes.",
    ),
    Block.DEVIATION: (
        "signals unlike those at rest, as muscles and movement make them",
        "let the pilot relax the jaw and the neck, and record rest anew.",
    ),
    Block.SIGNAL: ("a broken signal", "check the cables and the amplifier's link."),
}
_CHECKED = {
    "bad-channel": "bad or swapped electrodes",
    "gain": "a change of gain",
    "line-noise": "mains hum",
    "shift": "one class taking over",
    "gap": "lost samples",
}


@dataclass(frozen=True)
class Verdict:
    result: str = UNJUDGED
    """How the trials went. A run without cues is unjudged."""
    headline: str = ""
    """Empty where there is nothing to complain of."""
    guard: str = ""
    """Why the guard blocked much of the run, and what to try. Empty where it did not."""

    @property
    def failed(self) -> bool:
        return self.result in (POOR, CHANCE, OPPOSITE)

    @property
    def bad(self) -> bool:
        return self.failed or bool(self.guard)


def verdict_of(figures: Figures, model: Model, blocked: np.ndarray) -> Verdict:
    """`figures` and the decisions' `blocked` bits are of the part of the run that counts."""
    result, sentence = _trials(figures, model)
    sentences, guard = [sentence] * (result not in (GOOD, UNJUDGED)), ""
    if figures.blocked_share > MUCH_BLOCKED:
        sentences.append(f"The guard blocked commands {figures.blocked_share:.0%} of the time.")
        bit = max(_BLOCKS, key=lambda bit: np.count_nonzero(blocked & int(bit)))
        guard = "The guard blocked mostly for {}. To try: {}".format(*_BLOCKS[bit])
    return Verdict(result, " ".join(sentences), guard)


def _trials(figures: Figures, model: Model) -> tuple[str, str]:
    trials = [trial for trial in figures.trials if not trial.left_out]
    if not trials:
        return UNJUDGED, ""
    counts, right = (
        Counter(t.label for t in trials),
        Counter(t.label for t in trials if t.predicted == t.label),
    )
    # With unequal classes, a bias can flatter either of the two shares.
    balanced = float(np.mean([right[name] / count for name, count in counts.items()]))
    accuracy = Accuracy(min(balanced, right.total() / len(trials)), list(counts.values()))
    said, guessed = f"{right.total()} of {len(trials)} trials were right", 1 / len(model.classes)
    expected = model.provenance.get("cv_accuracy", 0.0)
    if len(counts) > 1 and accuracy.above_chance:
        # Later runs usually score a little under the cross-validation.
        clearly = accuracy.interval[1] < expected - _USUAL_FALL and accuracy.share < expected - _CLEAR_FALL
        if clearly or accuracy.share < expected - _LARGE_FALL:
            return POOR, f"Only {said}, far under the {expected:.0%} of calibration."
        return GOOD, ""
    if len(counts) > 1 and accuracy.interval[1] < guessed - _FAR_BELOW:
        return OPPOSITE, f"Only {said}, far fewer than guessing gets."
    if len(counts) == 1 and accuracy.share > guessed:
        return UNCLEAR, f"{said}, but only one class was cued, so a bias would look the same."
    if accuracy.share >= guessed + _HALFWAY * (1 - guessed):
        return UNCLEAR, f"{said}, but that is too few trials to tell from guessing."
    return CHANCE, f"Only {said}, which guessing could also reach."


def unexplained(
    verdict: Verdict, findings: Sequence[Finding], model: Model, checked: Sequence[str]
) -> list[str]:
    """For a bad result that no finding explains: what was ruled out, and what to try.

    `checked` are kinds of finding.
    """
    if verdict.result == OPPOSITE:
        return [
            "The labels are likely swapped. To try: check --label, "
            "and that left and right electrodes are not exchanged."
        ]
    explained = any(finding.rank < SYMPTOM for finding in findings)
    if not verdict.failed or explained:
        return [verdict.guard] * bool(
            verdict.guard and not any(f.proven and "blocked" in f.evidence for f in findings)
        )
    open_kinds = {finding.kind for finding in findings if finding.rank < ABSORBED or finding.kind == "shift"}
    cleared = [words for kind, words in _CHECKED.items() if kind in checked and kind not in open_kinds]
    notes = model.provenance
    weak = notes.get("cv_accuracy", 1.0) <= notes.get("chance_level", 0.0) + _FAR_BELOW
    advice = (
        f"The model was weak in calibration too ({notes['cv_accuracy']:.0%}). "
        "To try: more calibration runs, or other tasks"
        if weak
        else "To try: check that the cues' labels are those of calibration, "
        "and ask the pilot about tiredness and the way "
        "of doing the tasks. Then record a calibration run, and train again"
    )
    ruled_out = f" Ruled out as the cause: {', '.join(cleared)}." * bool(cleared)
    if "lost-separation" in open_kinds:  # It has its own advice.
        return [f"No cause was found for that.{ruled_out}", *[verdict.guard] * bool(verdict.guard)]
    return [f"No cause was found.{ruled_out}", f"{advice}.", *[verdict.guard] * bool(verdict.guard)]
